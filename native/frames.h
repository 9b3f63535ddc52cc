// Copies frames into and out of a block, with their checksums. docs/format.md has the layout.
#pragma once

#include <cstddef>
#include <cstdint>

namespace flightrec {

struct Bytes {
  uint8_t* data;
  size_t length;
};

struct Entry {
  int64_t time;
  int64_t aux;
  uint32_t offset;
  uint32_t length;
  uint32_t flags;
  uint32_t segment;
  uint32_t payload_checksum;
  uint32_t entry_checksum;
};
static_assert(sizeof(Entry) == 40);

// A block in one of its lives.
struct Block {
  Bytes bytes;
  uint32_t generation;
};

// Each function returns this if an argument reaches outside its buffer.
constexpr int64_t kOutOfBounds = -1;

// Entries `first` onwards are filled in but for their checksums. Copies their payloads, which lie
// end to end in `source`, and adds the checksums.
int64_t StoreFrames(Block block, uint32_t first, uint32_t count, Bytes source);

// Copies entries into `out` in rising order, and checks the copies. A bad one is zeroed there.
// Returns how many are bad.
int64_t LoadEntries(Block block, uint32_t first, uint32_t count, Bytes out);

// `entries` came from LoadEntries at `first`. Copies the payloads of the listed `rows` end to end
// into `out`, and checks the copies. Returns how many were good before the first bad one.
int64_t LoadPayloads(Block block, uint32_t first, Bytes entries, Bytes rows, uint32_t count,
                     Bytes out);

}  // namespace flightrec
