/**
 * Which windows a rollup runs, and when. All of it is arithmetic on times at the edges of windows:
 *
 *     start ……… final ……… settled ……… may change ……… filled ……… due ……… closed … open … now
 *
 * A sweep runs every window from `settled` to `closed`, and only a sweep moves `settled`. While many
 * windows are unsettled, most runs cover only the new ones, so that the work for each window is
 * bounded however long the lag is.
 */
import { invalid } from '../../store/error.js';
import { formatTime, MIN_TIME, NS_PER_MS, type TimeRange } from '../../store/time.js';

/** With up to this many windows unsettled, every run is a sweep. */
const FEW_WINDOWS = 8n;
/** With more, a sweep waits until one in this many of them is new since the last. */
const SWEEPS_PER_LAG = 4n;
/** A time further back than this is likelier a slip, such as seconds for nanoseconds. */
const MAX_BACKFILL_WINDOWS = 10_000_000n;

export interface Timing {
  everyMs: number;
  lagMs: number;
}

export interface Marks {
  settled: bigint;
  filled: bigint;
}

/** How far the marks may move at some moment. */
export interface Horizon {
  closed: bigint;
  final: bigint;
}

/** What the sources of a query no longer hold. Undefined where there is no such time. */
export interface Losses {
  /** Some source has lost rows before this time. */
  someBefore: bigint | undefined;
  /** No source has a row before this time. */
  allBefore: bigint | undefined;
}

export function least(...times: bigint[]): bigint {
  return times.reduce((a, b) => (b < a ? b : a));
}

export function greatest(...times: bigint[]): bigint {
  return times.reduce((a, b) => (b > a ? b : a));
}

export class Schedule {
  readonly every: bigint;
  readonly #lag: bigint;

  constructor({ everyMs, lagMs }: Timing) {
    this.every = BigInt(everyMs) * NS_PER_MS;
    this.#lag = BigInt(lagMs) * NS_PER_MS;
  }

  /** The start of the window that holds `time`. */
  floor(time: bigint): bigint {
    return time - (((time % this.every) + this.every) % this.every);
  }

  ceil(time: bigint): bigint {
    return this.floor(time + this.every - 1n);
  }

  /** Refuses a time too far back to run from. `name` is the option that the error blames. */
  checkReach(time: bigint, now: bigint, name: string): void {
    if ((now - time) / this.every <= MAX_BACKFILL_WINDOWS && this.floor(time) >= MIN_TIME) return;
    throw invalid(
      `${name} is ${formatTime(time)}, which is too far back: a rollup reaches back ` +
        `${MAX_BACKFILL_WINDOWS} windows. Give a later time, or use longer windows.`,
    );
  }

  /** A rollup gets no further than the `feeders`, which are the rollups whose targets it reads. */
  horizon(now: bigint, feeders: Marks[]): Horizon {
    return {
      closed: this.floor(least(now, ...feeders.map(({ filled }) => filled))),
      final: this.floor(least(now - this.#lag, ...feeders.map(({ settled }) => settled))),
    };
  }

  /** `sweptTo` is where the last sweep ended, or undefined if one is owed. */
  due(marks: Marks, sweptTo: bigint | undefined, horizon: Horizon): TimeRange | undefined {
    const { settled, filled } = marks;
    const { closed, final } = horizon;
    const unsettled = closed - settled;
    if (unsettled <= 0n) return undefined;
    const sweep = { from: settled, to: closed };
    if (sweptTo === undefined) return sweep;
    const isWorthIt =
      unsettled <= FEW_WINDOWS * this.every || (closed - sweptTo) * SWEEPS_PER_LAG >= unsettled;
    if (closed > filled) return isWorthIt ? sweep : { from: filled, to: closed };
    return final > settled && isWorthIt ? sweep : undefined;
  }

  /** The first moment after `now` at which the clock alone can make a run due. */
  nextLook({ settled }: Marks, now: bigint): bigint {
    const closing = this.floor(now) + this.every;
    const settling = settled + this.every + this.#lag;
    return settling > now ? least(closing, settling) : closing;
  }

  /**
   * The first window from `from` on that is worth running. One that has run before is kept as it is
   * once some of its rows are gone, since running it again would put less in its place.
   */
  firstWhole(from: bigint, { filled }: Marks, { someBefore, allBefore }: Losses): bigint {
    return greatest(
      from,
      someBefore === undefined ? from : least(filled, this.ceil(someBefore)),
      allBefore === undefined ? from : this.floor(allBefore),
    );
  }
}

/** The marks once `done` is stored, by a run that began with this horizon. They never leave a hole. */
export function advance({ settled, filled }: Marks, done: TimeRange, { final }: Horizon): Marks {
  return {
    settled: done.from <= settled ? greatest(settled, least(done.to, final)) : settled,
    filled: done.from <= filled ? greatest(filled, done.to) : filled,
  };
}
