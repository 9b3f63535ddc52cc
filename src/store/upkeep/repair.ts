/** Rebuilds the catalog from the ring, and turns each piece of damage into a recorded gap. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Catalog } from '../catalog/catalog.js';
import { realDisk } from '../disk.js';
import { FlightrecError } from '../error.js';
import { readBlockHeader } from '../format/block-header.js';
import type { Tombstone } from '../format/entries.js';
import { BLOCK_HEADER_BYTES } from '../format/layout.js';
import { mendSegmentRecord } from '../format/segment-record.js';
import { BlockEditor } from '../keeper/block-editor.js';
import { Ledger } from '../keeper/ledger.js';
import { BlockIndex } from '../live/block-index.js';
import type { BlockRef } from '../live/block-ref.js';
import { BLOCK_SIZE_STEP, MIN_BLOCKS, parseSettings } from '../options.js';
import { readSegment } from '../read/segments.js';
import { Window } from '../read/window.js';
import { requireStore } from '../recovery/open-read-only.js';
import { openWritable } from '../recovery/open-writable.js';
import {
  closeLocked,
  newHeader,
  openLocked,
  readHeaders,
  RING_FILE,
  writeHeaderPage,
} from '../ring-file.js';
import { MIN_TIME } from '../time.js';
import type { Damage, ProgressOption, Report } from '../types.js';
import { Rounds } from '../write/rounds.js';
import { type BlockCheck, checkBlock, isSound } from './block-check.js';
import { findTableLosses, ownersIn } from './table-check.js';
import { describeDamage } from './verify.js';

/** Every block's label states the block size, and the first one lies at a multiple of it. */
function findBlockSize(fd: number, size: number): number | undefined {
  const page = Buffer.alloc(BLOCK_HEADER_BYTES);
  for (let offset = BLOCK_SIZE_STEP; offset < size; offset += BLOCK_SIZE_STEP) {
    fs.readSync(fd, page, 0, page.length, offset);
    const blockSize = readBlockHeader(page)?.label.blockSize;
    if (blockSize !== undefined && offset % blockSize === 0) return blockSize;
  }
  return undefined;
}

function storeIdOfCatalog(directory: string): number | undefined {
  let catalog;
  try {
    catalog = Catalog.open(directory);
    return catalog.store.salvage().at(0)?.storeId;
  } catch {
    return undefined;
  } finally {
    catalog?.close();
  }
}

/** With one good copy, the open that follows rewrites both. With none, this makes them anew. */
function restoreHeader(directory: string): Damage[] {
  const path = join(directory, RING_FILE);
  const fd = openLocked(path, fs.constants.O_RDWR);
  try {
    const good = readHeaders(fd, path).filter((copy) => copy !== undefined).length;
    if (good === 2) return [];
    if (good === 0) {
      const { size } = fs.fstatSync(fd);
      const blockSize = findBlockSize(fd, size);
      if (blockSize === undefined) {
        throw new FlightrecError(
          'DATA_LOSS',
          `${path} has no header and no blocks. Nothing can be saved from it.`,
        );
      }
      const header = newHeader(blockSize, Math.max(Math.ceil(size / blockSize), MIN_BLOCKS));
      writeHeaderPage(fd, {
        ...header,
        storeId: storeIdOfCatalog(directory) ?? header.storeId,
        epoch: 1,
      });
    }
    return [{ part: 'ring', message: `The header of ${path} was damaged.` }];
  } finally {
    closeLocked(fd);
  }
}

/**
 * A damaged entry says nothing of itself, so its tombstone takes a neighbour's time, which keeps
 * the block sorted, and the bytes between its neighbours that no segment record can be in.
 */
function tombstonesFor(ref: BlockRef, damaged: number[]): Tombstone[] {
  const window = new Window(1024);
  const isDamaged = new Set(damaged);
  const tombstones: Tombstone[] = [];
  let orphans: Tombstone[] = [];
  let before = { time: MIN_TIME, end: BLOCK_HEADER_BYTES, segment: 0 };
  window.scan(ref, 0, ref.count, (row) => {
    const index = window.first + row;
    if (window.isBad(row)) {
      const { time, end: offset, segment } = before;
      orphans.push({ index, time, offset, length: 0, segment, reason: 'damaged' });
      tombstones.push(orphans[orphans.length - 1]);
      return;
    }
    const [time, offset, length, segment] = [
      window.time(row),
      window.offset(row),
      window.length(row),
      window.segment(row),
    ];
    const lastOrphan = orphans.at(-1);
    if (lastOrphan?.segment === segment) lastOrphan.length = offset - lastOrphan.offset;
    orphans = [];
    if (isDamaged.has(index))
      tombstones.push({ index, time, offset, length, segment, reason: 'damaged' });
    before = { time, end: offset + length, segment };
  });
  return tombstones;
}

function mend(editor: BlockEditor, ref: BlockRef, check: BlockCheck): void {
  if (check.frames === 0 && check.damaged.length > 0) {
    editor.eraseBlock(ref, 'damaged');
    return;
  }
  const records = check.weakSegments.map(({ anchor, seq }) => ({
    anchor,
    id: readSegment(ref, anchor, seq)?.id ?? seq,
  }));
  editor.edit(ref, tombstonesFor(ref, check.damaged), (journal) => {
    for (const { anchor, id } of records) mendSegmentRecord(journal, ref.generation, anchor, id);
  });
}

/** Queries pass over a gap once it is recorded. Blocks that no definition explains are erased. */
function acceptTableLosses(ledger: Ledger, editor: BlockEditor): Damage[] {
  const losses = findTableLosses(ledger.catalog, ledger.index);
  for (const { stream, seqs } of losses) {
    if (seqs) {
      const gap = { streamId: stream.id, ...seqs, reason: 'damaged' as const };
      ledger.commit({ work: (catalog) => catalog.addGap(gap) });
    } else {
      for (const ref of [...ledger.index.stream(stream.id).refs]) editor.eraseDropped(ref);
      ledger.removeStream(stream);
    }
  }
  return losses.map(({ damage }) => damage);
}

export function repair(directory: string, { onProgress }: ProgressOption): Report {
  requireStore(directory);
  const headerDamage = restoreHeader(directory);
  const { ring, live, damage, release } = openWritable(
    directory,
    parseSettings({}),
    realDisk,
    true,
  );
  let catalog;
  try {
    catalog = Catalog.open(directory, realDisk);
    const index = new BlockIndex(ring, live);
    index.refresh();
    const ledger = new Ledger(catalog, index);
    const editor = new BlockEditor(ledger, new Rounds(ring, live, realDisk), () => undefined);
    const report: Report = { blocks: 0, frames: 0, damage: [...headerDamage, ...damage] };
    const ownerOf = ownersIn(catalog);
    const refs = [...index.streams.values()].flatMap((stream) => stream.refs);
    for (const ref of refs) {
      const check = checkBlock(ref);
      report.frames += check?.frames ?? 0;
      if (check && !isSound(check)) {
        report.damage.push(...describeDamage(ref, ownerOf(ledger.stream(ref.streamId)), check));
        mend(editor, ref, check);
      }
      report.blocks++;
      onProgress?.(report.blocks, refs.length);
    }
    report.damage.push(...acceptTableLosses(ledger, editor));
    ledger.commit({}, true);
    return report;
  } finally {
    catalog?.close();
    release();
  }
}
