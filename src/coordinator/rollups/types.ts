/** Rollups, as `Coordinator` and `Client` offer them. `docs/rollups.md` describes each call. */
import type { DatabaseOption, Duration, Time } from '../../store/types.js';

export interface RollupOptions extends DatabaseOption {
  /** Gives the rows of one window, `$from <= time < $to`. */
  query: string;
  /** The table that it fills, in the same database. */
  target: string;
  /** The length of a window, and at least `1s`. Windows are counted from 1970. */
  every: Duration;
  /** How long after a window's end its late rows are still taken in. `1m` by default. */
  lag?: Duration;
  /** A time in the first window. By default that is the one that is open now. */
  start?: Time;
  /** Takes a target that already holds rows. Those in the windows that run are replaced. */
  adopt?: boolean;
}

export interface RollupRunOptions extends DatabaseOption {
  /** Widened to whole windows, which may be settled ones. By default the first that is not. */
  from?: Time;
  /** Widened to whole windows. By default, and at most, the end of the last that has closed. */
  to?: Time;
}

export interface RollupRun {
  startedAt: bigint;
  /** The windows that it was to fill. */
  from: bigint;
  to: bigint;
  /** How many it stored, also if it then failed. */
  rows: number;
  durationMs: number;
  error: string | null;
}

export interface Rollup {
  database: string;
  name: string;
  query: string;
  target: string;
  /** Milliseconds. */
  every: number;
  lag: number;
  /** Where the first window begins. */
  start: bigint;
  /** The windows before this time are final. */
  settled: bigint;
  /** The windows before this time have run at least once. */
  filled: bigint;
  lastRun: RollupRun | null;
}

export interface RollupCalls {
  /** Adds a rollup, or changes the one of this name, and makes its target. */
  saveRollup(name: string, options: RollupOptions): Promise<Rollup>;
  /** Of every database, unless one is named. */
  rollups(options?: DatabaseOption): Promise<Rollup[]>;
  /** The target stays. */
  removeRollup(name: string, options?: DatabaseOption): Promise<void>;
  /** Runs now, whatever the schedule, and resolves once the rows are durable. */
  runRollup(name: string, options?: RollupRunOptions): Promise<RollupRun>;
  /** The last 100 runs, newest first. */
  rollupHistory(name: string, options?: DatabaseOption): Promise<RollupRun[]>;
}
