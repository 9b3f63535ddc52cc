/**
 * The file through which other processes see the live table. The writer locks it once it is
 * complete; without that lock it is a leftover and means nothing.
 */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { checkVersion } from '../format/file-header.js';
import { FORMAT_VERSION, KNOWN_FEATURES } from '../format/layout.js';
import { Struct, viewOf } from '../format/struct.js';
import { Access, native } from '../native.js';
import { closeLocked, FILE_MODE } from '../ring-file.js';
import { Word } from './control.js';
import { LiveTable, liveTableBytes } from './live-table.js';

const LIVE_FILE = 'live.shm';
const MAGIC = 'FLTRLIVE';
const HEADER_BYTES = 20;
const HEADER = new Struct<{ version: number; features: number; capacity: number }>({
  version: [8, 'u32'],
  features: [12, 'u32'],
  capacity: [16, 'u32'],
});

function map(fd: number, capacity: number, access: Access): LiveTable {
  return new LiveTable({ buffer: native.map(fd, liveTableBytes(capacity), access), capacity });
}

export function growLiveFile(fd: number, live: LiveTable, blockCount: number): void {
  native.allocate(fd, liveTableBytes(live.handle.capacity, blockCount));
}

/** The caller holds the store's write lock. Readers of an earlier table keep its old file. */
export function createLiveFile(
  directory: string,
  capacity: number,
  blockCount: number,
): { fd: number; live: LiveTable } {
  const path = join(directory, LIVE_FILE);
  fs.rmSync(path, { force: true });
  const fd = fs.openSync(path, 'wx+', FILE_MODE);
  try {
    const header = Buffer.alloc(HEADER_BYTES, MAGIC);
    HEADER.write(viewOf(header), { version: FORMAT_VERSION, features: KNOWN_FEATURES, capacity });
    fs.writeSync(fd, header);
    native.allocate(fd, liveTableBytes(capacity, blockCount));
    const live = map(fd, capacity, Access.WRITE);
    live.control.store(Word.BLOCK_COUNT, blockCount);
    return { fd, live };
  } catch (error) {
    fs.closeSync(fd);
    throw error;
  }
}

export function publishLiveFile(fd: number): void {
  // Where testing a lock means taking it, a reader may hold it for a moment.
  while (!native.tryLock(fd));
}

export function removeLiveFile(directory: string, fd: number): void {
  closeLocked(fd);
  try {
    fs.rmSync(join(directory, LIVE_FILE), { force: true });
  } catch {
    // A disk that has failed may refuse. Unlocked, the file is harmless.
  }
}

/** The running writer's table, read-only, or undefined if no writer is running. */
export function attachLiveFile(directory: string): LiveTable | undefined {
  const path = join(directory, LIVE_FILE);
  let fd;
  try {
    fd = fs.openSync(path, 'r');
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
  try {
    if (!native.isLocked(fd)) return undefined;
    const header = Buffer.alloc(HEADER_BYTES);
    fs.readSync(fd, header, 0, HEADER_BYTES, 0);
    const { version, features, capacity } = HEADER.read(viewOf(header));
    checkVersion(path, header.includes(MAGIC) ? version : 0, features);
    return map(fd, capacity, Access.READ);
  } finally {
    fs.closeSync(fd);
  }
}

/** A table that no other process sees. */
export function privateLiveTable(blockCount: number): LiveTable {
  const buffer = new SharedArrayBuffer(liveTableBytes(blockCount));
  const live = new LiveTable({ buffer, capacity: blockCount });
  live.control.store(Word.BLOCK_COUNT, blockCount);
  return live;
}

export function detachLiveFile(live: LiveTable): void {
  const { buffer } = live.handle;
  native.detach(new Uint8Array(buffer, 0, 1), buffer.byteLength);
}
