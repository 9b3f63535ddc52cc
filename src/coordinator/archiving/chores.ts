/**
 * The work that no caller waits for. A table has at most one chore of each kind, planned or running,
 * and one that fails is tried again until it succeeds. With nothing planned, no timer runs.
 */
import { toFlightrecError } from '../../store/error.js';
import { type StreamName, streamKey } from '../../store/names.js';
import type { Troubles } from './troubles.js';

export type ChoreKind =
  'move' | 'release' | 'tidy' | 'compact' | 'expire' | 'resume' | 'drop' | 'discover';

/** A longer timer would fire at once. A chore that runs early finds that out, and plans anew. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

interface Chore {
  name: StreamName;
  work: () => Promise<unknown>;
  /** By `performance.now()`. Infinity if no further run is wanted. */
  dueMs: number;
  timer?: NodeJS.Timeout;
  running?: Promise<void>;
}

export function choreKey(kind: ChoreKind, name: StreamName): string {
  return `${kind} ${streamKey(name)}`;
}

export class Chores {
  readonly #chores = new Map<string, Chore>();
  #isClosed = false;

  constructor(
    private readonly troubles: Troubles,
    /** Called after each run, however it ended. */
    private readonly onRun: () => void,
  ) {}

  /** A run starts after this call: at the earliest time that was asked for, back-off allowing. */
  plan(kind: ChoreKind, name: StreamName, delayMs: number, work: () => Promise<unknown>): void {
    const key = choreKey(kind, name);
    const chore = this.#chores.get(key) ?? { name, work, dueMs: Infinity };
    this.#chores.set(key, chore);
    chore.work = work;
    const dueMs = performance.now() + delayMs;
    if (dueMs >= chore.dueMs) return;
    chore.dueMs = dueMs;
    this.#arm(key, chore);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  /** Whether it is planned or running. */
  has(kind: ChoreKind, name: StreamName): boolean {
    return this.#chores.has(choreKey(kind, name));
  }

  /** A run that has begun goes on. */
  cancel(kind: ChoreKind, name: StreamName): void {
    const key = choreKey(kind, name);
    const chore = this.#chores.get(key);
    this.troubles.forget(key);
    if (!chore) return;
    chore.dueMs = Infinity;
    this.#arm(key, chore);
  }

  /** Resolves when the runs that have begun are over. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const chores = [...this.#chores.values()];
    for (const { timer } of chores) clearTimeout(timer);
    await Promise.all(chores.flatMap(({ running }) => running ?? []));
  }

  #arm(key: string, chore: Chore): void {
    clearTimeout(chore.timer);
    if (chore.running) return;
    if (chore.dueMs === Infinity || this.#isClosed) {
      this.#chores.delete(key);
      return;
    }
    const delayMs = Math.max(chore.dueMs, this.troubles.retryAtMs(key)) - performance.now();
    const start = (): void => {
      chore.dueMs = Infinity;
      chore.running = Promise.resolve().then(() => this.#run(key, chore));
    };
    chore.timer = setTimeout(start, Math.max(0, Math.min(delayMs, LONGEST_TIMER_MS))).unref();
  }

  async #run(key: string, chore: Chore): Promise<void> {
    try {
      await chore.work();
      if (!this.#isClosed) this.troubles.succeeded(key);
    } catch (error) {
      if (!this.#isClosed) this.troubles.failed(key, chore.name, toFlightrecError(error));
      chore.dueMs = 0;
    }
    chore.running = undefined;
    this.#arm(key, chore);
    this.onRun();
  }
}
