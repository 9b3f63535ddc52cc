// CRC-32C (Castagnoli). `crc` is the checksum of what came before, or 0.
#pragma once

#include <cstddef>
#include <cstdint>

namespace flightrec {

// Uses the processor's instruction where there is one.
extern uint32_t (*const Crc32c)(uint32_t crc, const uint8_t* bytes, size_t length);

uint32_t Crc32cPortable(uint32_t crc, const uint8_t* bytes, size_t length);

}  // namespace flightrec
