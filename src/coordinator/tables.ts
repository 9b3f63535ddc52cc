import type { Batch } from '../arrow/types.js';
import { existingTable } from '../store/catalog/namespace.js';
import type { Engine } from '../store/engine.js';
import { FlightrecError } from '../store/error.js';
import { checkDatabase, checkTableName, type StreamName, streamKey } from '../store/names.js';
import { findTable, listTables } from '../table/catalog.js';
import type { ColumnLimits } from '../table/column-rules.js';
import { checkKey } from '../table/key.js';
import type { KeyClaim, ShapeRequest } from '../table/shape.js';
import type { TableDefinition, TableShape } from '../table/types.js';
import { WritePlanner } from '../table/write-plan.js';
import { APPEND, OpenTable, type TableArchive, type TableHost } from './open-table.js';
import { type SenderOpening, TableSender } from './table-sender.js';
import { TableSpace } from './table-space.js';
import type { Writers } from './writers.js';

export type { SenderMode } from './open-table.js';
export type { KeyedBatch, SenderOpening, TableSender } from './table-sender.js';

/**
 * Every change to tables, for all doors. A write goes from its `TableSender` through its name's
 * `OpenTable`, which checks it and commits a new shape, to that one's `TableFeed`, which orders it,
 * waits in `TableSpace` if it must, and hands it to a shard.
 */
export class Tables {
  readonly space: TableSpace;
  readonly #host: TableHost;
  readonly #open = new Map<string, OpenTable>();
  readonly #databaseChanges = new Set<Promise<unknown>>();
  #isClosed = false;

  constructor(engine: Engine, writers: Writers, limits: ColumnLimits, archive: TableArchive) {
    const { background, writable } = engine.writing;
    const { blockSize } = writable.ring;
    const space = (this.space = new TableSpace(background, archive, (message) => {
      queueMicrotask(() => engine.warn(message));
    }));
    const planner = new WritePlanner(limits, blockSize);
    const noteRows = (table: TableDefinition): void => archive.noteRows(table);
    const { view } = engine;
    this.#host = { view, background, writers, space, planner, blockSize, archive, noteRows };
  }

  get senderCount(): number {
    let count = 0;
    for (const { senders } of this.#open.values()) count += senders.size;
    return count;
  }

  async sender(name: StreamName, opening: SenderOpening = {}): Promise<TableSender> {
    if (this.mayBeElsewhere(name)) await this.lookFor();
    return this.openSender(name, opening);
  }

  /** As `sender`, at once. It costs no more than a look at the catalog. */
  openSender(name: StreamName, opening: SenderOpening): TableSender {
    const key = checkKey(opening.key);
    return this.#use(name, (open) => new TableSender(open, { ...opening, key }));
  }

  /** Whether another server may have made this table, with a key and types that bind this one too. */
  mayBeElsewhere({ name, database }: StreamName): boolean {
    this.#checkOpen();
    const { archive, view } = this.#host;
    return archive.mayHaveOthers && !findTable(view, checkTableName(name, database));
  }

  /** Takes such tables into the catalog, if the archive can be reached. */
  lookFor(): Promise<void> {
    return this.#host.archive.syncCatalog();
  }

  /** Throws what an append of this batch would be refused with. */
  check(name: StreamName, batch: Batch, claim: KeyClaim = {}): void {
    this.#use(name, (open) => open.plan({ ...claim, batch, needsTime: true }, APPEND));
  }

  /** False if a table was there and is kept. */
  async create(
    name: StreamName,
    shape: ShapeRequest,
    ifPresent: 'fail' | 'keep' | 'replace',
  ): Promise<boolean> {
    if (this.mayBeElsewhere(name)) await this.lookFor();
    return this.#inTurn(name, async (open) => {
      if (open.table && ifPresent === 'keep') return false;
      if (open.table && ifPresent === 'fail') throw existingTable(name);
      await open.define(this.#host.planner.newTable(name, shape));
      return true;
    });
  }

  /** False if there is no such table. Otherwise it resolves once the table's blocks are erased. */
  async drop(name: StreamName): Promise<boolean> {
    if (this.mayBeElsewhere(name)) await this.lookFor();
    return this.dropLocal(name);
  }

  /** As `drop`, for a table that the catalog has. */
  async dropLocal(name: StreamName): Promise<boolean> {
    return this.#inTurn(name, (open) => open.drop());
  }

  /** Drops a table that has no sender, if `isEmpty` says so. No row is accepted meanwhile. */
  async dropIfEmpty(name: StreamName, isEmpty: () => Promise<boolean>): Promise<boolean> {
    return this.#inTurn(name, async (open) => {
      const isIdle = open.senders.size === 0;
      return isIdle && (await isEmpty()) && open.drop();
    });
  }

  /**
   * Makes or grows a table to a shape that the archive has, unless that `isStale` by its turn.
   * Resolves to the table if it changed.
   */
  async adopt(
    name: StreamName,
    shape: TableShape,
    isStale: () => boolean,
  ): Promise<TableDefinition | undefined> {
    return this.#inTurn(name, async (open) => {
      if (isStale()) return undefined;
      const table = this.#host.planner.adopted(open.name, open.table, shape);
      if (table === open.table) return undefined;
      await open.define(table);
      return table;
    });
  }

  /** As `TableFeed.giveUpBlock`. It takes no turn, so the archiver can call it within its own. */
  giveUpBlock(table: TableDefinition): Promise<number> {
    const open = this.#open.get(streamKey(table));
    return (
      open?.feed.giveUpBlock(table) ?? this.#host.background.ask('retireTableBlocks', table.id)
    );
  }

  /** False if it existed. */
  async createDatabase(database: string): Promise<boolean> {
    this.#checkOpen();
    return this.#host.background.ask('createDatabase', checkDatabase(database));
  }

  /** False if it did not exist. */
  async dropDatabase(database: string, cascade: boolean): Promise<boolean> {
    this.#checkOpen();
    const change = this.#dropDatabase(checkDatabase(database), cascade);
    this.#databaseChanges.add(change);
    return change.finally(() => this.#databaseChanges.delete(change));
  }

  /**
   * Stores what senders have appended, except for rows that would have to wait for space. Resolves
   * to the first error, if a table could not be flushed.
   */
  async close(): Promise<PromiseRejectedResult | undefined> {
    this.#isClosed = true;
    this.space.close();
    const tables = [...this.#open.values()];
    const senders = tables.flatMap((open) => [...open.senders]);
    const [flushes] = await Promise.all([
      Promise.allSettled(senders.map((sender) => sender.abandon())),
      Promise.allSettled(this.#databaseChanges),
    ]);
    const releases = await Promise.allSettled(tables.map((open) => open.release()));
    // Rows that were never written are for their own append to report.
    const lost = flushes.filter((_, at) => senders[at].durable < senders[at].written);
    return [...lost, ...releases].find((result) => result.status === 'rejected');
  }

  /** Each table goes by a drop of its own, so a failure or a crash may leave some of them. */
  async #dropDatabase(database: string, cascade: boolean): Promise<boolean> {
    const { archive, background, view } = this.#host;
    await archive.syncCatalog();
    if (!(await background.ask('checkDatabaseDrop', database, cascade))) return false;
    for (const table of cascade ? listTables(view, database) : []) {
      await this.#inTurn(table, (open) => open.drop());
    }
    await background.ask('dropDatabase', database);
    this.space.wake();
    return true;
  }

  #checkOpen(): void {
    if (this.#isClosed) throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
  }

  #inTurn<T>(name: StreamName, work: (open: OpenTable) => Promise<T>): Promise<T> {
    return this.#use(name, (open) => open.inTurn(() => work(open)));
  }

  /** The name stays open afterwards only if `work` has given it a sender or a turn. */
  #use<T>({ name, database }: StreamName, work: (open: OpenTable) => T): T {
    this.#checkOpen();
    const checked = checkTableName(name, database);
    const key = streamKey(checked);
    let open = this.#open.get(key);
    if (!open) {
      const made = new OpenTable(this.#host, checked, () => {
        if (this.#open.get(key) === made) this.#open.delete(key);
      });
      this.#open.set(key, (open = made));
    }
    try {
      return work(open);
    } finally {
      open.checkUse();
    }
  }
}
