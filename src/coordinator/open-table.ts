import { checkNameForTable, droppedTable, existingTable } from '../store/catalog/namespace.js';
import { FlightrecError } from '../store/error.js';
import { describeStream, type StreamName } from '../store/names.js';
import type { StoreView } from '../store/read/store-view.js';
import { findTable, toTableRow } from '../table/catalog.js';
import { checkKeyClaim, type KeyClaim } from '../table/shape.js';
import type { TableDefinition } from '../table/types.js';
import type { WritePlan, WritePlanner, WriteRequest } from '../table/write-plan.js';
import type { Progress } from './recorder.js';
import { type FeedHost, type RowSource, TableFeed } from './table-feed.js';
import type { Relief } from './table-space.js';

/**
 * How long a table keeps its writer after its last sender. A request that follows within this time
 * needs no lease, and adds to the same segment.
 */
const LINGER_MS = 30_000;

/** What a sender's first batch does, by whether the table exists. */
export interface SenderMode {
  ifAbsent: 'create' | 'fail';
  ifPresent: 'append' | 'fail' | 'replace';
  /** Whether a table that the sender makes must have a time column. */
  needsTime: boolean;
}

export const APPEND: SenderMode = { ifAbsent: 'create', ifPresent: 'append', needsTime: true };

/** A sender, as its table sees it. */
export interface Member extends RowSource, Readonly<Progress> {
  abandon(): Promise<void>;
}

/** The steps of a drop that are the table's own. */
export interface Dropping {
  /** Resolves to the `seq` at which the table ends. No row is written from then on. */
  stopRows: () => Promise<number>;
  /** Drops the table from the catalog. */
  commit: () => Promise<void>;
}

/** The archive, as tables see it. */
export interface TableArchive extends Relief {
  noteRows(table: TableDefinition): void;
  /** Empties the table's archive and then commits, with no other job on the table in between. */
  drop(table: TableDefinition, dropping: Dropping): Promise<void>;
  /** Removes the files that a drop has left, unless a query may be reading them. */
  settle(name: StreamName): Promise<void>;
  /** Whether the archive may have tables that the catalog lacks. */
  readonly mayHaveOthers: boolean;
  /** Takes those into the catalog. */
  syncCatalog(): Promise<void>;
}

export interface TableHost extends FeedHost {
  view: StoreView;
  archive: TableArchive;
  planner: WritePlanner;
}

/**
 * One name, for as long as it is in use, and the table that has it, if one does. Whatever depends
 * on the definition, or changes it, takes a turn here. No turn waits for space, so a table whose
 * senders are waiting can still be dropped.
 */
export class OpenTable {
  readonly senders = new Set<Member>();
  readonly feed: TableFeed;
  #table: TableDefinition | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #turns = 0;
  /** Whether the feed may have a writer. */
  #isFeeding = false;
  #linger: NodeJS.Timeout | undefined;

  constructor(
    private readonly host: TableHost,
    readonly name: StreamName,
    private readonly onUnused: () => void,
  ) {
    this.#table = findTable(host.view, name);
    this.feed = new TableFeed(host, (error) => this.#failSenders(error));
  }

  get table(): TableDefinition | undefined {
    return this.#table;
  }

  inTurn<T>(work: () => Promise<T>): Promise<T> {
    this.#turns++;
    const result = this.#lastTurn.then(work).finally(() => {
      this.#turns--;
      this.checkUse();
    });
    this.#lastTurn = result.catch(() => undefined);
    return result;
  }

  /** Starts the wait for the next sender, or lets the name go if there is nothing to keep. */
  checkUse(): void {
    if (this.#isInUse()) return;
    clearTimeout(this.#linger);
    if (!this.#isFeeding) this.onUnused();
    else {
      this.#linger = setTimeout(() => {
        if (!this.#isInUse()) this.release().catch(() => undefined);
      }, LINGER_MS).unref();
    }
  }

  /** Flushes, and closes the table's writer. Senders stay open, and their next rows open another. */
  release(): Promise<void> {
    return this.inTurn(() => this.#releaseFeed());
  }

  /** Throws what a sender's first batch would meet, whatever its columns. */
  checkOpening(mode: SenderMode, claim: KeyClaim): void {
    const table = this.#target(mode);
    if (table) checkKeyClaim(table, claim);
  }

  /** Changes nothing. */
  plan(request: WriteRequest, mode: SenderMode): WritePlan {
    return this.host.planner.plan(this.name, this.#target(mode), request);
  }

  /** In a turn: makes `table` the table of this name. `sender` outlives a table that it replaces. */
  async define(table: TableDefinition, sender?: RowSource): Promise<void> {
    const [before, row] = [this.#table, toTableRow(table)];
    const { background } = this.host;
    if (before && before.id !== table.id) {
      await this.#end(before, () => background.ask('createTable', row, before.id), table, sender);
      return;
    }
    await background.ask(before ? 'growTable' : 'createTable', row);
    this.#table = table;
  }

  /** In a turn, after `define` if the plan calls for that. */
  send(sender: RowSource, plan: WritePlan): void {
    this.#isFeeding = true;
    this.feed.push(sender, plan);
  }

  /** In a turn. False if there is no table. */
  async drop(): Promise<boolean> {
    const table = this.#table;
    if (table) await this.#end(table, () => this.host.background.ask('dropTable', table.id));
    return table !== undefined;
  }

  #isInUse(): boolean {
    return this.senders.size + this.#turns > 0;
  }

  /** The table that a write adds to. Undefined if it makes one. */
  #target({ ifAbsent, ifPresent }: SenderMode): TableDefinition | undefined {
    if (this.#table) {
      if (ifPresent === 'fail') throw existingTable(this.name);
      return ifPresent === 'append' ? this.#table : undefined;
    }
    this.host.view.query((catalog) => checkNameForTable(catalog, this.name));
    if (ifAbsent === 'create') return undefined;
    throw new FlightrecError(
      'NOT_FOUND',
      `There is no table ${describeStream(this.name)}. Create it first.`,
    );
  }

  /** If the archive refuses, nothing has changed, and the table's senders go on. */
  async #end(
    table: TableDefinition,
    commit: () => Promise<void>,
    successor?: TableDefinition,
    survivor?: RowSource,
  ): Promise<void> {
    let resume: (() => void) | undefined;
    const stopRows = (): Promise<number> => {
      resume = this.feed.hold();
      return this.feed.giveUpBlock(table);
    };
    try {
      await this.host.archive.drop(table, { stopRows, commit });
      this.#table = successor;
      this.#failSenders(droppedTable(this.name), survivor);
    } finally {
      resume?.();
    }
    // The drop stands whatever happens here: the keeper and the archiver go on by themselves.
    await this.#releaseFeed().catch(() => undefined);
    await this.host.background.ask('eraseDropped').catch(() => undefined);
    this.host.space.wake();
    await this.host.archive.settle(this.name).catch(() => undefined);
  }

  async #releaseFeed(): Promise<void> {
    this.#isFeeding = false;
    await this.feed.release();
  }

  #failSenders(error: FlightrecError, survivor?: RowSource): void {
    for (const sender of this.senders) if (sender !== survivor) sender.fail(error);
  }
}
