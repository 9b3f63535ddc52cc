import { Engine, resolveDirectory, type Seams } from './engine.js';
import { toFlightrecError } from './error.js';
import { maxFrameBytes } from './format/segment-record.js';
import { FrameRules } from './frame-rules.js';
import { framesOf } from './frames.js';
import { checkKeys } from './options.js';
import { Cursor } from './read/cursor.js';
import { describeOneStream, describeStore, describeStreams, healthOf } from './read/listings.js';
import { RangeReader } from './read/range-reader.js';
import { listHolds, readPolicy } from './read/retention.js';
import { listSpans } from './read/spans.js';
import * as requests from './requests.js';
import { hasRing } from './ring-file.js';
import type * as T from './types.js';
import { parseSize } from './units.js';
import { backup } from './upkeep/backup.js';
import { repair } from './upkeep/repair.js';
import { verify } from './upkeep/verify.js';
import { Appender } from './write/appender.js';
import { Writer } from './write/writer.js';

/** A store, embedded and synchronous. `docs/library.md` describes each call. */
export class Store {
  readonly #engine: Engine;
  readonly #writers = new Set<Writer>();

  private constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Creates the store if it is absent, and recovers it if it was not closed. */
  static open(directory: string, options: T.StoreOptions = {}): Store {
    return new Store(new Engine(directory, options));
  }

  /** @internal */
  static openWith(seams: Seams, directory: string, options: T.StoreOptions = {}): Store {
    return new Store(new Engine(directory, options, seams));
  }

  static exists(directory: string): boolean {
    return hasRing(resolveDirectory(directory));
  }

  /** Checks every stored byte. It changes nothing, and can run beside a writer. */
  static verify(directory: string, options: T.ProgressOption = {}): T.Report {
    checkKeys(options, ['onProgress']);
    return verify(resolveDirectory(directory), options);
  }

  /** Rebuilds the catalog from the ring, and erases damaged frames. No writer may be running. */
  static repair(directory: string, options: T.ProgressOption = {}): T.Report {
    checkKeys(options, ['onProgress']);
    try {
      return repair(resolveDirectory(directory), options);
    } catch (error) {
      throw toFlightrecError(error, `Cannot repair the store in ${directory}`);
    }
  }

  /** Opens the stream's only writer, and so starts a segment. */
  writer(stream: string, options: T.WriterOptions = {}): Writer {
    const request = requests.parseWriter(stream, options);
    const { writable, background } = this.#engine.writing;
    const { ring, live } = writable;
    const largest = maxFrameBytes(ring.blockSize, request.metadataJson);
    const lease = background.call('lease', request.stream);
    const appender = new Appender(ring, live, background.wait, lease, request.metadataJson);
    const writer = new Writer(
      appender,
      new FrameRules(largest, request.strict, lease.lastTime),
      () => {
        this.#writers.delete(writer);
        background.call('endLease', lease.streamId, false);
      },
    );
    this.#writers.add(writer);
    return writer;
  }

  cursor(stream: string, options: T.DatabaseOption = {}): Cursor {
    return new Cursor(this.#engine.view, requests.parseStream(stream, options));
  }

  /** The frames that are in the range when it is called, in `seq` order. */
  read(stream: string, options: T.ReadOptions = {}): Generator<T.Frame, void> {
    const batches = this.readBatches(stream, options);
    return (function* () {
      for (const batch of batches) yield* framesOf(batch);
    })();
  }

  /** As `read`, in columns. */
  readBatches(stream: string, options: T.ReadOptions = {}): Generator<T.FrameBatch, void> {
    const reader = new RangeReader(this.#engine.view, requests.parseRead(stream, options));
    return (function* () {
      for (let batch; (batch = reader.next());) yield batch;
    })();
  }

  /** Of every database, unless one is named. */
  streams(options: T.DatabaseOption = {}): T.StreamInfo[] {
    return describeStreams(this.#engine.view, requests.parseDatabase(options));
  }

  stream(stream: string, options: T.DatabaseOption = {}): T.StreamInfo {
    return describeOneStream(this.#engine.view, requests.parseStream(stream, options));
  }

  segments(stream: string, options: T.RangeOptions = {}): T.Span[] {
    return listSpans(this.#engine.view, requests.parseStreamRange(stream, options));
  }

  /** Erases exactly the frames in the range, and returns their number once that is on disk. */
  delete(stream: string, options: T.RangeOptions): number {
    return this.#engine.writing.background.call('delete', requests.parseDelete(stream, options));
  }

  /** Keeps a range from being recycled, from the key frame before it. */
  hold(stream: string, options: T.HoldOptions): T.Hold {
    return this.#engine.writing.background.call('hold', requests.parseHold(stream, options));
  }

  holds(scope: T.PolicyScope = {}): T.Hold[] {
    return listHolds(this.#engine.view, requests.parseScope(scope));
  }

  release(id: string): void {
    this.#engine.writing.background.call('release', requests.parseHoldId(id));
  }

  /** Applies `change`, if given, and returns the scope's policy. */
  policy(scope: T.PolicyScope = {}, change: T.PolicyChange = {}): T.Policy {
    const [parsed, limits] = [requests.parseScope(scope), requests.parsePolicyChange(change)];
    if (Object.keys(limits).length === 0) return readPolicy(this.#engine.view, parsed);
    return this.#engine.writing.background.call('policy', parsed, limits);
  }

  /** Grows the ring, and returns its size. */
  resize(size: T.Size): number {
    return this.#engine.writing.background.call('resize', parseSize(size, 'size'));
  }

  /** Copies the store, as it is now, into a new or empty directory. */
  backup(destination: string, options: T.ProgressOption = {}): T.BackupResult {
    checkKeys(options, ['onProgress']);
    this.#engine.view.refresh();
    return backup(this.#engine.directory, destination, options);
  }

  stats(): T.StoreStats {
    return describeStore(this.#engine.view);
  }

  health(): T.Health {
    return healthOf(this.#engine.view.refresh().live.control);
  }

  /** Flushes and closes the open writers too. It releases the store even if that fails. */
  close(): void {
    const errors: unknown[] = [];
    const attempt = (step: () => void): void => {
      try {
        step();
      } catch (error) {
        errors.push(error);
      }
    };
    for (const writer of this.#writers) attempt(() => writer.close());
    if (this.#engine.isWritable) attempt(() => this.#engine.writing.background.call('close'));
    this.#engine.release();
    if (errors.length > 0) throw errors[0];
  }
}
