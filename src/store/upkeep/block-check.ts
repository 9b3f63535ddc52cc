/** Checks every checksum in one block. */
import { readBlockHeader, readCheckpoint, slotExtent } from '../format/block-header.js';
import { hasBothCopies } from '../format/segment-record.js';
import { isZero } from '../format/struct.js';
import type { BlockRef } from '../live/block-ref.js';
import { Window } from '../read/window.js';

const window = new Window(1024);
let scratch = Buffer.alloc(0);

export interface BlockCheck {
  /** Frames that are whole. */
  frames: number;
  /** The indexes of entries that are damaged, or whose payloads are, in rising order. */
  damaged: number[];
  /** Segment records that have a damaged copy, each with the `seq` of its first frame here. */
  weakSegments: { anchor: number; seq: number }[];
  hasSoundHeader: boolean;
}

/** A block that is not sealed has its checkpoints rewritten all the time, so only its label counts. */
function hasSoundHeader({ block, generation, firstSeq, sealed }: BlockRef): boolean {
  const header = readBlockHeader(block.bytes);
  if (!header?.hasLabel || header.label.generation !== generation) return false;
  if (header.label.firstSeq !== firstSeq) return false;
  if (!sealed) return true;
  const last = header.checkpoints.at(-1)?.summary;
  const isUsable = (slot: number): boolean => {
    const { start, end } = slotExtent(slot);
    return (
      readCheckpoint(block.bytes, slot) !== undefined || isZero(block.bytes.subarray(start, end))
    );
  };
  return (
    last?.count === sealed.count && last.frames === sealed.frames && isUsable(0) && isUsable(1)
  );
}

/** Undefined if the block was recycled or edited meanwhile, and so proves nothing. */
export function checkBlock(ref: BlockRef): BlockCheck | undefined {
  const { block, count, edits } = ref;
  const check: BlockCheck = { frames: 0, damaged: [], weakSegments: [], hasSoundHeader: true };
  ref.prefetch(0, block.payloadsEnd(count));
  let anchor = 0;
  const isAlive = window.scan(ref, 0, count, (row) => {
    if (window.isBad(row)) check.damaged.push(window.first + row);
    if (!window.isFrame(row)) return;
    if (scratch.length < window.length(row)) scratch = Buffer.allocUnsafeSlow(window.length(row));
    window.rows[0] = row;
    if (window.copyPayloads(1, scratch) === 1) check.frames++;
    else check.damaged.push(window.first + row);
    if (window.segment(row) === anchor) return;
    anchor = window.segment(row);
    if (!hasBothCopies(block, ref.generation, anchor))
      check.weakSegments.push({ anchor, seq: ref.firstSeq + window.first + row });
  });
  check.hasSoundHeader = hasSoundHeader(ref);
  return isAlive && ref.isAlive() && ref.edits === edits ? check : undefined;
}

export function isSound(check: BlockCheck): boolean {
  return check.hasSoundHeader && check.damaged.length + check.weakSegments.length === 0;
}
