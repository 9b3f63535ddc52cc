// Untested.
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>

#include "platform.h"

namespace flightrec::platform {
namespace {

__attribute__((constructor)) void StayLoaded() {
  Dl_info self;
  if (dladdr(reinterpret_cast<void*>(&Unmap), &self) != 0) {
    dlopen(self.dli_fname, RTLD_LAZY | RTLD_NODELETE);
  }
}

uint64_t PageSlack(const Range& range) { return range.offset % getpagesize(); }

}  // namespace

int Map(int fd, size_t length, Access access, uint8_t** address) {
  void* mapped = mmap(nullptr, length, PROT_READ | (access == Access::kRead ? 0 : PROT_WRITE),
                      access == Access::kCopyOnWrite ? MAP_PRIVATE : MAP_SHARED, fd, 0);
  *address = static_cast<uint8_t*>(mapped);
  return mapped == MAP_FAILED ? errno : 0;
}

void Unmap(uint8_t* address, size_t length) { munmap(address, length); }

void Detach(uint8_t* address, size_t length) {
  mmap(address, length, PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANON, -1, 0);
}

int Flush(int fd, const Range* ranges, size_t count) {
  for (const Range* range = ranges; range < ranges + count; range++) {
    const uint64_t slack = PageSlack(*range);
    if (msync(range->address - slack, range->length + slack, MS_SYNC) != 0) return errno;
  }
  // Neither msync nor fsync empties the drive's cache here.
  return fcntl(fd, F_FULLFSYNC) == 0 ? 0 : errno;
}

int Allocate(int fd, uint64_t length) {
  struct stat file;
  if (fstat(fd, &file) != 0) return errno;
  const off_t missing = static_cast<off_t>(length) - file.st_size;
  if (missing <= 0) return 0;
  fstore_t request = {F_ALLOCATEALL, F_PEOFPOSMODE, 0, missing, 0};
  if (fcntl(fd, F_PREALLOCATE, &request) != 0) return errno;
  return ftruncate(fd, static_cast<off_t>(length)) == 0 ? 0 : errno;
}

bool ZeroRange(int, const Range&) { return false; }

// Pages have one size here, so there is nothing to gain.
bool Evict(int, const Range&) { return true; }

bool IsCached(const Range&) { return false; }

void Advise(int, const Range& range, Advice advice) {
  if (advice == Advice::kWriteBehind) return;
  madvise(range.address - PageSlack(range), range.length + PageSlack(range), MADV_WILLNEED);
}

int TryLock(int fd, bool* acquired) {
  *acquired = flock(fd, LOCK_EX | LOCK_NB) == 0;
  return *acquired || errno == EWOULDBLOCK ? 0 : errno;
}

int IsLocked(int fd, bool* locked) {
  *locked = flock(fd, LOCK_SH | LOCK_NB) != 0;
  if (!*locked) return Unlock(fd);
  return errno == EWOULDBLOCK ? 0 : errno;
}

int Unlock(int fd) { return flock(fd, LOCK_UN) == 0 ? 0 : errno; }

}  // namespace flightrec::platform
