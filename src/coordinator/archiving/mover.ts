/**
 * Decides when rows go to the archive, and sends them. It watches only the tables that hold blocks,
 * and looks at them only after a write, a chore or a shortage, or when a row comes of age.
 */
import { FlightrecError, toFlightrecError } from '../../store/error.js';
import { FIRST_DATA_BLOCK } from '../../store/format/layout.js';
import { describeStream, type StreamName, streamKey } from '../../store/names.js';
import type { Settings } from '../../store/options.js';
import { findTable, listTables } from '../../table/catalog.js';
import { StoredTable } from '../../table/stored-table.js';
import type { TableDefinition } from '../../table/types.js';
import type { ArchiveResult } from '../recorder.js';
import { type Backlog, bytesBetween, measure, writtenMs } from './backlog.js';
import { type Bench, idOf, START_DELAY_MS, survey } from './bench.js';
import { choreKey, LONGEST_TIMER_MS } from './chores.js';

/** However many writes there are, they bring no more than one look in this time. */
const LOOK_MS = 50;
/** When senders wait, this part of the share is cleared at least, so that the next need not. */
const CLEARED_SHARE = 1 / 8;

/** A table that holds blocks. Times are by `performance.now()`. */
interface Holder {
  table: TableDefinition;
  stored: StoredTable;
  /** Since when it has had something in the ring that is not on its way out. */
  sinceMs: number | undefined;
  lastWriteMs: number;
  /** The blocks below it have been given up and archived, and only wait for their release. */
  emptiedSeq: number;
  /** Whether its next move is to give up its open block too. */
  isToEmpty: boolean;
}

interface Measured extends Backlog {
  holder: Holder;
}

export class Mover {
  readonly #holders = new Map<string, Holder>();
  #timer: NodeJS.Timeout | undefined;
  #lookAtMs = Infinity;
  #isClosed = false;

  constructor(
    private readonly bench: Bench,
    private readonly settings: Settings,
    /** Blocks of the table may have come free of unarchived rows. */
    private readonly onEmptied: (table: TableDefinition) => void,
  ) {
    const { view, summaries } = bench;
    for (const table of listTables(view)) {
      const blocks = new StoredTable(view, table).blocks();
      if (blocks.refs.length === 0) continue;
      const atMs = writtenMs(view.refresh(), blocks, summaries.known(table.id).archivedSeq);
      const holder = this.#holderOf(table);
      holder.sinceMs = holder.lastWriteMs -= Math.max(Date.now() - (atMs ?? Infinity), 0);
    }
    if (this.#holders.size > 0) this.lookIn(START_DELAY_MS);
  }

  /** The ids of the tables whose rows cannot be moved, for a reason of their own. */
  get stuckIds(): string[] {
    const { troubles } = this.bench;
    if (troubles.message === undefined) return [];
    return [...this.#holders.values()].flatMap(({ table }) =>
      troubles.isLasting(choreKey('move', table)) ? table.id : [],
    );
  }

  /** How long the table's oldest unarchived row has waited, at most, if it has one. */
  lagMs(table: StreamName): number {
    const sinceMs = this.#holders.get(streamKey(table))?.sinceMs;
    return sinceMs === undefined ? 0 : Math.round(performance.now() - sinceMs);
  }

  /** Rows of the table have been written, or have become durable. */
  noteRows(table: TableDefinition): void {
    const holder = this.#holderOf(table);
    holder.lastWriteMs = performance.now();
    holder.sinceMs ??= holder.lastWriteMs;
    this.lookIn(LOOK_MS);
  }

  lookIn(delayMs: number): void {
    if (this.#isClosed || this.bench.plan.isHeld) return;
    const atMs = performance.now() + delayMs;
    if (atMs >= this.#lookAtMs || this.#holders.size === 0) return;
    clearTimeout(this.#timer);
    this.#lookAtMs = atMs;
    this.#timer = setTimeout(this.#look, Math.min(delayMs, LONGEST_TIMER_MS)).unref();
  }

  /** In the table's turn: archives all that was written so far, and gives up the open block. */
  async empty(table: TableDefinition): Promise<ArchiveResult> {
    const { troubles } = this.bench;
    const key = choreKey('move', table);
    try {
      const moved = await this.#empty(this.#holderOf(table));
      troubles.succeeded(key);
      return moved;
    } catch (error) {
      if (!this.#isClosed) troubles.failed(key, table, toFlightrecError(error));
      this.#plan(this.#holderOf(table), true);
      throw error;
    }
  }

  forget(table: StreamName): void {
    this.#holders.delete(streamKey(table));
    this.bench.chores.cancel('move', table);
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#timer);
  }

  #holderOf(table: TableDefinition): Holder {
    let holder = this.#holders.get(streamKey(table));
    if (holder?.table.id === table.id) return holder;
    const stored = new StoredTable(this.bench.view, table);
    const lastWriteMs = performance.now();
    holder = { table, stored, sinceMs: undefined, lastWriteMs, emptiedSeq: 0, isToEmpty: false };
    this.#holders.set(streamKey(table), holder);
    return holder;
  }

  #measure(holder: Holder): Measured {
    const { view, summaries } = this.bench;
    const blocks = holder.stored.blocks();
    const { archivedSeq } = summaries.known(holder.table.id);
    return { holder, ...measure(view.refresh(), blocks, archivedSeq) };
  }

  readonly #look = (): void => {
    this.#lookAtMs = Infinity;
    const { troubles } = this.bench;
    try {
      this.#choose();
      troubles.succeeded('look');
    } catch (error) {
      troubles.failed('look', { database: '', name: '' }, toFlightrecError(error));
      this.lookIn(troubles.retryAtMs('look') - performance.now());
    }
  };

  #choose(): void {
    const { plan, view, tables } = this.bench;
    const { live, ring } = view.refresh();
    const mostBlocks = Math.max(
      live.blockCount,
      Math.floor(this.settings.maxSize / ring.blockSize),
    );
    const share = Math.floor((mostBlocks - FIRST_DATA_BLOCK) * this.settings.maxTableShare);
    const all = [...this.#holders.values()].map((holder) => this.#measure(holder));
    const { waiting } = tables.space;
    const isCrowded = waiting > 0 || all.reduce((sum, { blocks }) => sum + blocks, 0) > share / 2;
    for (const { holder, blocks, endSeq, bytes, durableBytes } of all) {
      if (blocks === 0) this.#holders.delete(streamKey(holder.table));
      if (endSeq <= holder.emptiedSeq) holder.sinceMs = undefined;
      if (holder.sinceMs === undefined) continue;
      const dueInMs = holder.sinceMs + plan.afterMs - performance.now();
      // A table with little to move would only take another block, and make a tiny file.
      const isInTheWay = isCrowded && bytes >= ring.blockSize / 2;
      if (dueInMs <= 0 || isInTheWay || holder.isToEmpty) this.#plan(holder, true);
      else if (durableBytes >= plan.sizeBytes) this.#plan(holder, false);
      if (dueInMs > 0) this.lookIn(dueInMs);
    }
    if (waiting > 0) this.#makeRoom(all, Math.max(waiting, Math.floor(share * CLEARED_SHARE)));
  }

  /** Empties the quietest tables, until this many blocks are on their way out. */
  #makeRoom(all: Measured[], wanted: number): void {
    const isSound = ({ holder }: Measured): boolean =>
      !this.bench.troubles.has(choreKey('move', holder.table));
    const isLeaving = ({ holder }: Measured): boolean =>
      holder.isToEmpty || holder.sinceMs === undefined;
    const sound = all.filter(isSound).sort((a, b) => a.holder.lastWriteMs - b.holder.lastWriteMs);
    let leaving = sound.filter(isLeaving).reduce((sum, { blocks }) => sum + blocks, 0);
    for (const table of sound) {
      if (leaving >= wanted || isLeaving(table)) continue;
      this.#plan(table.holder, true);
      leaving += table.blocks;
    }
  }

  #plan(holder: Holder, isToEmpty: boolean): void {
    const { chores, turns, view } = this.bench;
    holder.isToEmpty ||= isToEmpty;
    // A look follows each chore, and sees whether another is called for.
    if (chores.has('move', holder.table)) return;
    chores.plan('move', holder.table, 0, () =>
      turns.run(holder.table, async () => {
        const table = findTable(view, holder.table);
        const current = table && this.#holderOf(table);
        if (current) await (current.isToEmpty ? this.#empty(current) : this.#moveDurable(current));
        else this.#holders.delete(streamKey(holder.table));
      }),
    );
  }

  async #moveDurable(holder: Holder): Promise<ArchiveResult> {
    const { durableSeq, endSeq } = this.#measure(holder);
    const startMs = performance.now();
    const moved = await this.#move(holder, durableSeq);
    // What stays behind was not yet durable, so it is no older than a sync interval.
    const restMs = durableSeq === endSeq ? startMs : startMs - this.settings.syncIntervalMs;
    if (moved.rows > 0) holder.sinceMs = Math.max(holder.sinceMs ?? restMs, restMs);
    return moved;
  }

  async #empty(holder: Holder): Promise<ArchiveResult> {
    const { troubles, tables } = this.bench;
    const { table } = holder;
    // If each failed attempt gave up a block, an outage would fill the share with empty ones.
    const isDoubtful = troubles.isOutage || troubles.has(choreKey('move', table));
    const first = isDoubtful ? await this.#moveDurable(holder) : { rows: 0, files: 0 };
    const startMs = performance.now();
    const toSeq = await tables.giveUpBlock(table);
    const rest = await this.#move(holder, toSeq);
    Object.assign(holder, { emptiedSeq: toSeq, sinceMs: startMs, isToEmpty: false });
    this.onEmptied(table);
    this.lookIn(0);
    return { rows: first.rows + rest.rows, files: first.files + rest.files };
  }

  async #move({ table, stored }: Holder, toSeq: number): Promise<ArchiveResult> {
    const { bench } = this;
    const moved = { rows: 0, files: 0 };
    if (!bench.summaries.seen(table.id)) await survey(bench, table);
    for (;;) {
      const fromSeq = bench.summaries.seen(table.id)?.archivedSeq ?? 0;
      const blocks = stored.blocks();
      if (bytesBetween(blocks, fromSeq, toSeq) === 0) return moved;
      // After a power cut, another frame could take the `seq` of one that was archived too soon.
      if (bench.view.refresh().firstUndurable(blocks) < toSeq) throw notMoved(table, 'durable');
      const filesBefore = bench.summaries.known(table.id).files;
      const { rows, summary } = await bench.link.run('archive', { table: idOf(table), toSeq });
      await bench.changed(table, summary);
      if (summary.archivedSeq <= fromSeq) throw notMoved(table, 'archived');
      moved.rows += rows;
      if (rows > 0) moved.files += Math.max(summary.files - filesBefore, Math.sign(summary.files));
    }
  }
}

function notMoved(table: StreamName, state: string): FlightrecError {
  return new FlightrecError(
    'UNAVAILABLE',
    `The last rows of the table ${describeStream(table)} are not yet ${state}. Try again.`,
  );
}
