/**
 * Changes to the catalog's tables and databases. Each is one durable commit. A drop only marks its
 * table, which frees the name at once. The blocks are erased afterwards, and the mark goes last, so
 * whoever opens the store after a crash finishes the work.
 */
import type { Catalog } from '../catalog/catalog.js';
import {
  checkNameForTable,
  databaseNames,
  droppedTable,
  existingTable,
  frameStreams,
  liveTables,
} from '../catalog/namespace.js';
import type { StreamRow, TableRow } from '../catalog/schema.js';
import { FlightrecError, show } from '../error.js';
import type { BlockRef } from '../live/block-ref.js';
import { DEFAULT_DATABASE, streamOfTable } from '../names.js';
import type { BlockEditor } from './block-editor.js';
import type { Job } from './eraser.js';
import type { Leases } from './leases.js';
import type { Ledger } from './ledger.js';

export class Tables {
  readonly #catalog: Catalog;
  /** The rows that are marked, by id. */
  readonly #dropped: Map<string, TableRow>;

  constructor(
    private readonly ledger: Ledger,
    private readonly leases: Leases,
    private readonly editor: BlockEditor,
  ) {
    this.#catalog = ledger.catalog;
    this.#dropped = new Map(ledger.catalog.tables.select('dropped').map((row) => [row.id, row]));
  }

  create(row: TableRow, replacedId?: string): void {
    checkNameForTable(this.#catalog, row);
    const existing = this.#catalog.findTable(row);
    if (existing && existing.id !== replacedId) throw existingTable(row);
    this.#commit(existing ? [existing] : [], ({ tables }) => tables.put(row));
  }

  grow(row: TableRow): void {
    if (!this.#catalog.tableWithId(row.id)) throw droppedTable(row);
    this.#commit([], ({ tables }) => tables.put(row));
  }

  drop(id: string): void {
    const row = this.#catalog.tableWithId(id);
    if (row) this.#commit([row]);
  }

  /** Each turn starts from what is left, so several of these jobs can be under way at once. */
  *eraseDropped(): Job<void> {
    const { ledger } = this;
    for (const table of this.#dropped.values()) {
      let stream: StreamRow | undefined;
      const find = (): StreamRow | undefined => ledger.findStream(streamOfTable(table));
      while ((stream = find()) && !this.leases.streamIds.has(stream.id)) {
        ledger.index.refresh();
        // Oldest first: if the catalog is lost halfway, the rest cannot pass for the whole table.
        const ref = ledger.index.stream(stream.id).refs.at(0);
        if (!ref) break;
        this.editor.eraseDropped(this.#sealed(ref));
        yield;
      }
      const work = ({ tables, archived }: Catalog): void => {
        tables.remove('id = ?', table.id);
        archived.remove('id = ?', table.id);
      };
      if (!stream) ledger.commit({ work });
      else if (this.leases.streamIds.has(stream.id)) continue;
      else ledger.removeStream(stream, work);
      if (stream) this.leases.forget(stream.id);
      this.#dropped.delete(table.id);
    }
  }

  createDatabase(name: string): boolean {
    const isNew = !databaseNames(this.#catalog).includes(name);
    this.#commit([], ({ databases }) => databases.put({ name }));
    return isNew;
  }

  /** Throws if the database cannot be dropped. False if it does not exist. */
  checkDatabaseDrop(database: string, cascade: boolean): boolean {
    if (database === DEFAULT_DATABASE) throw cannotDrop(database, 'it always exists');
    if (!databaseNames(this.#catalog).includes(database)) return false;
    const tables = liveTables(this.#catalog, database);
    for (const stream of frameStreams(this.#catalog, database)) this.#checkUnused(stream);
    if (tables.length > 0 && !cascade) {
      const reason = `it has the table ${show(tables[0].name)}. Drop its tables, or add CASCADE`;
      throw cannotDrop(database, reason);
    }
    return true;
  }

  /** Its tables must have been dropped, since each may have an archive to deal with first. */
  dropDatabase(database: string): void {
    const { ledger } = this;
    this.checkDatabaseDrop(database, false);
    for (const stream of frameStreams(this.#catalog, database)) {
      for (const ref of [...ledger.index.stream(stream.id).refs]) {
        this.editor.eraseBlock(this.#sealed(ref), 'deleted');
      }
      ledger.commit({
        stream: { ...ledger.stream(stream.id), nextSeq: 0, listed: 0 },
        work: (catalog) => catalog.clearHistory(stream.id),
      });
    }
    this.#commit([], ({ databases, rollups, rollupRuns }) => {
      databases.remove('name = ?', database);
      for (const table of [rollups, rollupRuns]) table.remove('database = ?', database);
    });
  }

  /** Recordings are never dropped by the way. */
  #checkUnused({ id, database, name }: StreamRow): void {
    if (this.leases.streamIds.has(id)) {
      throw cannotDrop(database, `its stream ${show(name)} has a writer. Close that first`);
    }
    if (this.ledger.index.stream(id).refs.some((ref) => ref.tally.frames > 0)) {
      throw cannotDrop(database, `its stream ${show(name)} holds frames. Delete those first`);
    }
  }

  /** The block's stream must have no writer. */
  #sealed(ref: BlockRef): BlockRef {
    if (!ref.sealed) this.leases.seal(this.leases.isParked(ref) ? [ref] : []);
    return ref;
  }

  #commit(drop: TableRow[], change?: (catalog: Catalog) => void): void {
    const work = (catalog: Catalog): void => {
      for (const row of drop) {
        catalog.tables.put({ ...row, dropped: 1 });
        catalog.duties.remove(
          "kind = 'drop' AND database = ? AND name = ?",
          row.database,
          row.name,
        );
      }
      change?.(catalog);
    };
    this.ledger.commit({ work }, true);
    for (const row of drop) this.#dropped.set(row.id, row);
  }
}

function cannotDrop(database: string, reason: string): FlightrecError {
  return new FlightrecError(
    'FAILED_PRECONDITION',
    `The database ${database} cannot be dropped: ${reason}.`,
  );
}
