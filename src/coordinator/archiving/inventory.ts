/** What listings and stats say of the archive. They start its process only if they must. */
import { findTable, listTables } from '../../table/catalog.js';
import { StoredTable } from '../../table/stored-table.js';
import type { TableDefinition } from '../../table/types.js';
import type { ArchiveStats, TableInfo } from '../recorder.js';
import { describeTable } from '../table-info.js';
import { writtenMs } from './backlog.js';
import { type Desk, survey, wasArchived } from './bench.js';
import type { Mover } from './mover.js';
import { mapAll } from './turns.js';

export function sum<Key extends string>(items: Record<Key, number>[], key: Key): number {
  return items.reduce((total, item) => total + item[key], 0);
}

export class Inventory {
  /** The ids of the tables whose survey failed. Their own queries, and `verify`, tell of that. */
  readonly #failed = new Set<string>();

  constructor(
    private readonly desk: Desk,
    private readonly isWritable: boolean,
  ) {}

  /** Whether any table's summary may be out of date. */
  isInDoubt(): boolean {
    return listTables(this.desk.view).some((table) => this.#isInDoubt(table));
  }

  /** Renews those summaries. One table's trouble does not stop it. */
  async survey(): Promise<void> {
    const { view, turns } = this.desk;
    const doubtful = listTables(view).filter((table) => this.#isInDoubt(table));
    await mapAll(doubtful, (name) =>
      turns.run(name, async () => {
        const table = findTable(view, name);
        if (table) await survey(this.desk, table).catch(() => this.#failed.add(table.id));
      }),
    );
  }

  describeTables(database?: string): TableInfo[] {
    const { view, summaries } = this.desk;
    return listTables(view, database).map((table) =>
      describeTable(view, table, (id) => summaries.known(id)),
    );
  }

  stats(tables: TableInfo[], mover: Mover | undefined): ArchiveStats {
    const archived = tables.map((table) => table.archived);
    const pending = tables.filter(({ bytes }) => bytes > 0);
    const lags = pending.map((table) => mover?.lagMs(table) ?? this.#lagByBlocks(table));
    return {
      url: this.desk.plan.location.url,
      rows: sum(archived, 'rows'),
      bytes: sum(archived, 'bytes'),
      files: sum(archived, 'files'),
      pendingRows: sum(tables, 'rows') - sum(archived, 'rows'),
      pendingBytes: sum(tables, 'bytes'),
      lagMs: lags.reduce((most, lagMs) => Math.max(most, lagMs), 0),
    };
  }

  #isInDoubt(table: TableDefinition): boolean {
    const { plan, summaries, view } = this.desk;
    if (plan.isShared) return wasArchived(this.desk, table);
    if (summaries.seen(table.id) || this.#failed.has(table.id)) return false;
    if (!wasArchived(this.desk, table)) return false;
    // A writer surveys each table once anyway. Others go by the catalog, unless a crash outdated it.
    const where = "kind = 'purge' AND database = ? AND name = ?";
    return (
      this.isWritable ||
      view.query(
        (catalog) =>
          catalog.archivedRow(table.id).summary === null ||
          catalog.duties.select(where, table.database, table.name).length > 0,
      )
    );
  }

  #lagByBlocks(name: TableInfo): number {
    const { view, summaries } = this.desk;
    const table = findTable(view, name);
    if (!table) return 0;
    const blocks = new StoredTable(view, table).blocks();
    const atMs = writtenMs(view.refresh(), blocks, summaries.known(table.id).archivedSeq);
    return Math.max(Date.now() - (atMs ?? Infinity), 0);
  }
}
