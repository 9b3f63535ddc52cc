// The only use of V8's own API: Node-API cannot put a SharedArrayBuffer over outside memory.

// This header defines NAPI_VERSION outright, so it must come before Node-API's.
#include <node_version.h>

#ifdef __GNUC__
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif
#include <v8.h>
#ifdef __GNUC__
#pragma GCC diagnostic pop
#endif

#include "platform.h"
#include "shared-buffer.h"

namespace flightrec {

const uint32_t kBuiltForAbi = NODE_MODULE_VERSION;

napi_value WrapMapping(uint8_t* address, size_t length) {
  const auto unmap = [](void* data, size_t size, void*) {
    platform::Unmap(static_cast<uint8_t*>(data), size);
  };
  v8::Local<v8::Value> buffer = v8::SharedArrayBuffer::New(
      v8::Isolate::GetCurrent(),
      v8::SharedArrayBuffer::NewBackingStore(address, length, unmap, nullptr));
  // A napi_value is a v8::Local by another name.
  return reinterpret_cast<napi_value>(*buffer);
}

}  // namespace flightrec
