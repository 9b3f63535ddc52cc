/**
 * Attaches a reader to a store. Beside a running writer it shares that writer's live table. With
 * none, it runs the same recovery on a copy-on-write mapping, and so sees what a writer would.
 */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../catalog/catalog.js';
import { FlightrecError } from '../error.js';
import { EPOCH_AT, type FileHeader, HEADER_COPIES } from '../format/file-header.js';
import { BLOCK_HEADER_BYTES } from '../format/layout.js';
import { attachLiveFile, detachLiveFile, privateLiveTable } from '../live/live-file.js';
import { Access, native } from '../native.js';
import type { Attachment } from '../read/store-view.js';
import { Ring } from '../ring.js';
import { hasRing, requireHeader, RING_FILE } from '../ring-file.js';
import type { Damage } from '../types.js';
import { CleanUps } from './clean-ups.js';
import { recover } from './recover.js';

export interface ReadOnly extends Attachment {
  header: FileHeader;
  damage: Damage[];
  hasWriter: boolean;
}

export function requireStore(directory: string): void {
  if (hasRing(directory)) return;
  throw new FlightrecError(
    'NOT_FOUND',
    `There is no store in ${directory}: it has no ${RING_FILE}.`,
  );
}

export function openReadOnly(directory: string): ReadOnly {
  requireStore(directory);
  const path = join(directory, RING_FILE);
  const fd = fs.openSync(path, 'r');
  const cleanUps = new CleanUps();
  const release = cleanUps.run;
  cleanUps.add(() => fs.closeSync(fd));
  try {
    requireHeader(fd, path);
    const page = new Int32Array(native.map(fd, BLOCK_HEADER_BYTES, Access.READ));
    cleanUps.add(() => native.detach(new Uint8Array(page.buffer), BLOCK_HEADER_BYTES));
    const [first, second] = HEADER_COPIES.map((offset) => (offset + EPOCH_AT) / 4);
    const epochs = (): number => (Atomics.load(page, first) + Atomics.load(page, second)) | 0;
    // Read before anything else, so that a writer that starts meanwhile is noticed afterwards.
    const attachedEpochs = epochs();
    const header = requireHeader(fd, path);
    const { blockSize } = header;
    const common = { header, release, isSuperseded: () => epochs() !== attachedEpochs };

    const shared = attachLiveFile(directory);
    if (shared) cleanUps.add(() => detachLiveFile(shared));
    const presentBlocks = Math.min(
      Math.floor(fs.fstatSync(fd).size / blockSize),
      header.blockCount,
    );
    // Touching a mapping beyond its file's end is fatal, so a ring cut short is mapped short.
    const blocks = shared?.handle.capacity ?? presentBlocks;
    const access = shared ? Access.READ : Access.COPY_ON_WRITE;
    const buffer =
      blocks > 0 ? native.map(fd, blocks * blockSize, access) : new SharedArrayBuffer(blockSize);
    const ring = new Ring({ path, fd, buffer, blockSize });
    if (blocks > 0) cleanUps.add(() => ring.detach());

    const live = shared ?? privateLiveTable(header.blockCount);
    if (!shared) cleanUps.add(() => live.words.fill(0));
    const { catalog, damage } = shared
      ? { catalog: Catalog.open(directory), damage: [] }
      : recover({ directory, ring, live, header, presentBlocks, disk: undefined, rebuild: false });
    cleanUps.add(() => catalog.close());
    return { ...common, ring, live, catalog, damage, hasWriter: shared !== undefined };
  } catch (error) {
    release();
    throw error;
  }
}
