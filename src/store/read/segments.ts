import { SEGMENT } from '../format/layout.js';
import { decodeMetadata, readSegmentRecord } from '../format/segment-record.js';
import type { BlockRef } from '../live/block-ref.js';
import type { Metadata } from '../types.js';

export interface SegmentInfo {
  id: number;
  /** Parsed anew on each call, so that callers cannot change each other's. */
  metadata: () => Metadata;
}

/** The segment whose record has this anchor, for the frame `seq`. Undefined if the block is gone. */
export function readSegment(ref: BlockRef, anchor: number, seq: number): SegmentInfo | undefined {
  const { block, sealed } = ref;
  let record = readSegmentRecord(block, ref.generation, anchor);
  if (!record) {
    // Both copies are damaged. The frames are still good, and the summary may know the id.
    const isLast = sealed && block.words[block.wordOf(sealed.count - 1) + SEGMENT] === anchor;
    if (!ref.isAlive()) return undefined;
    record = { id: isLast ? sealed.lastSegment : seq, json: Buffer.alloc(0) };
  }
  return { id: record.id, metadata: decodeMetadata.bind(undefined, record) };
}
