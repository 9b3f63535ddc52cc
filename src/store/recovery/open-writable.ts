/** Opens a store for writing: creates it if need be, locks it, maps it and recovers it. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import type { Disk } from '../disk.js';
import { FlightrecError } from '../error.js';
import type { FileHeader } from '../format/file-header.js';
import { MAX_BLOCKS } from '../format/layout.js';
import type { StoreHandle } from '../keeper/keeper.js';
import {
  createLiveFile,
  detachLiveFile,
  publishLiveFile,
  removeLiveFile,
} from '../live/live-file.js';
import type { LiveTable } from '../live/live-table.js';
import { Access, MAPS_PAST_END, native } from '../native.js';
import { DEFAULT_BLOCK_SIZE, DEFAULT_SIZE, type Settings } from '../options.js';
import { Ring } from '../ring.js';
import {
  allocate,
  blocksIn,
  closeLocked,
  createRing,
  hasRing,
  newHeader,
  openLocked,
  requireHeader,
  RING_FILE,
} from '../ring-file.js';
import type { Damage } from '../types.js';
import { formatSize } from '../units.js';
import { Rounds } from '../write/rounds.js';
import { CleanUps } from './clean-ups.js';
import { recover } from './recover.js';

/** Address space is reserved for this many times the ring, so that `resize` needs no remapping. */
const RESIZE_HEADROOM = 16;

export interface Writable {
  handle: StoreHandle;
  ring: Ring;
  live: LiveTable;
  damage: Damage[];
  /** Unmaps and unlocks. No thread may be using the store. */
  release: () => void;
}

export function checkBlockSize(
  directory: string,
  header: FileHeader,
  { blockSize }: Settings,
): void {
  if (blockSize === undefined || blockSize === header.blockSize) return;
  throw new FlightrecError(
    'FAILED_PRECONDITION',
    `The store in ${directory} has a blockSize of ${formatSize(header.blockSize)}, which cannot ` +
      `change to ${formatSize(blockSize)}. Leave the setting out, or make a new store.`,
  );
}

function create(directory: string, settings: Settings): void {
  const blockSize = settings.blockSize ?? DEFAULT_BLOCK_SIZE;
  const size = settings.size ?? Math.min(DEFAULT_SIZE, settings.maxSize || Infinity);
  createRing(directory, newHeader(blockSize, blocksIn(size, blockSize)));
}

function mapWithHeadroom(fd: number, blockSize: number, blocks: number): SharedArrayBuffer {
  try {
    const capacity = Math.min(blocks * (MAPS_PAST_END ? RESIZE_HEADROOM : 1), MAX_BLOCKS);
    return native.map(fd, capacity * blockSize, Access.WRITE);
  } catch {
    return native.map(fd, blocks * blockSize, Access.WRITE);
  }
}

export function openWritable(
  directory: string,
  settings: Settings,
  disk: Disk,
  rebuild = false,
): Writable {
  if (!hasRing(directory)) create(directory, settings);
  const path = join(directory, RING_FILE);
  const fd = openLocked(path, fs.constants.O_RDWR);
  const cleanUps = new CleanUps();
  const release = cleanUps.run;
  cleanUps.add(() => closeLocked(fd));
  try {
    const stored = requireHeader(fd, path);
    checkBlockSize(directory, stored, settings);
    const { blockSize } = stored;
    const atLeast = (size: number): number =>
      size > stored.blockCount * blockSize ? blocksIn(size, blockSize) : stored.blockCount;
    const maxBlocks = Math.max(atLeast(settings.size ?? 0), atLeast(settings.maxSize));
    const blockCount = MAPS_PAST_END ? atLeast(settings.size ?? 0) : maxBlocks;
    const presentBlocks = Math.min(
      Math.floor(fs.fstatSync(fd).size / blockSize),
      stored.blockCount,
    );
    allocate(fd, path, blockCount * blockSize);

    const buffer = mapWithHeadroom(fd, blockSize, maxBlocks);
    const ring = new Ring({ path, fd, buffer, blockSize });
    cleanUps.add(() => ring.detach());
    const { fd: liveFd, live } = createLiveFile(
      directory,
      buffer.byteLength / blockSize,
      blockCount,
    );
    cleanUps.add(() => {
      detachLiveFile(live);
      removeLiveFile(directory, liveFd);
    });

    const { catalog, damage } = recover({
      directory,
      ring,
      live,
      header: stored,
      presentBlocks,
      disk,
      rebuild,
    });
    catalog.close();
    // Readers in other processes look for a new table when the epoch changes, so it changes last.
    publishLiveFile(liveFd);
    const header = { ...stored, blockCount, epoch: stored.epoch + 1 };
    const rounds = new Rounds(ring, live, disk);
    if (blockCount > stored.blockCount) rounds.flush([ring.headerExtent(blockCount - 1)]);
    rounds.updateHeader(header);
    const handle = { directory, ring: ring.handle, live: live.handle, liveFd, header, settings };
    return { handle, ring, live, damage, release };
  } catch (error) {
    release();
    throw error;
  }
}
