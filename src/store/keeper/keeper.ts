/**
 * All the work on a store that may wait for SQLite or the disk, short of routine flushes: it grants
 * streams, prepares and recycles blocks, and carries out deletes, holds, policies and changes to
 * tables. One thread runs it, so none of these can race another. Its public methods are what other
 * threads can call.
 */
import { Catalog } from '../catalog/catalog.js';
import { unknownStream } from '../catalog/namespace.js';
import type { DutyRow, RollupRow, RollupRunRow, TableRow } from '../catalog/schema.js';
import type { Disk } from '../disk.js';
import { toFlightrecError } from '../error.js';
import type { FileHeader } from '../format/file-header.js';
import { BlockIndex } from '../live/block-index.js';
import { Pace, Word } from '../live/control.js';
import { type LiveHandle, LiveTable, State } from '../live/live-table.js';
import type { StreamName } from '../names.js';
import type { Settings } from '../options.js';
import type { HoldRequest, RangeRequest } from '../requests.js';
import { Ring, type RingHandle } from '../ring.js';
import type { Hold, Limits, Policy } from '../types.js';
import type { Lease } from '../write/appender.js';
import { Flusher } from '../write/flusher.js';
import { Rounds } from '../write/rounds.js';
import { BlockEditor } from './block-editor.js';
import { Eraser, type Job } from './eraser.js';
import { Holds } from './holds.js';
import { Leases } from './leases.js';
import { Ledger } from './ledger.js';
import { Policies } from './policies.js';
import { Pools } from './pools.js';
import { Recycler } from './recycler.js';
import { Releases } from './releases.js';
import { Rollups } from './rollups.js';
import { Shares } from './shares.js';
import { Space } from './space.js';
import { Tables } from './tables.js';

/** A recovered store that is open for writing, in a form that can be sent to a thread. */
export interface StoreHandle {
  directory: string;
  ring: RingHandle;
  live: LiveHandle;
  liveFd: number;
  header: FileHeader;
  settings: Settings;
}

export class Keeper {
  readonly #rounds: Rounds;
  readonly #ledger: Ledger;
  readonly #space: Space;
  readonly #leases: Leases;
  readonly #policies: Policies;
  readonly #holds: Holds;
  readonly #recycler: Recycler;
  readonly #pools: Pools;
  readonly #eraser: Eraser;
  readonly #shares: Shares;
  readonly #tables: Tables;
  readonly #releases: Releases;
  readonly #rollups: Rollups;
  /** The erasing that no caller waits for. */
  #chores: Job<void> | undefined;

  constructor(handle: StoreHandle, disk: Disk, warn: (message: string) => void) {
    const { settings } = handle;
    const rounds = (this.#rounds = new Rounds(
      new Ring(handle.ring),
      new LiveTable(handle.live),
      disk,
    ));
    const index = new BlockIndex(rounds.ring, rounds.live);
    index.refresh();
    const flusher = new Flusher(rounds, index);
    const ledger = (this.#ledger = new Ledger(Catalog.open(handle.directory, disk), index));
    const space = (this.#space = new Space(
      rounds,
      handle.liveFd,
      handle.header,
      settings.maxSize,
      warn,
    ));
    const leases = (this.#leases = new Leases(ledger, rounds, flusher, space));
    const policies = (this.#policies = new Policies(ledger));
    const shares = (this.#shares = new Shares(leases, space, settings, rounds.ring.blockSize));
    const holds = (this.#holds = new Holds(ledger, policies, () => shares.pinnable(), warn));
    this.#recycler = new Recycler(ledger, leases, policies, holds, space);
    this.#pools = new Pools(ledger, leases, space, settings.recycle ? this.#recycler : undefined);
    const editor = new BlockEditor(ledger, rounds, (block) => space.give(block));
    this.#eraser = new Eraser(ledger, leases, policies, holds, flusher, editor);
    this.#tables = new Tables(ledger, leases, editor);
    this.#releases = new Releases(ledger, leases, editor);
    this.#rollups = new Rollups(ledger);
    this.#chores = this.#finishErasing();
  }

  /** Does what writers are waiting for, and a little more. True if it has more to do at once. */
  step(): boolean {
    return this.#guarded(() => {
      this.#recycler.enforceMaxBytes();
      const hasMore = this.#pools.topUp();
      const chores = this.#chores;
      this.#chores = undefined;
      if (chores && !chores.next().done) this.#chores = chores;
      return hasMore || this.#chores !== undefined;
    });
  }

  /** The work that the clock brings, about once a second. `step` must follow. */
  tick(): void {
    this.#guarded(() => {
      const isStalled = this.#rounds.live.control.stall() !== undefined;
      if (isStalled || this.#ledger.unrecorded().length > 0) this.#ledger.commit({});
      this.#holds.update();
      this.#chores ??= this.#doChores();
      return false;
    });
  }

  lease(stream: StreamName): Lease {
    this.#begin();
    const lease = this.#leases.grant(stream);
    this.step();
    return lease;
  }

  endLease(streamId: number, wasKilled: boolean): void {
    this.#ledger.index.refresh();
    this.#leases.end(streamId, wasKilled);
  }

  delete(request: RangeRequest): Job<number> {
    const id = this.#streamId(request.stream);
    return this.#eraser.delete(this.#ledger.index.stream(id), request, () =>
      this.#holds.checkDelete(id, request),
    );
  }

  hold(request: HoldRequest): Hold {
    this.#streamId(request.stream);
    return this.#holds.add(request);
  }

  release(id: string): void {
    this.#begin();
    this.#holds.update();
    this.#holds.release(id);
    this.#holds.update();
  }

  policy(scope: StreamName, change: Partial<Limits>): Policy {
    this.#begin();
    this.#holds.update();
    const reservable = this.#shares.pinnable() - this.#holds.blocks.size;
    const policy = this.#policies.change(scope, change, reservable);
    this.step();
    return policy;
  }

  resize(size: number): number {
    this.#begin();
    return this.#space.resize(size);
  }

  /** It takes the place of the table `replacedId`, if given, in the same commit. */
  createTable(row: TableRow, replacedId?: string): void {
    this.#begin();
    this.#tables.create(row, replacedId);
  }

  growTable(row: TableRow): void {
    this.#begin();
    this.#tables.grow(row);
  }

  dropTable(id: string): void {
    this.#begin();
    this.#tables.drop(id);
  }

  /** Erases the blocks of the dropped tables whose writers have left. */
  eraseDropped(): Job<void> {
    this.#begin();
    return this.#tables.eraseDropped();
  }

  /** No later writer adds to a table's blocks below `seq`, by default its end. Returns that `seq`. */
  retireTableBlocks(id: string, seq?: number): number {
    this.#begin();
    return this.#releases.retire(id, seq);
  }

  /** The archive has the table's frames below `seq`. Blocks that hold no others are erased. */
  releaseTable(id: string, seq: number): Job<void> {
    this.#begin();
    return this.#releases.release(id, seq);
  }

  noteArchive(id: string, summary: string): void {
    this.#begin();
    this.#releases.note(id, summary);
  }

  addDuty(row: DutyRow): void {
    this.#begin();
    this.#ledger.commit({ work: ({ duties }) => duties.put(row) }, true);
  }

  removeDuty({ kind, database, name }: DutyRow): void {
    this.#begin();
    const where = 'kind = ? AND database = ? AND name = ?';
    this.#ledger.commit({ work: ({ duties }) => duties.remove(where, kind, database, name) });
  }

  /**
   * Lets a table's writer open one more block, at or after `seq`. Otherwise it says why not.
   * `stuckIds` are other tables, which cannot be archived.
   */
  claimTableBlock(streamId: number, seq: number, stuckIds: string[] = []): { obstacle?: string } {
    this.#begin();
    this.#holds.update();
    const pinned = this.#holds.blocks.size + this.#policies.reservedBlocks();
    const obstacle = this.#shares.obstacleToTables(pinned, this.#releases.countBlocks(stuckIds));
    if (obstacle === undefined) this.#leases.promiseBlock(streamId, seq);
    return { obstacle };
  }

  /** False if it existed. */
  createDatabase(database: string): boolean {
    this.#begin();
    return this.#tables.createDatabase(database);
  }

  /** Throws if the database cannot be dropped. False if it does not exist. */
  checkDatabaseDrop(database: string, cascade: boolean): boolean {
    this.#begin();
    return this.#tables.checkDatabaseDrop(database, cascade);
  }

  /** It must have no tables left. */
  dropDatabase(database: string): void {
    this.#begin();
    this.#tables.dropDatabase(database);
  }

  saveRollup(row: RollupRow): void {
    this.#begin();
    this.#rollups.save(row);
  }

  /** False, and no change, if the rollup has been removed. */
  updateRollup(row: RollupRow, run?: Pick<RollupRunRow, 'record'>): boolean {
    this.#begin();
    return this.#rollups.update(row, run?.record);
  }

  /** False if there was none. */
  removeRollup(name: StreamName): boolean {
    this.#begin();
    return this.#rollups.remove(name);
  }

  /** Seals every block, so that the next open has none to scan. No writer may be at work. */
  close(): void {
    const ledger = this.#ledger;
    const { live, ring } = this.#rounds;
    try {
      if (live.control.failure()) return;
      ledger.index.refresh();
      this.#leases.seal(
        [...ledger.index.unsealed].filter(({ number }) => live.state(number) === State.OPEN),
      );
      const vacate = [...ledger.openBlocks.values()]
        .filter(({ block, erasing }) => !erasing && live.state(block) === State.READY)
        .map(({ block }) => block);
      // Their old headers must be gone for good, or a rebuilt catalog would take them back in.
      live.control.locked(() =>
        this.#rounds.flush(vacate.map((block) => ring.headerExtent(block))),
      );
      // Every frame is durable by now. If this commit fails, the next open scans a few blocks.
      this.#guarded(() => {
        ledger.commit({ vacate }, true);
        return false;
      });
    } finally {
      ledger.catalog.close();
    }
  }

  /** Finishes the drops and releases that a crash or an error cut short. */
  *#finishErasing(): Job<void> {
    yield* this.#tables.eraseDropped();
    yield* this.#releases.eraseReleased();
  }

  *#doChores(): Job<void> {
    yield* this.#finishErasing();
    yield* this.#eraser.expire();
  }

  #begin(): void {
    this.#rounds.live.control.throwIfFailed();
    this.#ledger.index.refresh();
  }

  #streamId(stream: StreamName): number {
    this.#begin();
    const row = this.#ledger.findStream(stream);
    if (row?.listed) return row.id;
    throw unknownStream(this.#ledger.catalog, stream);
  }

  /** Background work has no caller to throw to: its errors go to health, and to waiting writers. */
  #guarded(work: () => boolean): boolean {
    const { control } = this.#rounds.live;
    if (control.failure()) return false;
    try {
      this.#ledger.index.refresh();
      return work();
    } catch (cause) {
      const error = toFlightrecError(cause, `Cannot maintain ${this.#rounds.ring.handle.path}`);
      this.#ledger.setStall(error);
      for (const pace of Object.values(Pace)) {
        this.#pools.refuse(error, pace, control.load(Word.ASKED + pace));
      }
      return false;
    }
  }
}
