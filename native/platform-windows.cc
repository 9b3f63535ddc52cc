// Untested.
#include <uv.h>
#include <windows.h>

#include "platform.h"

namespace flightrec::platform {
namespace {

HANDLE Handle(int fd) { return uv_get_osfhandle(fd); }

int Check(BOOL succeeded) { return succeeded ? 0 : static_cast<int>(GetLastError()); }

// Windows enforces locks on reads and writes, so the locked byte lies beyond any data.
OVERLAPPED LockedByte() {
  OVERLAPPED place = {};
  place.OffsetHigh = 0x7fffffff;
  return place;
}

int Lock(int fd, DWORD flags, bool* acquired) {
  OVERLAPPED place = LockedByte();
  const int error =
      Check(LockFileEx(Handle(fd), flags | LOCKFILE_FAIL_IMMEDIATELY, 0, 1, 0, &place));
  *acquired = error == 0;
  return error == ERROR_LOCK_VIOLATION ? 0 : error;
}

}  // namespace

int Map(int fd, size_t length, Access access, uint8_t** address) {
  HMODULE self;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_PIN,
                     reinterpret_cast<LPCWSTR>(&Unmap), &self);
  static const DWORD kProtections[] = {PAGE_READONLY, PAGE_READWRITE, PAGE_WRITECOPY};
  static const DWORD kViews[] = {FILE_MAP_READ, FILE_MAP_WRITE, FILE_MAP_COPY};
  const int mode = static_cast<int>(access);
  HANDLE section = CreateFileMappingW(Handle(fd), nullptr, kProtections[mode], 0, 0, nullptr);
  if (section == nullptr) return Check(FALSE);
  *address = static_cast<uint8_t*>(MapViewOfFile(section, kViews[mode], 0, 0, length));
  const int error = Check(*address != nullptr);
  CloseHandle(section);
  return error;
}

void Unmap(uint8_t* address, size_t) { UnmapViewOfFile(address); }

// A view cannot be replaced in place, so the file stays mapped until V8 collects the buffer.
void Detach(uint8_t*, size_t) {}

int Flush(int fd, const Range* ranges, size_t count) {
  for (const Range* range = ranges; range < ranges + count; range++) {
    if (!FlushViewOfFile(range->address, range->length)) return Check(FALSE);
  }
  return Check(FlushFileBuffers(Handle(fd)));
}

int Allocate(int fd, uint64_t length) {
  LARGE_INTEGER size;
  if (!GetFileSizeEx(Handle(fd), &size)) return Check(FALSE);
  if (static_cast<uint64_t>(size.QuadPart) >= length) return 0;
  // NTFS gives clusters to all of a file that is not marked sparse.
  FILE_END_OF_FILE_INFO end;
  end.EndOfFile.QuadPart = static_cast<LONGLONG>(length);
  return Check(SetFileInformationByHandle(Handle(fd), FileEndOfFileInfo, &end, sizeof end));
}

bool ZeroRange(int, const Range&) { return false; }

// Pages have one size here, so there is nothing to gain.
bool Evict(int, const Range&) { return true; }

bool IsCached(const Range&) { return false; }

void Advise(int, const Range& range, Advice advice) {
  if (advice == Advice::kWriteBehind) return;
  WIN32_MEMORY_RANGE_ENTRY entry = {range.address, static_cast<SIZE_T>(range.length)};
  PrefetchVirtualMemory(GetCurrentProcess(), 1, &entry, 0);
}

int TryLock(int fd, bool* acquired) { return Lock(fd, LOCKFILE_EXCLUSIVE_LOCK, acquired); }

int IsLocked(int fd, bool* locked) {
  bool acquired;
  const int error = Lock(fd, 0, &acquired);
  *locked = !acquired;
  return acquired ? Unlock(fd) : error;
}

int Unlock(int fd) {
  OVERLAPPED place = LockedByte();
  return Check(UnlockFileEx(Handle(fd), 0, 1, 0, &place));
}

}  // namespace flightrec::platform
