/** Keeps each table's archive in shape: it merges small files, and removes rows that have expired. */
import type { StreamName } from '../../store/names.js';
import { NS_PER_MS, now } from '../../store/time.js';
import { findTable } from '../../table/catalog.js';
import { expiredBefore } from '../../table/retention.js';
import type { TableDefinition } from '../../table/types.js';
import { type Bench, idOf } from './bench.js';
import type { ChoreKind } from './chores.js';

const COMPACT_DELAY_MS = 100;
/** A merge that left as many files as it found is not tried again at once. */
const FRUITLESS_DELAY_MS = 60_000;
const SHORTEST_INTERVAL_MS = 1000;

/**
 * Queries hide expired rows at once, so these only bound how long the rows take up space. Removing
 * whole files is cheap. An exact pass rewrites a file of which most may stay, so it is rare.
 */
function expiryIntervalMs(maxAgeMs: number, isExact: boolean): number {
  const [part, longestMs] = isExact ? [8, 86_400_000] : [100, 600_000];
  return Math.max(SHORTEST_INTERVAL_MS, Math.min(maxAgeMs / part, longestMs));
}

/** By `performance.now()`. */
interface Passes {
  expiredMs: number;
  exactMs: number;
  fruitlessMs: number;
}

export class Upkeep {
  /** By the table's id. */
  readonly #passes = new Map<string, Passes>();

  constructor(private readonly bench: Bench) {}

  /** Plans what the table's summary and policy call for. */
  review(table: TableDefinition): void {
    const { summaries, view } = this.bench;
    const { needsCompaction, minTime, maxTime } = summaries.known(table.id);
    const { expiredMs, fruitlessMs } = this.#passesOf(table);
    const nowMs = performance.now();
    if (needsCompaction) {
      const delayMs = Math.max(COMPACT_DELAY_MS, fruitlessMs + FRUITLESS_DELAY_MS - nowMs);
      this.plan('compact', table, delayMs, (current) => this.#merge(current));
    }
    const before = expiredBefore(view, table);
    if (before === undefined || minTime === null || maxTime === null) return;
    const untilMs = (time: bigint): number => Number((time - before) / NS_PER_MS) + 1;
    const restMs = expiredMs + expiryIntervalMs(ageMs(before), false) - nowMs;
    const leastMs = expiredMs + SHORTEST_INTERVAL_MS - nowMs;
    // Once the newest row has expired, every file can go whole, and there is nothing to wait for.
    const delayMs = Math.max(untilMs(minTime), Math.min(restMs, untilMs(maxTime)), leastMs);
    this.plan('expire', table, delayMs, (current) => this.expire(current, false));
  }

  /** Runs `work` at leisure, in the turn of the table that has this name by then, if one does. */
  plan(
    kind: ChoreKind,
    name: StreamName,
    delayMs: number,
    work: (table: TableDefinition) => Promise<void>,
  ): void {
    const { chores, leisure, turns, view } = this.bench;
    const run = async (): Promise<void> => {
      const table = findTable(view, name);
      if (table) await work(table);
    };
    chores.plan(kind, name, delayMs, () => leisure.run(() => turns.run(name, run)));
  }

  /** Whether the archive is known to have rows that have expired. */
  hasExpired(table: TableDefinition): boolean {
    const before = expiredBefore(this.bench.view, table);
    return (
      before !== undefined && (this.bench.summaries.known(table.id).minTime ?? before) < before
    );
  }

  /** In the table's turn. Unless `mustBeExact`, it is exact only if no pass was for some time. */
  async expire(table: TableDefinition, mustBeExact: boolean): Promise<void> {
    const { bench } = this;
    const before = expiredBefore(bench.view, table);
    if (before !== undefined && this.hasExpired(table)) {
      const [passes, nowMs] = [this.#passesOf(table), performance.now()];
      const isExact =
        mustBeExact || nowMs >= passes.exactMs + expiryIntervalMs(ageMs(before), true);
      const { summary } = await bench.link.run('expire', { table: idOf(table), before, isExact });
      passes.expiredMs = nowMs;
      if (isExact) passes.exactMs = nowMs;
      await bench.changed(table, summary);
    }
    this.review(table);
  }

  forget(table: TableDefinition): void {
    this.#passes.delete(table.id);
    for (const kind of ['compact', 'expire'] as const) this.bench.chores.cancel(kind, table);
  }

  async #merge(table: TableDefinition): Promise<void> {
    const { bench } = this;
    const { needsCompaction, files } = bench.summaries.known(table.id);
    if (!needsCompaction) return;
    const { summary } = await bench.link.run('compact', { table: idOf(table), isThorough: false });
    if (summary.files >= files) this.#passesOf(table).fruitlessMs = performance.now();
    await bench.changed(table, summary);
    this.review(table);
  }

  #passesOf({ id }: TableDefinition): Passes {
    let passes = this.#passes.get(id);
    if (!passes) {
      passes = { expiredMs: -Infinity, exactMs: -Infinity, fruitlessMs: -Infinity };
      this.#passes.set(id, passes);
    }
    return passes;
  }
}

function ageMs(time: bigint): number {
  return Number((now() - time) / NS_PER_MS);
}
