/** Works the catalog's index out from the block headers. It reads one page of every block. */
import type { Catalog } from '../catalog/catalog.js';
import type { GapRow, SealedBlockRow } from '../catalog/schema.js';
import { type BlockHeader, CheckpointState, readBlockHeader } from '../format/block-header.js';
import type { Receipt } from '../format/file-header.js';
import { readEdit } from '../format/journal.js';
import { FIRST_DATA_BLOCK, TOMBSTONE_REASONS } from '../format/layout.js';
import { type StreamName, tableIdOf } from '../names.js';
import type { Ring } from '../ring.js';
import type { RingIndex } from './catalog-loader.js';
import { StreamRows } from './stream-rows.js';
import { markDropped } from './table-rows.js';

/** Blocks may have been given generations of which no trace reached the disk, but never so many. */
const GENERATION_MARGIN = 2 ** 20;

/** The headers of those of the listed blocks that have one. */
export function readBlockHeaders(ring: Ring, blocks: number[]): Map<number, BlockHeader> {
  const headers = new Map<number, BlockHeader>();
  const ahead = 256;
  for (let at = -ahead; at < blocks.length; at++) {
    if (at + ahead < blocks.length) ring.prefetch(ring.headerExtent(blocks[at + ahead]));
    const header = at < 0 ? undefined : readBlockHeader(ring.block(blocks[at]).bytes);
    if (header) headers.set(blocks[at], header);
  }
  return headers;
}

/** The last round that is known to have been flushed whole. */
export function provenRound(headers: Map<number, BlockHeader>, known: number): number {
  for (const { checkpoints } of headers.values()) {
    for (const { flushedRound } of checkpoints) known = Math.max(known, flushedRound);
  }
  return known;
}

export function rebuildIndex(
  ring: Ring,
  blockCount: number,
  receipt: Receipt,
  catalog: Catalog,
  hints: SealedBlockRow[],
): RingIndex {
  const blocks = Array.from(
    { length: blockCount - FIRST_DATA_BLOCK },
    (_, at) => at + FIRST_DATA_BLOCK,
  );
  const headers = readBlockHeaders(ring, blocks);
  const round = provenRound(headers, receipt.flushedRound);
  const salvaged = catalog.streams.select();
  const streams = new StreamRows(salvaged);
  const streamIds = new Set(salvaged.map(({ id }) => id));
  const edited = readEdit(ring.head)?.block;
  const index: RingIndex = {
    store: { nextGeneration: 0, round },
    streams: [],
    sealed: [],
    open: [],
  };
  const gaps: GapRow[] = [];
  const dropped = new Map<number, StreamName>();
  const released = new Map<string, number>();
  let lastGeneration = receipt.generation;

  for (const hint of hints) {
    const generation = headers.get(hint.block)?.label.generation ?? 0;
    if (!streamIds.has(hint.streamId) || generation > hint.generation) continue;
    headers.delete(hint.block);
    index.sealed.push(hint);
    lastGeneration = Math.max(lastGeneration, hint.generation);
  }
  for (const [block, { label, checkpoints }] of headers) {
    const { generation, firstSeq } = label;
    const stream = streams.get(label);
    const last = checkpoints.at(-1);
    const isSealed = last?.state === CheckpointState.SEALED && last.round <= round;
    lastGeneration = Math.max(lastGeneration, generation);
    if (last?.state === CheckpointState.DROPPED) {
      dropped.set(stream.id, label);
      continue;
    }
    if (last?.state === CheckpointState.RELEASED) {
      const id = tableIdOf(label) ?? '';
      released.set(id, Math.max(released.get(id) ?? 0, firstSeq + last.summary.count));
    } else if (last && last.state >= CheckpointState.ERASED) {
      const reason = TOMBSTONE_REASONS[last.state - CheckpointState.ERASED];
      gaps.push({
        streamId: stream.id,
        fromSeq: firstSeq,
        toSeq: firstSeq + last.summary.count,
        reason,
      });
    } else if (isSealed && last.summary.count > 0 && block !== edited) {
      index.sealed.push({ ...last.summary, block, generation, streamId: stream.id, firstSeq });
    } else {
      index.open.push({ block, generation, erasing: 0 });
      continue;
    }
    stream.nextSeq = Math.max(stream.nextSeq, firstSeq + last.summary.count);
  }

  index.store.nextGeneration = lastGeneration + 1 + (lastGeneration > 0 ? GENERATION_MARGIN : 0);
  index.streams = streams.all();
  // Without a store row this commit is not trusted, so a crash from here on only rebuilds again.
  catalog.commit(false, () => {
    for (const row of index.streams) catalog.streams.put(row);
    for (const row of index.sealed) catalog.sealedBlocks.put(row);
    for (const stream of dropped.values()) markDropped(catalog, stream);
    for (const [id, releasedSeq] of released) {
      const row = catalog.archivedRow(id);
      if (releasedSeq > row.releasedSeq) catalog.archived.put({ ...row, releasedSeq });
    }
    for (const gap of gaps.sort((a, b) => a.fromSeq - b.fromSeq)) {
      if (catalog.gapReason(gap.streamId, gap.fromSeq) === 'recycled') catalog.addGap(gap);
    }
  });
  return index;
}
