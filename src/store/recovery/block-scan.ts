/** Finds how many frames of an open block came through a crash. */
import type { Block } from '../format/block.js';
import { type BlockHeader, CheckpointState, restoreTails } from '../format/block-header.js';
import { Entries } from '../format/entries.js';
import { copyEdit, readEdit } from '../format/journal.js';
import { hasBothCopies } from '../format/segment-record.js';
import type { Ring } from '../ring.js';

const entries = new Entries(1024);

export interface Scan {
  /** Entries that are known to have been durable. A bad one among them is damage, not a tear. */
  durable: number;
  /** `durable`, and the whole frames that follow them without a break. */
  count: number;
}

function countWhole(
  ring: Ring,
  block: Block,
  generation: number,
  start: number,
  limit: number,
): number {
  let payloadsEnd = 0;
  let anchor = 0;
  let scratch = Buffer.alloc(0);
  let prefetched = 0;
  for (let index = start, size = 4; index < limit; size = Math.min(size * 4, entries.capacity)) {
    entries.load(block, generation, index, Math.min(size, limit - index));
    for (let row = 0; row < entries.count; row++, index++) {
      const [offset, length] = [entries.offset(row), entries.length(row)];
      // The bounds keep a payload that looks like an entry from being taken for one.
      if (entries.isBad(row) || offset < payloadsEnd) return index;
      payloadsEnd = offset + length;
      if (payloadsEnd > block.entriesStart(index + 1)) return index;
      if (!entries.isFrame(row)) continue;
      if (payloadsEnd > prefetched) {
        prefetched = Math.min(payloadsEnd + size * 1024, block.size);
        ring.prefetch(ring.extent(block.number, offset, prefetched));
      }
      if (entries.segment(row) !== anchor) {
        anchor = entries.segment(row);
        if (!hasBothCopies(block, generation, anchor)) return index;
      }
      if (scratch.length < length) scratch = Buffer.allocUnsafeSlow(length);
      entries.rows[0] = row;
      if (entries.copyPayloads(1, scratch) === 0) return index;
    }
  }
  return limit;
}

/** After a failed flush, cached pages count as clean though the disk lacks them. */
function markDirty(block: Block, start: number, end: number): void {
  if (start >= end) return;
  for (let at = start; at < end; at += 4096) Atomics.or(block.bytes, at, 0);
  Atomics.or(block.bytes, end - 1, 0);
}

/** It mends the block in memory as it goes, and leaves the flush to the caller. */
export function scanBlock(
  ring: Ring,
  block: Block,
  { label, checkpoints }: BlockHeader,
  flushedRound: number,
): Scan {
  for (const checkpoint of checkpoints) restoreTails(block, checkpoint);
  const edit = readEdit(ring.head);
  if (edit?.block === block.number && edit.generation === label.generation)
    copyEdit(block, ring.head, edit);
  const durable = checkpoints.findLast(({ round }) => round <= flushedRound)?.summary.count ?? 0;
  const last = checkpoints.at(-1);
  // Whole frames can lie behind a seal: those that a killed writer never published.
  const limit = last?.state === CheckpointState.SEALED ? last.summary.count : block.maxCount;
  const count = Math.max(durable, countWhole(ring, block, label.generation, durable, limit));
  markDirty(block, block.payloadsEnd(durable), block.payloadsEnd(count));
  markDirty(block, block.entriesStart(count), block.entriesStart(durable));
  return { durable, count };
}
