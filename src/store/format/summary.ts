import { MAX_TIME, MIN_TIME } from '../time.js';
import type { Block } from './block.js';
import { ENTRY_LONGS, ENTRY_WORDS, FLAGS, KEY_FRAME, LENGTH, TIME, TOMBSTONE } from './layout.js';
import { Struct } from './struct.js';

/** What the first `count` entries of a block add up to. */
export interface Tally {
  /** Entries, tombstones included. */
  count: number;
  /** This and the rest leave tombstones out, except `sorted`. */
  frames: number;
  keyframes: number;
  bytes: number;
  /** 1 while no entry's time is below that of the one before. */
  sorted: number;
  minTime: bigint;
  maxTime: bigint;
}

/** A tally as a checkpoint records it. */
export interface Summary extends Tally {
  /** The segment of the last entry. */
  lastSegment: number;
  /** The last flush round that added frames. Recycling goes by it. */
  writtenRound: number;
  /** The server's clock at that round. Expiry goes by it. */
  writtenMs: number;
}

export const SUMMARY = new Struct<Summary>({
  count: [0, 'u32'],
  frames: [4, 'u32'],
  keyframes: [8, 'u32'],
  bytes: [12, 'u32'],
  sorted: [16, 'u32'],
  minTime: [24, 'i64'],
  maxTime: [32, 'i64'],
  lastSegment: [40, 'u64'],
  writtenRound: [48, 'u64'],
  writtenMs: [56, 'u64'],
});

export const EMPTY_TALLY: Readonly<Tally> = {
  count: 0,
  frames: 0,
  keyframes: 0,
  bytes: 0,
  sorted: 1,
  minTime: MAX_TIME,
  maxTime: MIN_TIME,
};

export const EMPTY_SUMMARY: Readonly<Summary> = {
  ...EMPTY_TALLY,
  lastSegment: 0,
  writtenRound: 0,
  writtenMs: 0,
};

/**
 * Carries a tally on to `count` entries. It reads them unchecked: a damaged entry can only
 * misstate its own frame, which no read will return.
 */
export function extendTally(block: Block, tally: Tally, count: number): Tally {
  const { words, longs } = block;
  let { frames, keyframes, bytes, sorted, minTime, maxTime } = tally;
  // Times are compared as two halves, so that no bigint is made for each entry.
  const word = (index: number): number => words.length - (index + 1) * ENTRY_WORDS;
  const isBefore = (a: number, b: number): boolean =>
    (words[a + 1] | 0) < (words[b + 1] | 0) ||
    (words[a + 1] === words[b + 1] && words[a] < words[b]);
  let least = -1;
  let greatest = -1;
  for (let index = tally.count; index < count; index++) {
    const at = word(index);
    if (index > 0 && isBefore(at, at + ENTRY_WORDS)) sorted = 0;
    if (words[at + LENGTH] & TOMBSTONE) continue;
    frames++;
    keyframes += words[at + FLAGS] & KEY_FRAME;
    bytes += words[at + LENGTH];
    if (least < 0 || (sorted === 0 && isBefore(at, word(least)))) least = index;
    if (greatest < 0 || sorted === 1 || isBefore(word(greatest), at)) greatest = index;
  }
  if (least >= 0) {
    const low = longs[longs.length - (least + 1) * ENTRY_LONGS + TIME];
    const high = longs[longs.length - (greatest + 1) * ENTRY_LONGS + TIME];
    if (low < minTime) minTime = low;
    if (high > maxTime) maxTime = high;
  }
  return { count, frames, keyframes, bytes: Math.min(bytes, block.size), sorted, minTime, maxTime };
}
