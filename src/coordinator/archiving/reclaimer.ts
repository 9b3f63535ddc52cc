/**
 * Gives back what the archive's commits have made needless: blocks in the ring, and replaced files.
 * A query reads one snapshot to its end, so both wait for the queries that began before the commit.
 */
import type { DutyRow } from '../../store/catalog/schema.js';
import { type StreamName, streamKey } from '../../store/names.js';
import { findTable } from '../../table/catalog.js';
import { StoredTable } from '../../table/stored-table.js';
import type { Bench } from './bench.js';
import { choreKey } from './chores.js';
import { within } from './turns.js';

/** How long a query may keep blocks that senders are waiting for. Then it loses them. */
const READER_PATIENCE_MS = 2000;
/** How long a caller waits for other queries. Then it leaves the rest to a chore. */
const CALLER_PATIENCE_MS = 100;
/** Commits that follow each other closely share one tidying. */
const TIDY_DELAY_MS = 1000;

/** What a table's name has left to tidy. Times are by `Date.now()`, as in the log. */
interface Litter {
  /** When its last job had ended. A file that was replaced later is not for this tidying. */
  changedMs: number;
  /** Counts the changes, since two can share a millisecond. */
  changes: number;
  sweeps: boolean;
  /** Set while deleted rows may be left anywhere. */
  purge?: { forgottenMs?: number };
}

export interface TidyOptions {
  /** Deleted values must also leave the log's statistics. The duty must be in the catalog. */
  purges?: boolean;
  /** Looks for files that a job wrote but never committed. */
  sweeps?: boolean;
}

export function purgeDuty({ database, name }: StreamName): DutyRow {
  return { kind: 'purge', database, name };
}

export class Reclaimer {
  readonly #litter = new Map<string, Litter>();
  /** Each ends the wait of a release that has been patient for long enough. */
  readonly #overdue = new Set<() => void>();

  constructor(private readonly bench: Bench) {}

  planRelease(name: StreamName): void {
    this.bench.chores.plan('release', name, 0, async () => {
      const release = this.#releaseOf(name);
      if (!release) return;
      await this.#waitForReaders();
      await release();
    });
  }

  /** In the name's turn, once its job has ended. */
  planTidying(name: StreamName, options?: TidyOptions): void {
    this.noteLitter(name, options);
    this.#tidyIn(name, TIDY_DELAY_MS);
  }

  /** Leaves work for whichever tidying comes next. */
  noteLitter(name: StreamName, { purges = false, sweeps = false }: TidyOptions = {}): void {
    const litter = this.#litter.get(streamKey(name)) ?? { changedMs: 0, changes: 0, sweeps };
    this.#litter.set(streamKey(name), litter);
    litter.changedMs = Date.now();
    litter.changes++;
    litter.sweeps ||= sweeps;
    if (purges) litter.purge = {};
  }

  /** In the name's turn. Once `work` has begun, not even a crash leaves a trace of what it deletes. */
  async purging<T>(name: StreamName, work: () => Promise<T>): Promise<T> {
    await this.bench.background.ask('addDuty', purgeDuty(name));
    try {
      return await work();
    } finally {
      this.planTidying(name, { purges: true, sweeps: true });
    }
  }

  /** Outside the name's turn: releases and tidies now, unless that means waiting for a query. */
  async settle(name: StreamName): Promise<void> {
    const reclaim = this.#reclaimingOf(name);
    if (await within(CALLER_PATIENCE_MS, this.bench.earlierQueries())) await reclaim();
  }

  /** Plans the tidying of what was noted, if that is still to do. */
  resume(name: StreamName): void {
    if (this.#litter.has(streamKey(name))) this.#tidyIn(name, 0);
  }

  /** Senders are waiting for space. */
  hurry(): void {
    for (const end of this.#overdue) end();
  }

  async #waitForReaders(): Promise<void> {
    const ended = this.bench.earlierQueries();
    if (await within(READER_PATIENCE_MS, ended)) return;
    if (this.bench.tables.space.waiting > 0) return;
    let end!: () => void;
    await Promise.race([ended, new Promise<void>((resolve) => this.#overdue.add((end = resolve)))]);
    this.#overdue.delete(end);
  }

  /** Fixes what may go once the present queries have ended, and returns the function that takes it. */
  #releaseOf(name: StreamName): (() => Promise<void>) | undefined {
    const { view, summaries, background, tables } = this.bench;
    const table = findTable(view, name);
    const seq = table && summaries.seen(table.id)?.archivedSeq;
    if (!seq) return undefined;
    const stored = new StoredTable(view, table);
    const hasBlock = (stored.blocks().refs.at(0)?.endSeq ?? Infinity) <= seq;
    if (!hasBlock && stored.releasedSeq() >= seq) return undefined;
    return async () => {
      await background.ask('releaseTable', table.id, seq);
      tables.space.wake();
    };
  }

  /** As `#releaseOf`, for the files as well. */
  #reclaimingOf(name: StreamName): () => Promise<void> {
    const release = this.#releaseOf(name);
    const litter = this.#litter.get(streamKey(name));
    const fixed = litter && { ...litter };
    return async () => {
      await release?.();
      if (fixed) await this.bench.turns.run(name, () => this.#tidy(name, litter, fixed));
    };
  }

  #tidyIn(name: StreamName, delayMs: number): void {
    const { bench } = this;
    bench.chores.plan('tidy', name, delayMs, async () => {
      const reclaim = this.#reclaimingOf(name);
      await bench.earlierQueries();
      await bench.leisure.run(reclaim);
    });
  }

  /** `fixed` is what `litter` was before the wait for queries. */
  async #tidy(name: StreamName, litter: Litter, fixed: Litter): Promise<void> {
    const { link, background, plan, troubles } = this.bench;
    if (this.#litter.get(streamKey(name)) !== litter) return;
    const startMs = Date.now();
    const purge = litter.purge === fixed.purge ? litter.purge : undefined;
    const { nextDueMs = Infinity } = await link.run('tidy', {
      table: { database: name.database, name: name.name },
      removedBeforeMs: fixed.changedMs,
      forgetsHistory: purge !== undefined,
      sweeps: fixed.sweeps,
    });
    troubles.succeeded(choreKey('tidy', name));
    let dueMs = nextDueMs;
    if (purge) {
      // The old log files have their grace too, which began no later than the first tidying's end.
      const goneMs = (purge.forgottenMs ??= Date.now()) + plan.graceMs;
      if (plan.graceMs === 0 || startMs > goneMs) {
        await background.ask('removeDuty', purgeDuty(name));
        litter.purge = undefined;
      } else dueMs = Math.min(dueMs, goneMs);
    }
    if (litter.changes !== fixed.changes) return;
    litter.sweeps = false;
    if (dueMs === Infinity) this.#litter.delete(streamKey(name));
    else this.#tidyIn(name, Math.max(dueMs - Date.now(), 0) + 10);
  }
}
