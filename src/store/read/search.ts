/** Finding frames by time. Each answer rests on checked entries; unchecked ones only guide it. */
import type { Block } from '../format/block.js';
import { KEY_FRAME } from '../format/layout.js';
import type { Tally } from '../format/summary.js';
import type { BlockRef } from '../live/block-ref.js';
import { firstIndex, type StreamBlocks } from '../live/stream-blocks.js';
import type { TimeRange } from '../time.js';
import { Window } from './window.js';

export interface Hit {
  ref: BlockRef;
  index: number;
  time: bigint;
}

/** Searches are synchronous, so one serves the whole thread. */
const window = new Window(1024);

/**
 * Narrows a search to a few entries around where a steady clock would have put `time`. Each probe
 * of a plain binary search is a cache miss; this makes two as a rule, and at worst twice as many.
 */
function bracket(block: Block, tally: Tally, time: bigint): [low: number, high: number] {
  const { count, minTime, maxTime } = tally;
  const share = Number(time - minTime) / Number(maxTime - minTime);
  let low = Math.min(Math.max(Math.floor(share * (count - 1)) || 0, 0), count);
  let high = low;
  for (let stride = 1; high < count && block.time(high) < time; stride *= 2) {
    low = high + 1;
    high = Math.min(high + stride, count);
  }
  for (let stride = 1; low > 0 && block.time(low - 1) >= time; stride *= 2) {
    high = low - 1;
    low = Math.max(low - stride, 0);
  }
  return [low, high];
}

/**
 * In a sorted block, the first index whose time is at least `time`. Undefined if the entries on
 * either side of the answer do not bear it out, as after damage. It leaves them in the window.
 */
function boundary(ref: BlockRef, tally: Tally, time: bigint): number | undefined {
  const { block } = ref;
  const { count } = tally;
  const [low, high] = bracket(block, tally, time);
  const index = low + firstIndex(high - low, (at) => block.time(low + at) >= time);
  const first = Math.max(index - 1, 0);
  if (!window.open(ref, first, Math.min(index + 1, count) - first)) return undefined;
  const last = window.count - 1;
  if (index > 0 && (window.isBad(0) || window.time(0) >= time)) return undefined;
  if (index < count && (window.isBad(last) || window.time(last) < time)) return undefined;
  return index;
}

/** The entries of a block outside which none is in the range. Damaged ones at an edge are in. */
export function clip(
  ref: BlockRef,
  tally: Tally,
  { from, to }: TimeRange,
): [start: number, end: number] {
  const { count, minTime, maxTime } = tally;
  if (tally.frames === 0 || maxTime < from || minTime >= to) return [0, 0];
  if (!tally.sorted) return [0, count];
  return [
    minTime >= from ? 0 : (boundary(ref, tally, from) ?? 0),
    maxTime < to ? count : (boundary(ref, tally, to) ?? count),
  ];
}

/** The entry `index`, if it is in the window and is a frame that has all of `flags`. */
function hitAt(ref: BlockRef, index: number, flags: number): Hit | undefined {
  const row = index - window.first;
  const isHit =
    row >= 0 && row < window.count && window.isFrame(row) && (window.flags(row) & flags) === flags;
  return isHit ? { ref, index, time: window.time(row) } : undefined;
}

/** The first frame from `index` on, in the given direction, that has all of `flags`. */
export function step(ref: BlockRef, index: number, forward: boolean, flags = 0): Hit | undefined {
  const { count } = ref;
  for (let size = 1; index >= 0 && index < count; size = Math.min(size * 4, window.capacity)) {
    const first = forward ? index : Math.max(index - size + 1, 0);
    const end = forward ? Math.min(index + size, count) : index + 1;
    if (!window.open(ref, first, end - first)) return undefined;
    for (; index >= first && index < end; index += forward ? 1 : -1) {
      const hit = hitAt(ref, index, flags);
      if (hit) return hit;
    }
  }
  return undefined;
}

/** Hits are offered in `seq` order: going forward the first of equals wins, else the last. */
function isCloser(time: bigint, best: Hit | undefined, forward: boolean): boolean {
  return !best || (forward ? time < best.time : time >= best.time);
}

function nearestInBlock(
  ref: BlockRef,
  time: bigint,
  forward: boolean,
  flags: number,
): Hit | undefined {
  const { tally } = ref;
  const { count, sorted, keyframes } = tally;
  if (flags === KEY_FRAME && keyframes === 0) return undefined;
  const index = sorted ? boundary(ref, tally, forward ? time : time + 1n) : undefined;
  if (index !== undefined) {
    const start = forward ? index : index - 1;
    return hitAt(ref, start, flags) ?? step(ref, start, forward, flags);
  }
  let best: Hit | undefined;
  const isAlive = window.scan(ref, 0, count, (row) => {
    if (!window.isFrame(row) || (window.flags(row) & flags) !== flags) return;
    const found = window.time(row);
    if ((forward ? found >= time : found <= time) && isCloser(found, best, forward)) {
      best = { ref, index: window.first + row, time: found };
    }
  });
  return isAlive ? best : undefined;
}

/**
 * Forward, the frame with the least time at or after `time`, and the least `seq` among equals.
 * Backward, the mirror of that. Only frames that have all of `flags` count.
 */
export function nearest(
  stream: StreamBlocks,
  time: bigint,
  forward: boolean,
  flags = 0,
): Hit | undefined {
  let best: Hit | undefined;
  for (const run of stream.runs) {
    let at = forward
      ? firstIndex(run.length, (index) => run[index].tally.maxTime >= time)
      : firstIndex(run.length, (index) => run[index].tally.minTime > time) - 1;
    for (; at >= 0 && at < run.length; at += forward ? 1 : -1) {
      const { minTime, maxTime } = run[at].tally;
      if (!isCloser(forward ? minTime : maxTime, best, forward)) break;
      const hit = nearestInBlock(run[at], time, forward, flags);
      if (!hit) continue;
      if (isCloser(hit.time, best, forward)) best = hit;
      break;
    }
  }
  return best;
}

/** The last frame at or before `seq` that has all of `flags`. */
export function lastUpTo(stream: StreamBlocks, seq: number, flags = 0): Hit | undefined {
  for (let ref = stream.find(seq, false); ref; ref = stream.find(ref.firstSeq - 1, false)) {
    if (flags === KEY_FRAME && ref.tally.keyframes === 0) continue;
    const hit = step(ref, Math.min(seq - ref.firstSeq, ref.count - 1), false, flags);
    if (hit) return hit;
  }
  return undefined;
}
