/**
 * Copies a store while it is being written. The copy is a store of the same size, in which each
 * stream ends where it did when the backup began, and is unbroken wherever the source was.
 *
 * Rows move from the ring to the archive meanwhile, so the copy follows them: blocks first, then how
 * far they were released, then the archive. Whatever one step misses, the next has.
 */
import * as fs from 'node:fs';
import { join, resolve } from 'node:path';
import {
  contains,
  isS3,
  type Location,
  readLocation,
  rememberLocation,
} from '../archive-location.js';
import { Catalog, CATALOG_FILE } from '../catalog/catalog.js';
import { liveTables } from '../catalog/namespace.js';
import { DISCOVERY, type DutyRow, type SealedBlockRow } from '../catalog/schema.js';
import { realDisk } from '../disk.js';
import { FlightrecError, invalid, show, toFlightrecError } from '../error.js';
import { Block } from '../format/block.js';
import { CheckpointState, writeCheckpoint, writeLabel } from '../format/block-header.js';
import { KNOWN_FEATURES, SEGMENT } from '../format/layout.js';
import { readSegmentRecord } from '../format/segment-record.js';
import { EMPTY_TALLY, extendTally } from '../format/summary.js';
import { BlockIndex } from '../live/block-index.js';
import type { BlockRef } from '../live/block-ref.js';
import { Count } from '../live/control.js';
import type { StreamName } from '../names.js';
import { native } from '../native.js';
import { openReadOnly, type ReadOnly } from '../recovery/open-read-only.js';
import { jumpAhead, restoreDuty } from '../recovery/table-seqs.js';
import { ARCHIVE_FOLDER, createRing, newHeader, syncDirectory } from '../ring-file.js';
import type { BackupResult, ProgressOption } from '../types.js';
import { copyArchive } from './archive-copy.js';

/** Copies a block's first `count` frames into `image`. False if the block is gone. */
function snapshot(ref: BlockRef, count: number, image: Block): boolean {
  const { block } = ref;
  for (;;) {
    const { edits } = ref;
    const [payloadsEnd, entriesStart] = [block.payloadsEnd(count), block.entriesStart(count)];
    ref.prefetch(0, payloadsEnd);
    ref.prefetch(entriesStart);
    image.bytes.fill(0, payloadsEnd, entriesStart);
    native.copy(image.bytes, 0, block.bytes, 0, payloadsEnd);
    native.copy(image.bytes, entriesStart, block.bytes, entriesStart, block.size - entriesStart);
    if (!ref.isAlive()) return false;
    if (ref.waitForEdit() === edits) return true;
  }
}

/** Seals the image, and returns its row. Checksums do not depend on a block's number. */
function seal(
  image: Block,
  ref: BlockRef,
  count: number,
  stream: StreamName,
  round: number,
): SealedBlockRow {
  const { number: block, generation, streamId, firstSeq } = ref;
  const anchor = image.words[image.wordOf(count - 1) + SEGMENT];
  const summary = {
    lastSegment: readSegmentRecord(image, generation, anchor)?.id ?? firstSeq,
    writtenRound: ref.sealed?.writtenRound ?? round,
    writtenMs: ref.sealed?.writtenMs ?? Date.now(),
    ...extendTally(image, EMPTY_TALLY, count),
  };
  writeLabel(image, {
    database: stream.database,
    name: stream.name,
    blockSize: image.size,
    generation,
    firstSeq,
  });
  for (const slot of [0, 1]) {
    writeCheckpoint(image, {
      slot,
      state: CheckpointState.SEALED,
      round,
      flushedRound: round,
      summary,
    });
  }
  return { ...summary, block, generation, streamId, firstSeq };
}

/** `finish` runs last, but before the copy counts as a store. */
function copyStore(
  store: ReadOnly,
  destination: string,
  { onProgress }: ProgressOption,
  duties: DutyRow[],
  finish: () => void,
): SealedBlockRow[] {
  const { ring, live, catalog: source } = store;
  // Read before the index, so that no stream's end lies beyond the blocks that are copied.
  const ends = new Map(source.streams.select().map((row) => [row.id, row.nextSeq]));
  const index = new BlockIndex(ring, live);
  index.refresh();
  // Newest first: once recycling catches up with the copy, all that is older has gone as well.
  const work = [...index.streams.values()]
    .flatMap(({ refs }) =>
      refs.map((ref, at) => ({ ref, count: ref.count, age: (refs.length - 1 - at) / refs.length })),
    )
    .filter(({ count }) => count > 0)
    .sort((a, b) => a.age - b.age);
  const streams = new Map(
    source.streams.select().map((row) => [row.id, { ...row, nextSeq: ends.get(row.id) ?? 0 }]),
  );
  const tables = source.tables.select();
  for (const { ref, count } of work) {
    const stream = streams.get(ref.streamId);
    if (stream) stream.nextSeq = Math.max(stream.nextSeq, ref.firstSeq + count);
  }
  const round = live.control.counts[Count.ROUND] + 1;
  const header = { ...newHeader(ring.blockSize, live.blockCount), epoch: 1 };
  const image = new Block(0, new ArrayBuffer(ring.blockSize), 0, ring.blockSize);
  const rows: SealedBlockRow[] = [];

  createRing(destination, header, (fd) => {
    for (const [done, { ref, count }] of work.entries()) {
      const stream = streams.get(ref.streamId);
      if (stream && snapshot(ref, count, image)) {
        rows.push(seal(image, ref, count, stream, round));
        for (let at = 0; at < image.size;) {
          at += fs.writeSync(fd, image.bytes, at, image.size - at, ref.number * image.size + at);
        }
      }
      onProgress?.(done + 1, work.length);
    }
    if (store.isSuperseded()) {
      throw new FlightrecError(
        'UNAVAILABLE',
        'A writer opened the store during the backup. Run it again.',
      );
    }
    const catalog = Catalog.create(join(destination, CATALOG_FILE), realDisk);
    try {
      catalog.commit(true, () => {
        const [{ nextGeneration }] = source.store.select();
        catalog.store.put({
          id: 1,
          features: KNOWN_FEATURES,
          storeId: header.storeId,
          epoch: 1,
          nextGeneration,
          round,
        });
        for (const row of streams.values()) catalog.streams.put(row);
        for (const row of rows) catalog.sealedBlocks.put(row);
        for (const row of source.gaps.select()) catalog.gaps.put(row);
        for (const row of source.policies.select()) catalog.policies.put(row);
        for (const row of source.holds.select()) catalog.holds.put(row);
        for (const row of source.databases.select()) catalog.databases.put(row);
        // A table that was dropped meanwhile may have been copied in part, so it goes here too.
        for (const row of tables) {
          catalog.tables.put(source.tableWithId(row.id) ?? { ...row, dropped: 1 });
        }
        for (const row of source.archived.select()) catalog.archived.put(row);
        for (const row of [...source.duties.select(), ...duties]) catalog.duties.put(row);
        for (const row of source.rollups.select()) catalog.rollups.put(row);
        for (const row of source.rollupRuns.select()) catalog.rollupRuns.put(row);
        for (const row of liveTables(catalog)) jumpAhead(catalog, row);
      });
    } finally {
      catalog.close();
    }
    finish();
  });
  syncDirectory(destination);
  return rows;
}

/** A disk that is not mounted must not make a backup that looks whole. */
function checkArchive({ catalog }: ReadOnly, folder: string): void {
  if (!liveTables(catalog).some(({ id }) => catalog.archivedRow(id).releasedSeq > 0)) return;
  if (fs.existsSync(folder) && fs.readdirSync(folder).length > 0) return;
  throw new FlightrecError(
    'FAILED_PRECONDITION',
    `Tables have rows in the archive, but ${folder} is missing or empty. Put it back, or name it ` +
      'with --archive.',
  );
}

export function backup(
  directory: string,
  destination: unknown,
  options: ProgressOption,
  location: Location = readLocation(directory),
): BackupResult {
  if (typeof destination !== 'string' || destination === '') {
    throw invalid(`A backup's destination must be a path, not ${show(destination)}.`);
  }
  const path = resolve(destination);
  let store;
  try {
    if (fs.existsSync(path) && fs.readdirSync(path).some((name) => name !== 'lost+found')) {
      throw new FlightrecError(
        'ALREADY_EXISTS',
        `${path} is not empty. A backup needs a new or empty directory.`,
      );
    }
    if (!isS3(location) && contains(location.url, path)) {
      throw invalid(`${path} is inside the archive. A backup needs a folder of its own.`);
    }
    store = openReadOnly(directory);
    if (!isS3(location)) checkArchive(store, location.url);
    const archive = { url: location.url, copied: !isS3(location), files: 0, bytes: 0 };
    const duties = isS3(location) ? [DISCOVERY, restoreDuty()] : [DISCOVERY];
    const rows = copyStore(store, path, options, duties, () => {
      if (isS3(location)) rememberLocation(path, location);
      else Object.assign(archive, copyArchive(location.url, join(path, ARCHIVE_FOLDER)));
    });
    const frames = rows.reduce((sum, row) => sum + row.frames, 0);
    return { path, blocks: rows.length, frames, archive };
  } catch (error) {
    throw toFlightrecError(error, `Cannot back up to ${path}`);
  } finally {
    store?.release();
  }
}
