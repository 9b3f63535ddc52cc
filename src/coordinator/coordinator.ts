import { availableParallelism } from 'node:os';
import type { Arguments, Method, Result } from '../store/background/messages.js';
import { Engine, type Seams } from '../store/engine.js';
import { FlightrecError } from '../store/error.js';
import { framesOf } from '../store/frames.js';
import { type Control, Signal } from '../store/live/control.js';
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
import { Readers } from './readers.js';
import type { AsyncWriterOptions, FollowOptions, Recorder, Stats } from './recorder.js';
import type { ShardWriter } from './shard-writer.js';
import { TaskPool } from './task-pool.js';
import { Writers } from './writers.js';

export interface CoordinatorOptions extends T.StoreOptions {
  /** The most threads that write. The core count by default, and at least 4. */
  maxShards?: number;
}

/** A store whose writers run on shard threads. `docs/library.md` describes each call. */
export class Coordinator implements Recorder {
  readonly #engine: Engine;
  readonly #readers: Readers;
  readonly #writers: Writers | undefined;
  readonly #tasks: TaskPool;
  readonly #healthListeners = new Set<(health: T.Health) => void>();
  #closed: Promise<void> | undefined;
  #isWatching = true;

  private constructor(directory: string, options: CoordinatorOptions, seams: Seams) {
    checkKeys(options, [...STORE_OPTION_KEYS, 'maxShards']);
    const { maxShards = Math.max(availableParallelism(), 4), ...storeOptions } = options;
    checkInteger(maxShards, 'maxShards', 1);
    const engine = (this.#engine = new Engine(directory, storeOptions, seams));
    this.#readers = new Readers(engine.view, !engine.isWritable);
    this.#tasks = new TaskPool(engine.directory);
    if (!engine.isWritable) return;
    this.#writers = new Writers(engine, this.#readers, maxShards);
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

  async writer(stream: string, options: AsyncWriterOptions = {}): Promise<ShardWriter> {
    const request = requests.parseWriter(stream, options, ['onProgress']);
    this.#checkOpen();
    if (!this.#writers)
      throw new FlightrecError('FAILED_PRECONDITION', 'The store is open read-only.');
    return this.#writers.open(request, options.onProgress);
  }

  async *read(stream: string, options: FollowOptions = {}): AsyncGenerator<T.Frame, void> {
    for await (const batch of this.readBatches(stream, options)) yield* framesOf(batch);
  }

  readBatches(stream: string, options: FollowOptions = {}): AsyncGenerator<T.FrameBatch, void> {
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

  stats(): Promise<Stats> {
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
      writers: writers?.size ?? 0,
      readers: this.#readers.size,
      shards: writers?.shards.stats() ?? [],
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
    const failure = await this.#writers?.close();
    this.#readers.close();
    await this.#tasks.close();
    try {
      if (engine.isWritable) await engine.writing.background.ask('close');
    } finally {
      this.#isWatching = false;
      if (engine.isWritable) engine.writing.writable.live.control.raise(Signal.FLUSHED);
      engine.release();
    }
    if (failure) throw failure.reason;
  }

  #checkOpen(): void {
    if (this.#closed) throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
  }

  #look<R>(work: (view: StoreView) => R): Promise<R> {
    return attempt(() => work(this.#engine.view));
  }

  #ask<M extends Method>(method: M, ...args: Arguments<M>): Promise<Result<M>> {
    this.#checkOpen();
    return this.#engine.writing.background.ask(method, ...args);
  }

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

/** Runs `work` now, and turns what it throws into a rejection. */
function attempt<R>(work: () => R): Promise<R> {
  return new Promise((resolve) => {
    resolve(work());
  });
}
