// The operating system's calls. Each returns 0, or a system error (errno, or GetLastError).
#pragma once

#include <cstddef>
#include <cstdint>

namespace flightrec::platform {

enum class Access { kRead, kWrite, kCopyOnWrite };

enum class Advice {
  kPrefetch,       // Start reading the range into small pages.
  kPopulateRead,   // Map the range's pages now, so that reading them takes no fault.
  kPopulateWrite,  // The same for writing. This dirties them.
  kWriteBehind,    // Start writing the range's dirty pages. The next flush reports any error.
};

// The same bytes, by their place in the file and their address in its mapping.
struct Range {
  uint8_t* address;
  uint64_t offset;
  uint64_t length;
};

// Maps a file from its start, with no read-ahead. On POSIX, `length` may pass the file's end.
int Map(int fd, size_t length, Access access, uint8_t** address);

// V8 calls this when it collects a buffer, which can be after the last thread unloaded the addon.
// Every platform therefore keeps the addon loaded for good.
void Unmap(uint8_t* address, size_t length);

// Lets go of the file, but keeps the addresses valid for the views that still point at them.
void Detach(uint8_t* address, size_t length);

// Returns when the ranges are on stable storage.
int Flush(int fd, const Range* ranges, size_t count);

// Makes the file at least `length` long, with disk space behind every byte.
int Allocate(int fd, uint64_t length);

// Makes a range read as zeros without writing it. False where the file system cannot.
bool ZeroRange(int fd, const Range& range);

// Drops a range's clean pages from the page cache. False if some stayed.
bool Evict(int fd, const Range& range);

// Whether all of a range is in the page cache. False where that cannot be known.
bool IsCached(const Range& range);

// A hint, which cannot fail.
void Advise(int fd, const Range& range, Advice advice);

// An exclusive lock that belongs to the open file, so it also excludes this process's other opens.
int TryLock(int fd, bool* acquired);
int IsLocked(int fd, bool* locked);
int Unlock(int fd);

}  // namespace flightrec::platform
