/** What a table's frames add up to, by their entries alone. */
import type { BlockRef } from '../store/live/block-ref.js';
import { Window } from '../store/read/window.js';
import { MAX_TIME, MIN_TIME } from '../store/time.js';

export class Totals {
  frames = 0;
  rows = 0;
  minTime = MAX_TIME;
  maxTime = MIN_TIME;

  add({ frames, rows, minTime, maxTime }: Omit<Totals, 'add' | 'addEntry'>): void {
    this.frames += frames;
    this.rows += rows;
    if (minTime < this.minTime) this.minTime = minTime;
    if (maxTime > this.maxTime) this.maxTime = maxTime;
  }

  addEntry(window: Window, row: number): void {
    const [minTime, maxTime] = [window.aux(row), window.time(row)];
    this.add({ frames: 1, rows: window.flags(row), minTime, maxTime });
  }
}

/** Of a block's first `count` entries. */
class BlockTotals extends Totals {
  count = 0;
  hasBadEntry = false;

  constructor(readonly edits: number) {
    super();
  }
}

const window = new Window(1024);
const known = new WeakMap<BlockRef, BlockTotals>();

/**
 * A block's own summary knows neither rows nor least times, so a thread reads each entry once, and
 * remembers the sums. They change with the next call. Undefined if the block is gone.
 */
export function totalsOf(ref: BlockRef): Readonly<BlockTotals> | undefined {
  const { count, edits } = ref;
  const before = known.get(ref);
  const totals = before?.edits === edits && !before.hasBadEntry ? before : new BlockTotals(edits);
  const isAlive = window.scan(ref, totals.count, count, (row) => {
    if (window.isFrame(row)) totals.addEntry(window, row);
    else totals.hasBadEntry ||= window.isBad(row);
  });
  if (!isAlive || !ref.isAlive()) return undefined;
  totals.count = count;
  known.set(ref, totals);
  return totals;
}

/** Of the block's frames from `fromSeq` on. Those behind a damaged entry are left out. */
export function totalsFrom(ref: BlockRef, fromSeq: number): { totals: Totals; bytes: number } {
  const rest = { totals: new Totals(), bytes: 0 };
  if (fromSeq <= ref.firstSeq)
    return { totals: totalsOf(ref) ?? rest.totals, bytes: ref.tally.bytes };
  if (fromSeq >= ref.endSeq) return rest;
  window.scan(ref, fromSeq - ref.firstSeq, ref.count, (row) => {
    if (!window.isFrame(row)) return;
    rest.totals.addEntry(window, row);
    rest.bytes += window.length(row);
  });
  return rest;
}
