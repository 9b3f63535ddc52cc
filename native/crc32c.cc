#include "crc32c.h"

#include <cstring>

#if defined(__x86_64__) || defined(_M_X64)
#include <nmmintrin.h>
#define STEP_8(state, word) _mm_crc32_u64(state, word)
#define STEP_4(state, word) _mm_crc32_u32(state, word)
#define STEP_1(state, byte) _mm_crc32_u8(state, byte)
#ifdef _MSC_VER
#include <intrin.h>
#define HARDWARE
#define HAS_HARDWARE()          \
  ([] {                         \
    int info[4];                \
    __cpuid(info, 1);           \
    return (info[2] >> 20) & 1; \
  }())
#else
#define HARDWARE __attribute__((target("sse4.2")))
#define HAS_HARDWARE() (__builtin_cpu_init(), __builtin_cpu_supports("sse4.2"))
#endif
#elif defined(__aarch64__) && (defined(__ARM_FEATURE_CRC32) || (__linux__ && !__clang__))
#include <arm_acle.h>
#define STEP_8(state, word) __crc32cd(static_cast<uint32_t>(state), word)
#define STEP_4(state, word) __crc32cw(state, word)
#define STEP_1(state, byte) __crc32cb(state, byte)
#ifdef __ARM_FEATURE_CRC32
#define HARDWARE
#define HAS_HARDWARE() true
#else
#include <sys/auxv.h>
#define HARDWARE __attribute__((target("+crc")))
#define HAS_HARDWARE() (getauxval(AT_HWCAP) & HWCAP_CRC32)
#endif
#endif

namespace flightrec {
namespace {

constexpr uint32_t kPolynomial = 0x82f63b78;

// The instruction takes three cycles but can start one each cycle, so long input runs as three
// interleaved lanes of this many bytes.
constexpr size_t kLaneBytes = 256;

template <typename Word>
Word Load(const uint8_t* bytes) {
  Word word;
  std::memcpy(&word, bytes, sizeof word);
  return word;
}

// Advances a state over a fixed number of zero bytes. That is linear, so each byte has a table.
class ZeroRun {
 public:
  explicit ZeroRun(size_t length) {
    for (int bit = 0; bit < 32; bit++) {
      uint32_t state = 1u << bit;
      for (size_t i = 0; i < length * 8; i++) state = (state >> 1) ^ (state & 1 ? kPolynomial : 0);
      for (int byte = 0; byte < 256; byte++) {
        if ((byte >> (bit % 8)) & 1) table_[bit / 8][byte] ^= state;
      }
    }
  }

  uint32_t After(uint32_t state) const {
    return table_[0][state & 255] ^ table_[1][(state >> 8) & 255] ^ table_[2][(state >> 16) & 255] ^
           table_[3][state >> 24];
  }

 private:
  uint32_t table_[4][256] = {};
};

const ZeroRun kOneByte(1), kFourBytes(4);

#ifdef HARDWARE
const ZeroRun kOneLane(kLaneBytes);

HARDWARE uint32_t Crc32cHardware(uint32_t crc, const uint8_t* bytes, size_t length) {
  uint64_t first = ~crc;
  for (; length >= 3 * kLaneBytes; bytes += 3 * kLaneBytes, length -= 3 * kLaneBytes) {
    uint64_t second = 0, third = 0;
    for (size_t at = 0; at < kLaneBytes; at += 8) {
      first = STEP_8(first, Load<uint64_t>(bytes + at));
      second = STEP_8(second, Load<uint64_t>(bytes + kLaneBytes + at));
      third = STEP_8(third, Load<uint64_t>(bytes + 2 * kLaneBytes + at));
    }
    first = kOneLane.After(static_cast<uint32_t>(first)) ^ second;
    first = kOneLane.After(static_cast<uint32_t>(first)) ^ third;
  }
  for (; length >= 8; bytes += 8, length -= 8) first = STEP_8(first, Load<uint64_t>(bytes));
  uint32_t state = static_cast<uint32_t>(first);
  for (; length >= 4; bytes += 4, length -= 4) state = STEP_4(state, Load<uint32_t>(bytes));
  for (; length > 0; bytes++, length--) state = STEP_1(state, *bytes);
  return ~state;
}
#endif

}  // namespace

uint32_t Crc32cPortable(uint32_t crc, const uint8_t* bytes, size_t length) {
  uint32_t state = ~crc;
  for (; length >= 4; bytes += 4, length -= 4) {
    state = kFourBytes.After(state ^ Load<uint32_t>(bytes));
  }
  for (; length > 0; bytes++, length--) state = kOneByte.After(state ^ *bytes);
  return ~state;
}

uint32_t (*const Crc32c)(uint32_t, const uint8_t*, size_t) =
#ifdef HARDWARE
    HAS_HARDWARE() ? Crc32cHardware :
#endif
                   Crc32cPortable;

}  // namespace flightrec
