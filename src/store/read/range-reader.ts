import { KEY_FRAME } from '../format/layout.js';
import type { BlockRef } from '../live/block-ref.js';
import type { StreamBlocks } from '../live/stream-blocks.js';
import type { ReadRequest } from '../requests.js';
import { END_OF_TIME, type TimeRange } from '../time.js';
import type { FrameBatch, Gap } from '../types.js';
import { MiB } from '../units.js';
import { toBatch } from './batch.js';
import { damageError, gapAt, joinGaps } from './gaps.js';
import { clip, lastUpTo, nearest } from './search.js';
import { readSegment, type SegmentInfo } from './segments.js';
import type { StoreView } from './store-view.js';
import { Window } from './window.js';

const BATCH_BYTES = 1 * MiB;
const BATCH_ROWS = 8192;

/** A batch is built in one synchronous call, so one window serves every reader of the thread. */
const window = new Window(BATCH_ROWS);

/**
 * Reads a range as batches. Between calls it holds only a `seq`, so a reader that stalls costs
 * nothing, and one that is overtaken finds a hole there and reports it.
 */
export class RangeReader {
  readonly #blocks: () => StreamBlocks;
  readonly #forward: boolean;
  readonly #range: TimeRange;
  /** The read covers `#low <= seq < #high`, and the bound at which it starts moves as it goes. */
  #low = 0;
  #high = 0;
  #remaining: number;
  /** Until a frame is given or a place is named, what is missing at the start is no gap. */
  #hasStarted: boolean;
  #hasMoved = false;
  #gap: Gap | undefined;
  #segment: (SegmentInfo & { ref: BlockRef; anchor: number }) | undefined;
  #givenSegmentId: number | undefined;

  constructor(
    private readonly view: StoreView,
    private readonly request: ReadRequest,
  ) {
    const { afterSeq, follow } = request;
    this.#blocks = view.track(request.stream);
    this.#forward = !request.reverse;
    this.#remaining = request.limit;
    this.#hasStarted = afterSeq !== undefined && this.#forward;
    const recordedEnd = follow ? view.row(request.stream).nextSeq : 0;
    const stream = this.#blocks();
    const end = Math.max(stream.refs.at(-1)?.endSeq ?? 0, recordedEnd);
    const key = request.keyframe ? nearest(stream, request.from, false, KEY_FRAME) : undefined;
    this.#range = { from: key?.time ?? request.from, to: request.to };
    const first = Math.min(this.#edge(stream, true) ?? end, end);
    const start = key ? key.ref.firstSeq + key.index : this.#hasStarted ? 0 : first;
    this.#low = Math.max(start, (afterSeq ?? -1) + 1);
    // A read ends in a block that is there now, so that a hole at its end means it was overtaken.
    if (!this.#forward)
      this.#low = Math.max(this.#low, stream.find(this.#low, true)?.firstSeq ?? end);
    this.#high = follow ? Infinity : (this.#edge(stream, false) ?? 0);
  }

  /** Whether waiting for more frames is pointless. Ask when `next` has returned nothing. */
  get isDone(): boolean {
    if (!this.request.follow || this.#remaining === 0) return true;
    if (this.#range.to === END_OF_TIME) return false;
    const newest = lastUpTo(this.#blocks(), this.#low - 1);
    return newest !== undefined && newest.time >= this.#range.to;
  }

  /** Undefined when there is nothing more for now. */
  next(): FrameBatch | undefined {
    while (this.#remaining > 0 && this.#low < this.#high) {
      const stream = this.#blocks();
      const ref = stream.find(this.#forward ? this.#low : this.#high - 1, this.#forward);
      if (this.request.follow && (!ref || ref.endSeq <= Math.max(this.#low, ref.firstSeq))) break;
      if (this.#crossHole(stream, ref) || !ref) return this.#lastGap();
      const batch = this.#readBlock(ref);
      if (batch) return batch;
    }
    return undefined;
  }

  /** The least `seq` that can be in the range now, or one past the greatest. */
  #edge(stream: StreamBlocks, first: boolean): number | undefined {
    const ref = stream.overlapping(this.#range, first).next().value;
    return ref ? ref.firstSeq + clip(ref, ref.tally, this.#range)[first ? 0 : 1] : undefined;
  }

  /** Moves over missing blocks up to `ref`. True if they were all that was left. */
  #crossHole(stream: StreamBlocks, ref: BlockRef | undefined): boolean {
    const from = this.#forward ? this.#low : Math.max(ref?.endSeq ?? 0, this.#low);
    const to = this.#forward ? Math.min(ref?.firstSeq ?? Infinity, this.#high) : this.#high;
    if (from >= to) return false;
    const isRest = to - from === this.#high - this.#low;
    // A read's first and last blocks were there when it began, so a hole at either is news.
    if (this.#hasStarted || !this.#hasMoved || isRest) {
      this.#gap = joinGaps(this.#gap, this.view.hole(stream, from, to));
    }
    this.#moveTo(this.#forward ? to : from);
    return isRest;
  }

  #lastGap(): FrameBatch {
    return { ...toBatch(window, 0, 0, Buffer.alloc(0)), gap: this.#gap };
  }

  #moveTo(bound: number): void {
    if (this.#forward) this.#low = bound;
    else this.#high = bound;
    this.#hasMoved = true;
  }

  /** Returns a batch, or else moves on or finds the block changed. */
  #readBlock(ref: BlockRef): FrameBatch | undefined {
    const { tally, firstSeq } = ref;
    const [clipStart, clipEnd] = clip(ref, tally, this.#range);
    if (!ref.isAlive()) return undefined;
    // Tombstones around the frames in range are still visited, for the sake of the gap.
    const isWhole = tally.frames === tally.count;
    const start = Math.max(this.#low - firstSeq, isWhole || !this.#hasStarted ? clipStart : 0);
    const end = Math.min(this.#high - firstSeq, isWhole ? clipEnd : tally.count);
    if (start >= end) {
      this.#moveTo(this.#forward ? firstSeq + tally.count : firstSeq);
      return undefined;
    }
    const likelyRows = Math.ceil((2 * BATCH_BYTES * tally.count) / (tally.bytes + 1));
    const rows = Math.min(end - start, BATCH_ROWS, likelyRows, Math.max(this.#remaining, 64));
    const first = this.#forward ? start : end - rows;
    if (rows > 512)
      ref.prefetch(ref.block.entriesStart(first + rows), ref.block.entriesStart(first));
    if (!window.open(ref, first, rows)) return undefined;
    this.#moveTo(firstSeq + (this.#forward ? first : first + rows));
    return this.#readWindow(ref, firstSeq + first);
  }

  #readWindow(ref: BlockRef, base: number): FrameBatch | undefined {
    const direction = this.#forward ? 1 : -1;
    const { from, to } = this.#range;
    const { minTime, maxTime } = ref.tally;
    const allInRange = minTime >= from && maxTime < to;
    let count = 0;
    let bytes = 0;
    let anchor = 0;
    let row = this.#forward ? 0 : window.count - 1;
    for (; row >= 0 && row < window.count && count < this.#remaining; row += direction) {
      if (!window.isFrame(row)) {
        if (count > 0) break;
        if (window.isBad(row)) return this.#suspect(ref, base + row);
        if (this.#hasStarted)
          this.#gap = joinGaps(this.#gap, gapAt(base + row, window.reason(row)));
      } else if (allInRange || (window.time(row) >= from && window.time(row) < to)) {
        if (count === 0) anchor = window.segment(row);
        else if (window.segment(row) !== anchor || bytes + window.length(row) > BATCH_BYTES) break;
        window.rows[count++] = row;
        bytes += window.length(row);
      }
    }
    const boundBefore = (next: number): number => base + next + (this.#forward ? 0 : 1);
    if (count === 0) {
      this.#moveTo(boundBefore(row));
      return undefined;
    }
    const data = Buffer.allocUnsafe(bytes);
    const good = window.copy(count, data);
    const segment = good > 0 ? this.#segmentAt(ref, anchor, base + window.rows[0]) : undefined;
    if (!segment) return this.#suspect(ref, base + window.rows[0]);
    this.#moveTo(boundBefore(good < count ? window.rows[good] : row));
    const batch = toBatch(window, good, base, data);
    if (this.#forward && bytes >= BATCH_BYTES / 2) {
      // The disk can fetch the next batch while this one is on its way.
      const next = window.offset(window.rows[0]) + bytes;
      ref.prefetch(next, Math.min(next + BATCH_BYTES, ref.block.size));
    }
    if (segment.id !== this.#givenSegmentId) batch.metadata = segment.metadata();
    if (this.#gap) batch.gap = this.#gap;
    this.#givenSegmentId = segment.id;
    this.#gap = undefined;
    this.#hasStarted = true;
    this.#remaining -= good;
    return batch;
  }

  #segmentAt(ref: BlockRef, anchor: number, seq: number): SegmentInfo | undefined {
    if (this.#segment?.ref === ref && this.#segment.anchor === anchor) return this.#segment;
    const segment = readSegment(ref, anchor, seq);
    this.#segment = segment && { ...segment, ref, anchor };
    return segment;
  }

  /** The frame `seq` failed a checksum. Unless its block changed meanwhile, that is damage. */
  #suspect(ref: BlockRef, seq: number): FrameBatch | undefined {
    this.#moveTo(this.#forward ? seq : seq + 1);
    this.view.refresh();
    if (!window.wasUndisturbed()) return undefined;
    let toSeq = seq + 1;
    while (toSeq < ref.endSeq && isDamaged(ref, toSeq - ref.firstSeq)) toSeq++;
    throw damageError(this.request.stream, { fromSeq: seq, toSeq });
  }
}

function isDamaged(ref: BlockRef, index: number): boolean {
  if (!window.open(ref, index, 1)) return false;
  if (!window.isFrame(0)) return window.isBad(0);
  window.rows[0] = 0;
  return window.copy(1, Buffer.allocUnsafe(window.length(0))) === 0 && window.wasUndisturbed();
}
