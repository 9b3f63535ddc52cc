import { availableParallelism } from 'node:os';
import type { Arguments, Method, Result } from '../store/background/messages.js';
import { Engine, type Seams } from '../store/engine.js';
import { FlightrecError } from '../store/error.js';
import { framesOf } from '../store/frames.js';
import { type Control, Signal } from '../store/live/control.js';
import type { StreamName } from '../store/names.js';
import { checkInteger, checkKeys, STORE_OPTION_KEYS } from '../store/options.js';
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
import type * as T from '../store/types.js';
import { parseSize } from '../store/units.js';
import { findTable } from '../table/catalog.js';
import type { TableDefinition } from '../table/types.js';
import { LIMIT_KEYS, type LimitOptions, type Limits, parseLimits } from './limits.js';
import { Readers } from './readers.js';
import type * as R from './recorder.js';
import type { ShardWriter } from './shard-writer.js';
import { Statements } from './statements.js';
import { describeTables } from './table-info.js';
import { parseTableWriter, parseWrite } from './table-requests.js';
import { openTableWriter, writeTable } from './table-writer.js';
import { Tables } from './tables.js';
import { TaskPool } from './task-pool.js';
import { Writers } from './writers.js';

export interface CoordinatorOptions extends T.StoreOptions, LimitOptions {
  /** The most threads that write. The core count by default, and at least 4. */
  maxShards?: number;
}

/** @internal */
export const COORDINATOR_OPTION_KEYS = [...STORE_OPTION_KEYS, 'maxShards', ...LIMIT_KEYS];

/** A store whose writers run on shard threads. `docs/library.md` describes each call. */
export class Coordinator implements R.Recorder {
  /** @internal */
  readonly limits: Limits;
  /** @internal */
  readonly statements: Statements;
  readonly #engine: Engine;
  readonly #readers: Readers;
  readonly #writers: Writers | undefined;
  readonly #tables: Tables | undefined;
  readonly #tasks: TaskPool;
  readonly #healthListeners = new Set<(health: T.Health) => void>();
  #closed: Promise<void> | undefined;
  #isWatching = true;

  private constructor(directory: string, options: CoordinatorOptions, seams: Seams) {
    checkKeys(options, COORDINATOR_OPTION_KEYS);
    const { maxShards = Math.max(availableParallelism(), 4) } = options;
    checkInteger(maxShards, 'maxShards', 1);
    this.limits = parseLimits(options);
    const storeOptions = Object.fromEntries(STORE_OPTION_KEYS.map((key) => [key, options[key]]));
    const engine = (this.#engine = new Engine(directory, storeOptions, seams));
    this.#readers = new Readers(engine.view, !engine.isWritable);
    this.#tasks = new TaskPool(engine.directory);
    this.statements = new Statements(engine, this.limits, () => this.tableSet);
    if (!engine.isWritable) return;
    this.#writers = new Writers(engine, this.#readers, maxShards, this.#offerSpace);
    this.#tables = new Tables(engine, this.#writers, this.limits);
    void this.#watchFlushes(engine.writing.writable.live.control);
  }

  /** Once it has had a writer, a coordinator keeps the process alive until it is closed. */
  static open(directory: string, options: CoordinatorOptions = {}): Promise<Coordinator> {
    return Coordinator.openWith({}, directory, options);
  }

  /** @internal */
  static openWith(
    seams: Seams,
    directory: string,
    options: CoordinatorOptions = {},
  ): Promise<Coordinator> {
    return attempt(() => new Coordinator(directory, options, seams));
  }

  /** @internal */
  get tableSet(): Tables {
    this.#checkOpen();
    if (this.#tables) return this.#tables;
    throw readOnly();
  }

  /** @internal */
  findTable(name: StreamName): TableDefinition | undefined {
    return findTable(this.#engine.view, name);
  }

  async writer(stream: string, options: R.AsyncWriterOptions = {}): Promise<ShardWriter> {
    const request = requests.parseWriter(stream, options, ['onProgress']);
    this.#checkOpen();
    if (!this.#writers) throw readOnly();
    return this.#writers.open(request, options.onProgress);
  }

  async *read(stream: string, options: R.FollowOptions = {}): AsyncGenerator<T.Frame, void> {
    for await (const batch of this.readBatches(stream, options)) yield* framesOf(batch);
  }

  readBatches(stream: string, options: R.FollowOptions = {}): AsyncGenerator<T.FrameBatch, void> {
    return this.#readers.read(stream, options);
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

  tableWriter(table: string, options: R.TableWriterOptions = {}): Promise<R.TableWriter> {
    return attempt(() => openTableWriter(this.tableSet, parseTableWriter(table, options)));
  }

  tables(options: T.DatabaseOption = {}): Promise<R.TableInfo[]> {
    return this.#look((view) => describeTables(view, requests.parseDatabase(options)));
  }

  sql(statement: string, options?: R.SqlOptions): Promise<R.SqlResult> {
    return this.statements.sql(statement, options);
  }

  async delete(stream: string, options: T.RangeOptions): Promise<number> {
    return this.#ask('delete', requests.parseDelete(stream, options));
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
    if (Object.keys(limits).length > 0) return this.#ask('policy', parsed, limits);
    return this.#look((view) => readPolicy(view, parsed));
  }

  async resize(size: T.Size): Promise<number> {
    return this.#ask('resize', parseSize(size, 'size'));
  }

  async verify(options: T.ProgressOption = {}): Promise<T.Report> {
    this.#checkOpen();
    return (await this.#tasks.run({ kind: 'verify' }, options)) as T.Report;
  }

  /** Copies the store, as it is now, into a new or empty directory. */
  async backup(destination: string, options: T.ProgressOption = {}): Promise<T.BackupResult> {
    this.#checkOpen();
    return (await this.#tasks.run({ kind: 'backup', destination }, options)) as T.BackupResult;
  }

  stats(): Promise<R.Stats> {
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
      tables: describeTables(view),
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
    await this.statements.close();
    const failures = [await this.#tables?.close(), await this.#writers?.close()];
    this.#readers.close();
    await this.#tasks.close();
    try {
      if (engine.isWritable) await engine.writing.background.ask('close');
    } finally {
      this.#isWatching = false;
      if (engine.isWritable) engine.writing.writable.live.control.raise(Signal.FLUSHED);
      engine.release();
    }
    for (const failure of failures) if (failure) throw failure.reason;
  }

  #checkOpen(): void {
    if (this.#closed) throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
  }

  #look<V>(work: (view: StoreView) => V): Promise<V> {
    return attempt(() => work(this.#engine.view));
  }

  #ask<M extends Method>(method: M, ...args: Arguments<M>): Promise<Result<M>> {
    this.#checkOpen();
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
