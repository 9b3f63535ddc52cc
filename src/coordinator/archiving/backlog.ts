/** What a table has in the ring that is not yet in the archive. */
import type { BlockIndex } from '../../store/live/block-index.js';
import type { StreamBlocks } from '../../store/live/stream-blocks.js';

export interface Backlog {
  /** All that the table holds, archived or not. */
  blocks: number;
  /** One past the last frame in them. */
  endSeq: number;
  durableSeq: number;
  bytes: number;
  durableBytes: number;
}

/** Of the frames `fromSeq <= seq < toSeq`, with their segments' records. It reads two entries a block. */
export function bytesBetween({ refs }: StreamBlocks, fromSeq: number, toSeq: number): number {
  let bytes = 0;
  for (const { block, firstSeq, count } of refs) {
    const [start, end] = [Math.max(fromSeq - firstSeq, 0), Math.min(toSeq - firstSeq, count)];
    // Damage can make any figure of this, but frames that are there must count for something.
    if (start < end) bytes += Math.max(block.payloadsEnd(end) - block.payloadsEnd(start), 1);
  }
  return bytes;
}

export function measure(index: BlockIndex, stream: StreamBlocks, archivedSeq: number): Backlog {
  const endSeq = stream.refs.at(-1)?.endSeq ?? 0;
  const durableSeq = Math.min(endSeq, index.firstUndurable(stream));
  return {
    blocks: stream.refs.length,
    endSeq,
    durableSeq,
    bytes: bytesBetween(stream, archivedSeq, endSeq),
    durableBytes: bytesBetween(stream, archivedSeq, durableSeq),
  };
}

/** A time by which the oldest unarchived frame had been written: that of its block's last flush. */
export function writtenMs(
  { live }: BlockIndex,
  { refs }: StreamBlocks,
  archivedSeq: number,
): number | undefined {
  const ref = refs.find(({ endSeq }) => endSeq > archivedSeq);
  return ref && ((ref.sealed ?? live.summary(ref.number)).writtenMs || Date.now());
}
