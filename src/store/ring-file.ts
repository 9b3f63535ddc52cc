/** Creating, locking, checking and growing the ring file. */
import { randomInt } from 'node:crypto';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { FlightrecError, invalid } from './error.js';
import {
  type FileHeader,
  newestHeader,
  readHeaderCopies,
  writeHeaderCopy,
} from './format/file-header.js';
import { BLOCK_HEADER_BYTES, MAX_BLOCKS } from './format/layout.js';
import { native } from './native.js';
import { MIN_BLOCKS } from './options.js';
import { formatSize } from './units.js';

export const RING_FILE = 'data.ring';
/** The archive's default place. It may be there before the ring, as a volume of its own. */
export const ARCHIVE_FOLDER = 'archive';
/** A ring has this name until it is whole. */
const NEW_RING_FILE = 'data.ring.new';
const HARMLESS_FILES = [NEW_RING_FILE, ARCHIVE_FOLDER, 'lost+found', '.DS_Store', '.gitkeep'];
export const FILE_MODE = 0o600;

export function blocksIn(size: number, blockSize: number): number {
  const blocks = Math.floor(size / blockSize);
  if (blocks >= MIN_BLOCKS && blocks <= MAX_BLOCKS) return blocks;
  throw invalid(
    `A size of ${formatSize(size)} makes ${blocks} blocks of ${formatSize(blockSize)}, but a ` +
      (blocks < MIN_BLOCKS
        ? `store needs at least ${MIN_BLOCKS}. Raise size or lower blockSize.`
        : `store has at most ${MAX_BLOCKS}. Raise blockSize.`),
  );
}

/** Gives every byte up to `size` its disk space, so that no write through the mapping can fail. */
export function allocate(fd: number, path: string, size: number): void {
  const before = fs.fstatSync(fd);
  const needed = size - before.blocks * 512;
  if (needed <= 0 && before.size >= size) return;
  const { bavail, bsize } = fs.statfsSync(dirname(path));
  // Asking first keeps a hopeless attempt from filling the disk for everyone else.
  if (needed > bavail * bsize) {
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `A ring of ${formatSize(size)} needs ${formatSize(needed)} more in ${dirname(path)}, but ` +
        `its disk has ${formatSize(bavail * bsize)} free. Free some space, or lower size.`,
    );
  }
  try {
    native.allocate(fd, size);
  } catch (error) {
    fs.ftruncateSync(fd, before.size);
    throw error;
  }
}

export function syncDirectory(directory: string): void {
  if (process.platform === 'win32') return;
  const fd = fs.openSync(directory, 'r');
  try {
    fs.fsyncSync(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Opens a file and takes the store's write lock on it. */
export function openLocked(path: string, flags: number): number {
  const fd = fs.openSync(path, flags, FILE_MODE);
  if (native.tryLock(fd)) return fd;
  fs.closeSync(fd);
  throw new FlightrecError(
    'FAILED_PRECONDITION',
    `${dirname(path)} is already open for writing, and a store has one writing process. Open it ` +
      'read-only, or go through the server that has it.',
  );
}

/** A mapping keeps its file open, so closing alone would not release the lock. */
export function closeLocked(fd: number): void {
  native.unlock(fd);
  fs.closeSync(fd);
}

export function hasRing(directory: string): boolean {
  return fs.existsSync(join(directory, RING_FILE));
}

function claimDirectory(directory: string): void {
  const firstMade = fs.mkdirSync(directory, { recursive: true, mode: 0o700 });
  if (firstMade !== undefined) syncDirectory(dirname(firstMade));
  const others = fs.readdirSync(directory).filter((name) => !HARMLESS_FILES.includes(name));
  if (others.length === 0 || others.includes(RING_FILE)) return;
  throw new FlightrecError(
    'FAILED_PRECONDITION',
    `${directory} is not a flightrec store: it has no ${RING_FILE}, and holds other files, such ` +
      `as ${JSON.stringify(others[0])}. Choose a new or empty directory.`,
  );
}

export function newHeader(blockSize: number, blockCount: number): FileHeader {
  return { blockSize, blockCount, storeId: randomInt(2 ** 48 - 1), epoch: 0 };
}

export function writeHeaderPage(fd: number, header: FileHeader): void {
  const page = Buffer.alloc(BLOCK_HEADER_BYTES);
  writeHeaderCopy(page, 0, header);
  writeHeaderCopy(page, 1, header);
  fs.writeSync(fd, page, 0, page.length, 0);
  fs.fsyncSync(fd);
}

/** Makes the ring in a new or empty directory. It appears whole, after `fill`, or not at all. */
export function createRing(
  directory: string,
  header: FileHeader,
  fill?: (fd: number) => void,
): void {
  claimDirectory(directory);
  const path = join(directory, NEW_RING_FILE);
  const fd = openLocked(path, fs.constants.O_RDWR | fs.constants.O_CREAT);
  try {
    // Another process may have finished the ring while this one was on its way to the lock.
    if (hasRing(directory)) return;
    fs.ftruncateSync(fd, 0);
    allocate(fd, path, header.blockSize * header.blockCount);
    fill?.(fd);
    writeHeaderPage(fd, header);
    fs.renameSync(path, join(directory, RING_FILE));
    syncDirectory(directory);
  } finally {
    fs.rmSync(path, { force: true });
    closeLocked(fd);
  }
}

/** Each copy, or undefined where it is damaged. */
export function readHeaders(fd: number, path: string): (FileHeader | undefined)[] {
  const page = Buffer.alloc(BLOCK_HEADER_BYTES);
  fs.readSync(fd, page, 0, page.length, 0);
  return readHeaderCopies(page, path);
}

export function requireHeader(fd: number, path: string): FileHeader {
  const header = newestHeader(readHeaders(fd, path));
  if (header) return header;
  throw new FlightrecError(
    'DATA_LOSS',
    `${path} has no valid header: it is damaged, or is not a flightrec ring. If it is one, run ` +
      '`flightrec repair`.',
  );
}
