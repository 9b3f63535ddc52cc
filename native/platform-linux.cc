#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <vector>

#include "platform.h"

namespace flightrec::platform {
namespace {

// Linux 5.14 added these. Older headers lack the names, and older kernels refuse the hint.
constexpr int kMadvisePopulateRead = 22;
constexpr int kMadvisePopulateWrite = 23;

// Each msync ends in a flush of the drive's cache. Past this many, one for the file is cheaper.
constexpr size_t kMostRangesFlushedApart = 32;

// One read-ahead call is cut off at the device's limit, whose default this is.
constexpr uint64_t kPrefetchStep = 128 * 1024;

uint64_t PageSize() { return static_cast<uint64_t>(sysconf(_SC_PAGESIZE)); }

Range FromPageStart(const Range& range) {
  const uint64_t slack = range.offset % PageSize();
  return {range.address - slack, range.offset - slack, range.length + slack};
}

uint64_t CachedPages(const Range& range) {
  std::vector<unsigned char> pages((range.length + PageSize() - 1) / PageSize());
  if (mincore(range.address, range.length, pages.data()) != 0) return 0;
  return std::count_if(pages.begin(), pages.end(), [](unsigned char page) { return page & 1; });
}

int Control(int fd, int command, short* type) {
  struct flock lock = {};
  lock.l_type = *type;
  if (fcntl(fd, command, &lock) != 0) return errno;
  *type = lock.l_type;
  return 0;
}

}  // namespace

int Map(int fd, size_t length, Access access, uint8_t** address) {
  const int protection = access == Access::kRead ? PROT_READ : PROT_READ | PROT_WRITE;
  const int flags = access == Access::kCopyOnWrite ? MAP_PRIVATE | MAP_NORESERVE : MAP_SHARED;
  void* mapped = mmap(nullptr, length, protection, flags, fd, 0);
  if (mapped == MAP_FAILED) return errno;
  madvise(mapped, length, MADV_RANDOM);
  madvise(mapped, length, MADV_DONTDUMP);
  *address = static_cast<uint8_t*>(mapped);
  return 0;
}

// binding.gyp links with -z nodelete, which keeps this code loaded.
void Unmap(uint8_t* address, size_t length) { munmap(address, length); }

void Detach(uint8_t* address, size_t length) {
  // Read-only pages are never refused for want of memory, so the addresses stay ours.
  const int flags = MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;
  if (mmap(address, length, PROT_READ, flags, -1, 0) == MAP_FAILED) return;
  mprotect(address, length, PROT_READ | PROT_WRITE);
}

int Flush(int fd, const Range* ranges, size_t count) {
  if (count > kMostRangesFlushedApart) return fdatasync(fd) == 0 ? 0 : errno;
  // Starting all the writes first keeps the disk's queue full. msync reports their errors.
  for (size_t i = 0; count > 1 && i < count; i++) {
    sync_file_range(fd, ranges[i].offset, ranges[i].length, SYNC_FILE_RANGE_WRITE);
  }
  for (size_t i = 0; i < count; i++) {
    const Range pages = FromPageStart(ranges[i]);
    if (msync(pages.address, pages.length, MS_SYNC) != 0) return errno;
  }
  return 0;
}

int Allocate(int fd, uint64_t length) {
  int error;
  do error = posix_fallocate(fd, 0, length);
  while (error == EINTR);
  return error;
}

bool ZeroRange(int fd, const Range& range) {
  return fallocate(fd, FALLOC_FL_ZERO_RANGE, range.offset, range.length) == 0;
}

bool Evict(int fd, const Range& range) {
  // The kernel keeps pages that are mapped, so our own mappings go first. No data is lost by that.
  madvise(range.address, range.length, MADV_DONTNEED);
  posix_fadvise(fd, range.offset, range.length, POSIX_FADV_DONTNEED);
  return CachedPages(range) == 0;
}

bool IsCached(const Range& range) { return CachedPages(range) * PageSize() >= range.length; }

void Advise(int fd, const Range& range, Advice advice) {
  if (advice == Advice::kPrefetch) {
    for (uint64_t done = 0; done < range.length; done += kPrefetchStep) {
      const uint64_t length = std::min(kPrefetchStep, range.length - done);
      posix_fadvise(fd, range.offset + done, length, POSIX_FADV_WILLNEED);
    }
    return;
  }
  if (advice == Advice::kWriteBehind) {
    sync_file_range(fd, range.offset, range.length, SYNC_FILE_RANGE_WRITE);
    return;
  }
  const Range pages = FromPageStart(range);
  madvise(pages.address, pages.length,
          advice == Advice::kPopulateRead ? kMadvisePopulateRead : kMadvisePopulateWrite);
}

int TryLock(int fd, bool* acquired) {
  short type = F_WRLCK;
  const int error = Control(fd, F_OFD_SETLK, &type);
  *acquired = error == 0;
  return error == EAGAIN || error == EACCES ? 0 : error;
}

int IsLocked(int fd, bool* locked) {
  short type = F_RDLCK;
  const int error = Control(fd, F_OFD_GETLK, &type);
  *locked = type != F_UNLCK;
  return error;
}

int Unlock(int fd) {
  short type = F_UNLCK;
  return Control(fd, F_OFD_SETLK, &type);
}

}  // namespace flightrec::platform
