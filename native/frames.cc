#include "frames.h"

#include <algorithm>
#include <cstring>

#include "crc32c.h"

namespace flightrec {
namespace {

constexpr uint32_t kBlockHeaderBytes = 4096;
constexpr uint32_t kTombstone = 1u << 31;

// A piece is summed while the copy still has it in the first-level cache.
constexpr size_t kPieceBytes = 12 * 1024;

uint32_t Seed(const Block& block, uint32_t index) {
  const uint64_t place = block.generation | static_cast<uint64_t>(index) << 32;
  return Crc32c(0, reinterpret_cast<const uint8_t*>(&place), sizeof place);
}

uint32_t EntryChecksum(uint32_t seed, const Entry& entry) {
  return Crc32c(seed, reinterpret_cast<const uint8_t*>(&entry), offsetof(Entry, entry_checksum));
}

// The checksum is the copy's, so it holds even if the source changes meanwhile.
uint32_t CopyWithChecksum(uint32_t crc, uint8_t* to, const uint8_t* from, size_t length) {
  for (size_t done = 0; done < length; done += kPieceBytes) {
    const size_t piece = std::min(kPieceBytes, length - done);
    std::memcpy(to + done, from + done, piece);
    crc = Crc32c(crc, to + done, piece);
  }
  return crc;
}

Entry* EntryAt(const Block& block, uint32_t index) {
  return reinterpret_cast<Entry*>(block.bytes.data + block.bytes.length) - 1 - index;
}

bool HasEntries(const Block& block, uint64_t first, uint64_t count) {
  return (first + count) * sizeof(Entry) <= block.bytes.length;
}

bool HasPayload(const Block& block, uint64_t offset, uint64_t length) {
  return offset >= kBlockHeaderBytes && offset + length <= block.bytes.length;
}

}  // namespace

int64_t StoreFrames(Block block, uint32_t first, uint32_t count, Bytes source) {
  if (!HasEntries(block, first, count)) return kOutOfBounds;
  size_t taken = 0;
  for (uint32_t index = first; index < first + count; index++) {
    Entry& entry = *EntryAt(block, index);
    const uint32_t offset = entry.offset, length = entry.length;
    if (!HasPayload(block, offset, length) || length > source.length - taken) return kOutOfBounds;
    const uint32_t seed = Seed(block, index);
    entry.payload_checksum =
        CopyWithChecksum(seed, block.bytes.data + offset, source.data + taken, length);
    entry.entry_checksum = EntryChecksum(seed, entry);
    taken += length;
  }
#ifdef __GNUC__
  // Small frames fill a cache line at a time, so the lines that come next are asked for early.
  if (count == 1) {
    const Entry* last = EntryAt(block, first);
    __builtin_prefetch(last - 16, 1);
    __builtin_prefetch(block.bytes.data + last->offset + last->length + 1024, 1);
  }
#endif
  return count;
}

int64_t LoadEntries(Block block, uint32_t first, uint32_t count, Bytes out) {
  if (!HasEntries(block, first, count) || count > out.length / sizeof(Entry)) return kOutOfBounds;
  int64_t bad = 0;
  for (uint32_t row = 0; row < count; row++) {
    Entry& entry = reinterpret_cast<Entry*>(out.data)[row];
    entry = *EntryAt(block, first + row);
    if (entry.entry_checksum != EntryChecksum(Seed(block, first + row), entry) ||
        !HasPayload(block, entry.offset, entry.length & ~kTombstone)) {
      entry = {};
      bad++;
    }
  }
  return bad;
}

int64_t LoadPayloads(Block block, uint32_t first, Bytes entries, Bytes rows, uint32_t count,
                     Bytes out) {
  if (count > rows.length / sizeof(uint32_t)) return kOutOfBounds;
  size_t filled = 0;
  for (uint32_t i = 0; i < count; i++) {
    const uint32_t row = reinterpret_cast<const uint32_t*>(rows.data)[i];
    if (row >= entries.length / sizeof(Entry)) return kOutOfBounds;
    const Entry& entry = reinterpret_cast<const Entry*>(entries.data)[row];
    if (!HasPayload(block, entry.offset, entry.length) || entry.length > out.length - filled) {
      return kOutOfBounds;
    }
    const uint32_t checksum = CopyWithChecksum(Seed(block, first + row), out.data + filled,
                                               block.bytes.data + entry.offset, entry.length);
    if (checksum != entry.payload_checksum) return i;
    filled += entry.length;
  }
  return count;
}

}  // namespace flightrec
