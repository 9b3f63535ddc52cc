// The binding: it converts arguments and errors. src/store/native.ts describes each function.
#include <node_api.h>
#include <uv.h>

#include <atomic>
#include <cstring>
#include <vector>

#include "crc32c.h"
#include "frames.h"
#include "platform.h"
#include "shared-buffer.h"

namespace flightrec {
namespace {

// One call's arguments. One of the wrong type reads as zero or as empty.
template <size_t kCount>
class Call {
 public:
  Call(napi_env env, napi_callback_info info) : env_(env) {
    napi_get_cb_info(env, info, &count, values_, nullptr, nullptr);
  }

  size_t count = kCount;

  uint32_t Uint32(size_t at) const {
    uint32_t value = 0;
    napi_get_value_uint32(env_, values_[at], &value);
    return value;
  }

  uint64_t Uint64(size_t at) const {
    int64_t value = 0;
    napi_get_value_int64(env_, values_[at], &value);
    return static_cast<uint64_t>(value);
  }

  void* External(size_t at) const {
    void* data = nullptr;
    napi_get_value_external(env_, values_[at], &data);
    return data;
  }

  int Fd() const { return static_cast<int>(Uint32(0)); }

  // The bytes of any typed array, from `start` on.
  Bytes View(size_t at, size_t start = 0) const {
    void* data = nullptr;
    size_t length = 0;
    napi_get_buffer_info(env_, values_[at], &data, &length);
    if (start > length) return {nullptr, 0};
    return {static_cast<uint8_t*>(data) + start, length - start};
  }

  // From the arguments (fd, base, offset, length), where `base` views the mapping's first byte.
  platform::Range Range() const { return {View(1).data + Uint64(2), Uint64(2), Uint64(3)}; }

  // From the arguments (block, generation).
  flightrec::Block Block() const { return {View(0), Uint32(1)}; }

 private:
  napi_env env_;
  napi_value values_[kCount];
};

napi_value Number(napi_env env, uint32_t number) {
  napi_value value = nullptr;
  napi_create_uint32(env, number, &value);
  return value;
}

napi_value Boolean(napi_env env, bool flag) {
  napi_value value = nullptr;
  napi_get_boolean(env, flag, &value);
  return value;
}

// Throws a system error as Node's own calls do, with a `code` such as ENOSPC.
napi_value Checked(napi_env env, int system_error, napi_value result = nullptr) {
  if (system_error == 0) return result;
  const int error = uv_translate_sys_error(system_error);
  napi_throw_error(env, uv_err_name(error), uv_strerror(error));
  return nullptr;
}

napi_value Counted(napi_env env, int64_t count) {
  if (count != kOutOfBounds) return Number(env, static_cast<uint32_t>(count));
  napi_throw_range_error(env, nullptr, "A copy reaches outside its buffer");
  return nullptr;
}

#define BINDING(name) napi_value name(napi_env env, napi_callback_info info)

BINDING(Map) {
  const Call<3> call(env, info);
  uint8_t* address = nullptr;
  const auto access = static_cast<platform::Access>(call.Uint32(2));
  const int error = platform::Map(call.Fd(), call.Uint64(1), access, &address);
  return error == 0 ? WrapMapping(address, call.Uint64(1)) : Checked(env, error);
}

BINDING(Detach) {
  const Call<2> call(env, info);
  platform::Detach(call.View(0).data, call.Uint64(1));
  return nullptr;
}

BINDING(Flush) {
  const Call<3> call(env, info);
  const Bytes base = call.View(1), list = call.View(2);
  const double* numbers = reinterpret_cast<const double*>(list.data);
  std::vector<platform::Range> ranges;
  for (size_t i = 0; i + 1 < list.length / sizeof(double); i += 2) {
    const auto offset = static_cast<uint64_t>(numbers[i]);
    ranges.push_back({base.data + offset, offset, static_cast<uint64_t>(numbers[i + 1])});
  }
  return Checked(env, platform::Flush(call.Fd(), ranges.data(), ranges.size()));
}

BINDING(Allocate) {
  const Call<2> call(env, info);
  return Checked(env, platform::Allocate(call.Fd(), call.Uint64(1)));
}

BINDING(ZeroRange) {
  const Call<4> call(env, info);
  return Boolean(env, platform::ZeroRange(call.Fd(), call.Range()));
}

BINDING(Evict) {
  const Call<4> call(env, info);
  return Boolean(env, platform::Evict(call.Fd(), call.Range()));
}

BINDING(IsCached) { return Boolean(env, platform::IsCached(Call<4>(env, info).Range())); }

BINDING(Advise) {
  const Call<5> call(env, info);
  platform::Advise(call.Fd(), call.Range(), static_cast<platform::Advice>(call.Uint32(4)));
  return nullptr;
}

template <int (*Ask)(int, bool*)>
BINDING(AskLock) {
  bool answer = false;
  const int error = Ask(Call<1>(env, info).Fd(), &answer);
  return Checked(env, error, Boolean(env, answer));
}

BINDING(Unlock) { return Checked(env, platform::Unlock(Call<1>(env, info).Fd())); }

template <bool kPortable>
BINDING(Checksum) {
  const Call<2> call(env, info);
  const Bytes bytes = call.View(0);
  const auto sum = kPortable ? Crc32cPortable : Crc32c;
  return Number(env, sum(call.Uint32(1), bytes.data, bytes.length));
}

BINDING(Copy) {
  const Call<5> call(env, info);
  const Bytes to = call.View(0, call.Uint32(1)), from = call.View(2, call.Uint32(3));
  const uint32_t length = call.Uint32(4);
  if (length > to.length || length > from.length) return Counted(env, kOutOfBounds);
  if (length > 0) std::memmove(to.data, from.data, length);
  return nullptr;
}

// Converting arguments is most of the cost of a small append, so all but the payload are bound
// once for each block. The caller keeps the two views alive.
struct Appending {
  Block block;
  std::atomic<uint32_t>* count;
};

BINDING(Append) {
  const Call<4> call(env, info);
  const auto* target = static_cast<const Appending*>(call.External(0));
  if (target == nullptr) return Counted(env, kOutOfBounds);
  const bool is_batch = call.count > 2;
  const uint32_t first = target->count->load(std::memory_order_relaxed);
  const uint32_t frames = is_batch ? call.Uint32(3) : 1;
  if (StoreFrames(target->block, first, frames, call.View(1, is_batch ? call.Uint32(2) : 0)) < 0) {
    return Counted(env, kOutOfBounds);
  }
  // Stored last, so a reader that sees the count also sees the frames. JavaScript's own atomic
  // store would also wait for every cache line that the copy touched.
  target->count->store(first + frames, std::memory_order_release);
  return nullptr;
}

BINDING(BindAppend) {
  const Call<3> call(env, info);
  const Bytes count = call.View(2);
  if (count.length != sizeof(uint32_t)) return Counted(env, kOutOfBounds);
  auto* bound = new Appending{call.Block(), reinterpret_cast<std::atomic<uint32_t>*>(count.data)};
  const auto free = [](auto, void* data, void*) { delete static_cast<Appending*>(data); };
  napi_value target = nullptr;
  napi_create_external(env, bound, free, nullptr, &target);
  return target;
}

BINDING(Entries) {
  const Call<5> call(env, info);
  return Counted(env, LoadEntries(call.Block(), call.Uint32(2), call.Uint32(3), call.View(4)));
}

BINDING(Payloads) {
  const Call<7> call(env, info);
  return Counted(env, LoadPayloads(call.Block(), call.Uint32(2), call.View(3), call.View(4),
                                   call.Uint32(5), call.View(6)));
}

}  // namespace

NAPI_MODULE_INIT() {
  const struct {
    const char* name;
    napi_callback callback;
  } functions[] = {
      {"map", Map},
      {"detach", Detach},
      {"flush", Flush},
      {"allocate", Allocate},
      {"zeroRange", ZeroRange},
      {"evict", Evict},
      {"isCached", IsCached},
      {"advise", Advise},
      {"tryLock", AskLock<platform::TryLock>},
      {"isLocked", AskLock<platform::IsLocked>},
      {"unlock", Unlock},
      {"crc32c", Checksum<false>},
      {"crc32cPortable", Checksum<true>},
      {"copy", Copy},
      {"append", Append},
      {"bindAppend", BindAppend},
      {"loadEntries", Entries},
      {"loadPayloads", Payloads},
  };
  for (const auto& [name, callback] : functions) {
    napi_value function = nullptr;
    napi_create_function(env, name, NAPI_AUTO_LENGTH, callback, nullptr, &function);
    napi_set_named_property(env, exports, name, function);
  }
  napi_set_named_property(env, exports, "abi", Number(env, kBuiltForAbi));
  return exports;
}

}  // namespace flightrec
