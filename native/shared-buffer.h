#pragma once

#include <node_api.h>

#include <cstddef>
#include <cstdint>

namespace flightrec {

// The Node ABI that WrapMapping was compiled for. It works on no other.
extern const uint32_t kBuiltForAbi;

// A SharedArrayBuffer over a mapping, which is unmapped once every thread has dropped it.
napi_value WrapMapping(uint8_t* address, size_t length);

}  // namespace flightrec
