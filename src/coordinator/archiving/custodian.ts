/**
 * Everything that changes the archive. A row is seen exactly once because of the order of its steps:
 *
 * 1. Its frame is durable in the ring, so its `seq` is never given out again.
 * 2. One commit adds its file to the table's log, and says how far the ring has been archived. A
 *    query reads the files of one snapshot, and the ring from that snapshot's `seq` on.
 * 3. The queries with older snapshots end.
 * 4. The catalog durably takes that `seq` as released. Then the blocks below it are erased.
 *
 * A crash between any two leaves the row in one place or in both, and step 2 says which counts.
 */
import type { ArchiveSummary } from '../../archive/jobs.js';
import type { Statement } from '../../sql/types.js';
import type { DutyRow } from '../../store/catalog/schema.js';
import type { StreamName } from '../../store/names.js';
import type { Settings } from '../../store/options.js';
import { findTable, listTables } from '../../table/catalog.js';
import { StoredTable } from '../../table/stored-table.js';
import type { TableDefinition } from '../../table/types.js';
import type { Dropping } from '../open-table.js';
import type { ArchiveResult, CompactResult } from '../recorder.js';
import { bytesBetween } from './backlog.js';
import { type Bench, idOf, mayHold, START_DELAY_MS, survey, wasArchived } from './bench.js';
import { Mover } from './mover.js';
import { Reclaimer } from './reclaimer.js';
import { Upkeep } from './upkeep.js';

function dropDuty({ database, name }: StreamName): DutyRow {
  return { kind: 'drop', database, name };
}

export class Custodian {
  readonly mover: Mover;
  readonly reclaimer: Reclaimer;
  readonly upkeep: Upkeep;

  constructor(
    private readonly bench: Bench,
    settings: Settings,
  ) {
    this.reclaimer = new Reclaimer(bench);
    this.upkeep = new Upkeep(bench);
    this.mover = new Mover(bench, settings, (table) => this.reclaimer.planRelease(table));
    this.#resumeAll();
  }

  /** In the table's turn, after a job. It may have replaced files and left the figures as they were. */
  follow(table: TableDefinition, summary: ArchiveSummary): void {
    this.reclaimer.planRelease(table);
    if (summary.needsTidying) this.reclaimer.planTidying(table);
    this.upkeep.review(table);
  }

  /** In the table's turn. */
  async archive(table: TableDefinition): Promise<ArchiveResult> {
    const moved = await this.mover.empty(table);
    if (moved.rows === 0) await survey(this.bench, table);
    await this.upkeep.expire(table, true);
    return moved;
  }

  /** In the table's turn. */
  async compact(table: TableDefinition): Promise<CompactResult> {
    const { bench } = this;
    await survey(this.bench, table);
    if (!mayHold(bench.plan.location, table)) return { filesBefore: 0, filesAfter: 0 };
    const filesBefore = bench.summaries.known(table.id).files;
    await this.upkeep.expire(table, true);
    const { summary } = await bench.link.run('compact', { table: idOf(table), isThorough: true });
    await bench.changed(table, summary);
    this.reclaimer.planTidying(table, { sweeps: true });
    return { filesBefore, filesAfter: summary.files };
  }

  /** In the table's turn. Rows that are written meanwhile come after the DELETE, and stay. */
  async delete(
    table: TableDefinition,
    statement: Statement,
    signal?: AbortSignal,
  ): Promise<number> {
    const { bench } = this;
    await this.mover.empty(table);
    return this.reclaimer.purging(table, async () => {
      const job = { table: idOf(table), statement };
      const { rows, summary } = await bench.link.run('delete', job, signal);
      await bench.changed(table, summary);
      return rows;
    });
  }

  /**
   * In the table's turn. The archive's commit comes first and decides, since the other order could
   * leave the rows to the next table of that name. After a crash, `finishDrops` makes the catalog's.
   */
  async drop(table: TableDefinition, { stopRows, commit }: Dropping): Promise<void> {
    const { bench } = this;
    if (mayHold(bench.plan.location, table)) {
      const endSeq = await stopRows();
      await bench.background.ask('addDuty', dropDuty(table));
      try {
        await this.reclaimer.purging(table, async () => {
          const { summary } = await bench.link.run('drop', { table: idOf(table), endSeq });
          await bench.changed(table, summary);
        });
      } catch (error) {
        // The table goes on. But a job that a close has abandoned may have committed.
        if (!bench.chores.isClosed) await bench.background.ask('removeDuty', dropDuty(table));
        throw error;
      }
    }
    await commit();
    this.mover.forget(table);
    this.upkeep.forget(table);
    for (const kind of ['release', 'resume'] as const) bench.chores.cancel(kind, table);
  }

  /** Settles the drops that a crash cut short. If one cannot be settled now, a chore tries again. */
  async finishDrops(): Promise<void> {
    const { view, chores } = this.bench;
    for (const name of view.query(({ duties }) => duties.select("kind = 'drop'"))) {
      const finish = (): Promise<void> => this.#finishDrop(name);
      await finish().catch(() => chores.plan('drop', name, 0, finish));
    }
  }

  /** Soon, and once: looks at a table's archive, and takes up whatever that calls for. */
  resume(name: StreamName): void {
    this.upkeep.plan('resume', name, START_DELAY_MS, async (table) => {
      if (!this.bench.summaries.seen(table.id)) await survey(this.bench, table);
      this.reclaimer.resume(table);
    });
  }

  /** A table that has a row was not reached by the drop, or has been written since, and stays. */
  async #finishDrop(name: StreamName): Promise<void> {
    const { tables, turns, view, summaries, background } = this.bench;
    const isEmpty = async (): Promise<boolean> => {
      const where = "kind = 'drop' AND database = ? AND name = ?";
      const isOwed = view.query(({ duties }) => duties.select(where, name.database, name.name));
      const table = findTable(view, name);
      if (!table || isOwed.length === 0) return false;
      await survey(this.bench, table);
      const { rows, archivedSeq } = summaries.known(table.id);
      return (
        rows + bytesBetween(new StoredTable(view, table).blocks(), archivedSeq, Infinity) === 0
      );
    };
    if (await tables.dropIfEmpty(name, () => turns.run(name, isEmpty))) return;
    await turns.run(name, () => background.ask('removeDuty', dropDuty(name)));
  }

  /** A crash or a close may have left any step undone. */
  #resumeAll(): void {
    const { view, background } = this.bench;
    for (const table of listTables(view)) {
      if (!wasArchived(this.bench, table)) continue;
      this.reclaimer.noteLitter(table, { sweeps: true });
      this.resume(table);
    }
    for (const name of view.query(({ duties }) => duties.select("kind = 'purge'"))) {
      const table = findTable(view, name);
      if (!table) {
        this.reclaimer.planTidying(name, { purges: true, sweeps: true });
        continue;
      }
      // New rows in a block with deleted ones would keep those in the ring. This precedes any lease.
      background.ask('retireTableBlocks', table.id).catch(() => undefined);
      this.reclaimer.noteLitter(table, { purges: true });
      this.resume(table);
    }
  }
}
