import { availableParallelism } from 'node:os';
import type { Arguments, Method, Result } from '../store/background/messages.js';
import type { Engine, Seams } from '../store/engine.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import { framesOf } from '../store/frames.js';
import { type Control, Signal } from '../store/live/control.js';
import type { StreamName } from '../store/names.js';
import { checkInteger, checkKeys, STORE_OPTION_KEYS } from '../store/options.js';
import { Cursor } from '../store/read/cursor.js';
import {
  describeOneStream,
  describeStore,
  describeStreams,
  healthOf,
} from '../store/read/listings.js';
import { listHolds, readPolicy } from '../store/read/retention.js';
import { listSpans } from '../store/read/spans.js';
import type { StoreView } from '../store/read/store-view.js';
import * as requests from '../store/requests.js';
import { Store } from '../store/store.js';
import type * as T from '../store/types.js';
import { parseSize } from '../store/units.js';
import { findTable } from '../table/catalog.js';
import type { TableDefinition } from '../table/types.js';
import { Archiver } from './archiving/archiver.js';
import { ARCHIVE_KEYS, type ArchiveOptions } from './archiving/options.js';
import { parseArchiveScope } from './archiving/requests.js';
import { countExpiring, countRange, deleteRange } from './archiving/row-ranges.js';
import { openSite, processData, type Site } from './archiving/site.js';
import { Ingester } from './ingest/ingester.js';
import type { IngestRequest, IngestResult } from './ingest/types.js';
import { LIMIT_KEYS, type LimitOptions, type Limits, parseLimits } from './limits.js';
import { Readers } from './readers.js';
import type * as R from './recorder.js';
import { type Clock, SYSTEM_CLOCK } from './rollups/clock.js';
import { parseRollup, parseRun, parseSave } from './rollups/requests.js';
import { Rollups } from './rollups/rollups.js';
import { describeRollups, rollupHistory, Shelf } from './rollups/shelf.js';
import type { ShardWriter } from './shard-writer.js';
import { Statements } from './statements.js';
import { parseTableWriter, parseWrite } from './table-requests.js';
import { openTableWriter, writeTable } from './table-writer.js';
import { Tables } from './tables.js';
import { TaskPool } from './task-pool.js';
import { Writers } from './writers.js';

export interface CoordinatorOptions extends T.StoreOptions, LimitOptions, ArchiveOptions {
  /** The most threads that write. The core count by default, and at least 4. */
  maxShards?: number;
}

/** @internal */
export const COORDINATOR_OPTION_KEYS = [
  ...STORE_OPTION_KEYS,
  'maxShards',
  ...LIMIT_KEYS,
  ...ARCHIVE_KEYS,
];

/** A store whose writers run on shard threads. `docs/library.md` describes each call. */
export class Coordinator implements R.Recorder {
  /** @internal */
  readonly limits: Limits;
  /** @internal */
  readonly statements: Statements;
  /** @internal */
  readonly archiver: Archiver;
  readonly #site: Site;
  readonly #engine: Engine;
  readonly #readers: Readers;
  readonly #writers: Writers | undefined;
  readonly #tables: Tables | undefined;
  readonly #ingester: Ingester | undefined;
  readonly #tasks: TaskPool;
  readonly #healthListeners = new Set<(health: T.Health) => void>();
  #rollups: Rollups | undefined;
  #closed: Promise<void> | undefined;
  #isWatching = true;

  private constructor(directory: string, options: CoordinatorOptions, seams: Seams) {
    checkKeys(options, COORDINATOR_OPTION_KEYS);
    const { maxShards = Math.max(availableParallelism(), 4) } = options;
    checkInteger(maxShards, 'maxShards', 1);
    const limits = (this.limits = parseLimits(options));
    const storeOptions = Object.fromEntries(STORE_OPTION_KEYS.map((key) => [key, options[key]]));
    const site = (this.#site = openSite(directory, storeOptions, options, seams));
    const { engine, plan } = site;
    const data = processData(site, limits);
    this.#engine = engine;
    this.#readers = new Readers(engine.view, !engine.isWritable);
    this.#tasks = new TaskPool(engine.directory);
    const earlierQueries = (): Promise<void> => this.statements.earlier();
    const archiver = (this.archiver = new Archiver({ engine, plan, data, earlierQueries }));
    this.statements = new Statements(engine, data, {
      tables: () => this.tableSet,
      deleteRows: (table, statement, signal) => archiver.deleteRows(table, statement, signal),
      syncCatalog: () => archiver.syncCatalog(),
    });
    if (!engine.isWritable) return;
    this.#writers = new Writers(engine, this.#readers, maxShards, this.#offerSpace);
    this.#tables = new Tables(engine, this.#writers, limits, archiver);
    this.#ingester = new Ingester(this.#tables, limits, engine.writing.writable.ring.blockSize);
    void this.#watchFlushes(engine.writing.writable.live.control);
  }

  /** Once it has had a writer, a coordinator keeps the process alive until it is closed. */
  static open(directory: string, options: CoordinatorOptions = {}): Promise<Coordinator> {
    return Coordinator.openWith({}, directory, options);
  }

  /** @internal */
  static async openWith(
    { clock = SYSTEM_CLOCK, ...seams }: Seams & { clock?: Clock },
    directory: string,
    options: CoordinatorOptions = {},
  ): Promise<Coordinator> {
    const coordinator = new Coordinator(directory, options, seams);
    try {
      if (coordinator.#tables) await coordinator.archiver.start(coordinator.#tables);
      if (coordinator.#tables && !coordinator.isReader) coordinator.#startRollups(clock);
      return coordinator;
    } catch (error) {
      await coordinator.close().catch(() => undefined);
      throw error;
    }
  }

  /** As `Store.verify`, and the archive too. It can run beside a writer. */
  static async verify(
    directory: string,
    options: ArchiveOptions & T.ProgressOption = {},
  ): Promise<T.Report> {
    checkKeys(options, [...ARCHIVE_KEYS, 'onProgress']);
    const { onProgress, ...archive } = options;
    let coordinator;
    try {
      // What an open would warn of is in the report.
      coordinator = await Coordinator.open(directory, {
        ...archive,
        readOnly: true,
        onWarning() {},
      });
    } catch (error) {
      if (toFlightrecError(error).code !== 'DATA_LOSS') throw error;
      const report = Store.verify(directory, { onProgress });
      if (report.damage.length > 0) return report;
      return { ...report, damage: [{ part: 'archive', message: (error as Error).message }] };
    }
    try {
      return await coordinator.verify({ onProgress });
    } finally {
      await coordinator.close();
    }
  }

  /** @internal */
  get isReader(): boolean {
    return this.#site.plan.isReader;
  }

  /** @internal */
  get tableSet(): Tables {
    this.#checkWritable();
    if (this.#tables) return this.#tables;
    throw readOnly();
  }

  /** @internal */
  findTable(name: StreamName): TableDefinition | undefined {
    return findTable(this.#engine.view, name);
  }

  async writer(stream: string, options: R.AsyncWriterOptions = {}): Promise<ShardWriter> {
    const request = requests.parseWriter(stream, options, ['onProgress']);
    this.#checkWritable();
    if (!this.#writers) throw readOnly();
    return this.#writers.open(request, options.onProgress);
  }

  async *read(stream: string, options: R.FollowOptions = {}): AsyncGenerator<T.Frame, void> {
    for await (const batch of this.readBatches(stream, options)) yield* framesOf(batch);
  }

  readBatches(stream: string, options: R.FollowOptions = {}): AsyncGenerator<T.FrameBatch, void> {
    return this.#readers.read(stream, options);
  }

  /** @internal */
  cursor(stream: StreamName): Cursor {
    this.#checkOpen();
    return new Cursor(this.#engine.view, stream);
  }

  streams(options: T.DatabaseOption = {}): Promise<T.StreamInfo[]> {
    return this.#look((view) => describeStreams(view, requests.parseDatabase(options)));
  }

  stream(stream: string, options: T.DatabaseOption = {}): Promise<T.StreamInfo> {
    return this.#look((view) => describeOneStream(view, requests.parseStream(stream, options)));
  }

  segments(stream: string, options: T.RangeOptions = {}): Promise<T.Span[]> {
    return this.#look((view) => listSpans(view, requests.parseStreamRange(stream, options)));
  }

  async write(table: string, data: R.TableData, options: R.TableOptions = {}): Promise<number> {
    return writeTable(this.tableSet, parseWrite(table, options), data);
  }

  async tableWriter(table: string, options: R.TableWriterOptions = {}): Promise<R.TableWriter> {
    return openTableWriter(this.tableSet, parseTableWriter(table, options));
  }

  /** @internal */
  async ingest(request: IngestRequest): Promise<IngestResult> {
    this.#checkWritable();
    if (!this.#ingester) throw readOnly();
    return this.#ingester.ingest(request);
  }

  async tables(options: T.DatabaseOption = {}): Promise<R.TableInfo[]> {
    this.#checkOpen();
    return this.archiver.describeTables(requests.parseDatabase(options));
  }

  sql(statement: string, options?: R.SqlOptions): Promise<R.SqlResult> {
    return this.statements.sql(statement, options);
  }

  async archive(scope: R.TableScope = {}): Promise<R.ArchiveResult> {
    this.#checkOpen();
    return this.archiver.archive(parseArchiveScope(scope));
  }

  async compact(scope: R.TableScope = {}): Promise<R.CompactResult> {
    this.#checkOpen();
    return this.archiver.compact(parseArchiveScope(scope));
  }

  async delete(stream: string, options: T.RangeOptions): Promise<number> {
    const request = requests.parseDelete(stream, options);
    this.#checkWritable();
    const table = await this.archiver.tableNamed(request.stream);
    return table ? deleteRange(this.statements, table, request) : this.#ask('delete', request);
  }

  async previewDelete(stream: string, options: T.RangeOptions): Promise<number> {
    const request = requests.parseDelete(stream, options);
    const table = await this.archiver.tableNamed(request.stream);
    if (table) return countRange(this.statements, table, request);
    return listSpans(this.#engine.view, request).reduce((sum, { frames }) => sum + frames, 0);
  }

  async hold(stream: string, options: T.HoldOptions): Promise<T.Hold> {
    return this.#ask('hold', requests.parseHold(stream, options));
  }

  holds(scope: T.PolicyScope = {}): Promise<T.Hold[]> {
    return this.#look((view) => listHolds(view, requests.parseScope(scope)));
  }

  async release(id: string): Promise<void> {
    return this.#ask('release', requests.parseHoldId(id));
  }

  async policy(scope: T.PolicyScope = {}, change: T.PolicyChange = {}): Promise<T.Policy> {
    const [parsed, limits] = [requests.parseScope(scope), requests.parsePolicyChange(change)];
    if (Object.keys(limits).length === 0) return readPolicy(this.#engine.view, parsed);
    const policy = await this.#ask('policy', parsed, limits);
    if (limits.maxAge !== undefined && !this.#closed) await this.archiver.applyPolicy(parsed);
    return policy;
  }

  async previewPolicy(scope: T.PolicyScope = {}, change: T.PolicyChange = {}): Promise<R.Expiry[]> {
    const [parsed, limits] = [requests.parseScope(scope), requests.parsePolicyChange(change)];
    await this.archiver.syncCatalog();
    return countExpiring(this.#engine.view, this.statements, parsed, limits);
  }

  async saveRollup(name: string, options: R.RollupOptions): Promise<R.Rollup> {
    return this.#rollupSet().save(parseSave(name, options));
  }

  rollups(options: T.DatabaseOption = {}): Promise<R.Rollup[]> {
    return this.#look((view) => describeRollups(view, requests.parseDatabase(options)));
  }

  async removeRollup(name: string, options: T.DatabaseOption = {}): Promise<void> {
    return this.#rollupSet().remove(parseRollup(name, options));
  }

  async runRollup(name: string, options: R.RollupRunOptions = {}): Promise<R.RollupRun> {
    return this.#rollupSet().run(parseRun(name, options));
  }

  rollupHistory(name: string, options: T.DatabaseOption = {}): Promise<R.RollupRun[]> {
    return this.#look((view) => rollupHistory(view, parseRollup(name, options)));
  }

  async resize(size: T.Size): Promise<number> {
    return this.#ask('resize', parseSize(size, 'size'));
  }

  async verify(options: T.ProgressOption = {}): Promise<T.Report> {
    this.#checkOpen();
    const report = (await this.#tasks.run({ kind: 'verify' }, options)) as T.Report;
    return this.archiver.verify(report);
  }

  /** Copies the store, as it is now, into a new or empty directory. */
  async backup(destination: string, options: T.ProgressOption = {}): Promise<T.BackupResult> {
    if (this.isReader) this.#checkWritable();
    this.#checkOpen();
    const task = { kind: 'backup', destination, archive: this.#site.plan.location } as const;
    return (await this.#tasks.run(task, options)) as T.BackupResult;
  }

  async stats(): Promise<R.Stats> {
    this.#checkOpen();
    const tables = await this.archiver.describeTables(undefined, false);
    const none = { frames: 0, bytes: 0 };
    const writers = this.#writers;
    const [total, rate] = [
      writers?.throughput.total ?? none,
      writers?.throughput.perSecond() ?? none,
    ];
    return this.#look((view) => ({
      ...describeStore(view),
      framesWritten: total.frames,
      bytesWritten: total.bytes,
      framesPerSecond: rate.frames,
      bytesPerSecond: rate.bytes,
      writers: (writers?.frameWriters ?? 0) + (this.#tables?.senderCount ?? 0),
      readers: this.#readers.size,
      shards: writers?.shards.stats() ?? [],
      tables,
      archive: this.archiver.stats(tables),
    }));
  }

  health(): T.Health {
    if (this.#closed) return { ok: false, error: 'The store is closed.' };
    return healthOf(this.#engine.view.refresh().live.control);
  }

  /** Calls `listener` whenever health changes. Returns the function that ends that. */
  watchHealth(listener: (health: T.Health) => void): () => void {
    this.#healthListeners.add(listener);
    return () => this.#healthListeners.delete(listener);
  }

  /** Flushes and closes the open writers, and ends open reads. It releases the store in any case. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    const engine = this.#engine;
    await this.#ingester?.close();
    await Promise.all([this.#rollups?.close(), this.statements.close(), this.archiver.close()]);
    const failures = [await this.#tables?.close(), await this.#writers?.close()];
    this.#readers.close();
    await this.#tasks.close();
    try {
      if (engine.isWritable) await engine.writing.background.ask('close');
    } finally {
      this.#isWatching = false;
      if (engine.isWritable) engine.writing.writable.live.control.raise(Signal.FLUSHED);
      engine.release();
      this.#site.clear();
    }
    for (const failure of failures) if (failure) throw failure.reason;
  }

  #startRollups(clock: Clock): void {
    const { statements, archiver, limits } = this;
    const { view, warn, writing } = this.#engine;
    this.#rollups = new Rollups({
      ...{ view, shelf: new Shelf(writing.background), tables: this.tableSet },
      ...{ statements, archiver, clock, queryTimeoutMs: limits.queryTimeoutMs },
      // Called apart, so that a listener that throws cannot break off a run's bookkeeping.
      warn: (message) => queueMicrotask(() => warn(message)),
    });
  }

  #rollupSet(): Rollups {
    this.#checkWritable();
    if (this.#rollups) return this.#rollups;
    throw readOnly();
  }

  #checkOpen(): void {
    if (this.#closed) throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
  }

  #checkWritable(): void {
    this.#checkOpen();
    this.archiver.checkWritable();
  }

  #look<V>(work: (view: StoreView) => V): Promise<V> {
    return attempt(() => work(this.#engine.view));
  }

  #ask<M extends Method>(method: M, ...args: Arguments<M>): Promise<Result<M>> {
    this.#checkWritable();
    return this.#engine.writing.background.ask(method, ...args).finally(this.#offerSpace);
  }

  /** Whatever frees or unpins a block, or ends a lease, may let a waiting table go on. */
  readonly #offerSpace = (): void => this.#tables?.space.wake();

  /** The flusher raises its signal after each round, and so does any change of health. */
  async #watchFlushes(control: Control): Promise<void> {
    for (let error: string | undefined; this.#isWatching;) {
      const seen = control.load(Signal.FLUSHED);
      this.#writers?.settle();
      const health = healthOf(control);
      if (health.error !== error) {
        error = health.error;
        for (const listener of this.#healthListeners)
          queueMicrotask(listener.bind(undefined, health));
      }
      await control.waitAsync(Signal.FLUSHED, seen);
    }
  }
}

function readOnly(): FlightrecError {
  return new FlightrecError('FAILED_PRECONDITION', 'The store is open read-only.');
}

/** Runs `work` now, and turns what it throws into a rejection. */
function attempt<V>(work: () => V): Promise<V> {
  return new Promise((resolve) => {
    resolve(work());
  });
}
