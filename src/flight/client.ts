/**
 * The recorder's API, over Arrow Flight.
 *
 * Arguments are checked before they become JSON, in which NaN would turn into "no bound". gRPC and
 * Arrow load at the first call, so that importing the library for its `Store` costs neither.
 */
import type {
  AsyncWriter,
  AsyncWriterOptions,
  FollowOptions,
  Recorder,
  Stats,
} from '../coordinator/recorder.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { framesOf } from '../store/frames.js';
import { checkDatabase, checkStreamName } from '../store/names.js';
import { checkKeys } from '../store/options.js';
import type {
  BackupResult,
  DatabaseOption,
  Frame,
  FrameBatch,
  Health,
  Hold,
  HoldOptions,
  Policy,
  PolicyChange,
  PolicyScope,
  RangeOptions,
  Report,
  Size,
  Span,
  StreamInfo,
} from '../store/types.js';
import { parseSize } from '../store/units.js';
import type { Connection } from './connection.js';
import {
  checkWriterOptions,
  holdRequest,
  limitsRequest,
  rangeRequest,
  readRequest,
  scopeRequest,
} from './requests.js';

export interface ClientOptions {
  /** Stands in wherever a call names no database, also in `streams`, `holds` and `policy`. */
  database?: string;
}

const DEFAULT_PORT = '8815';

/** Returns `host:port`. */
function addressOf(url: unknown): string {
  const parsed = typeof url === 'string' && URL.canParse(url) ? new URL(url) : undefined;
  // The URL is not shown, since it holds a password.
  if (parsed?.username || parsed?.password) throw invalid("A server's URL takes no credentials.");
  if (
    !parsed?.hostname ||
    !['grpc:', 'grpc+tcp:'].includes(parsed.protocol) ||
    !['', '/'].includes(parsed.pathname + parsed.search + parsed.hash)
  ) {
    throw invalid(`A server's URL reads like grpc://127.0.0.1:${DEFAULT_PORT}, not ${show(url)}.`);
  }
  return `${parsed.hostname}:${parsed.port || DEFAULT_PORT}`;
}

export class Client implements Recorder {
  readonly url: string;
  readonly #address: string;
  readonly #database: string | undefined;
  #connection: Promise<Connection> | undefined;
  #closing: Promise<void> | undefined;

  /** Connects at the first call, and again whenever the connection is lost. */
  constructor(url: string, options: ClientOptions = {}) {
    checkKeys(options, ['database']);
    this.#address = addressOf(url);
    this.#database = options.database === undefined ? undefined : checkDatabase(options.database);
    this.url = url;
  }

  async writer(stream: string, options: AsyncWriterOptions = {}): Promise<AsyncWriter> {
    checkWriterOptions(options);
    const name = checkStreamName(stream, this.#databaseOf(options));
    return this.#use((connection) => connection.writer(name, options));
  }

  async *read(stream: string, options: FollowOptions = {}): AsyncGenerator<Frame, void> {
    for await (const batch of this.readBatches(stream, options)) yield* framesOf(batch);
  }

  async *readBatches(
    stream: string,
    options: FollowOptions = {},
  ): AsyncGenerator<FrameBatch, void> {
    const ticket = { ...readRequest(options), ...this.#target(stream, options) };
    yield* await this.#use((connection) => connection.read(ticket, options.signal));
  }

  async streams(options: DatabaseOption = {}): Promise<StreamInfo[]> {
    checkKeys(options, ['database']);
    const database = this.#databaseOf(options);
    return this.#use((connection) => connection.streams(database));
  }

  async stream(stream: string, options: DatabaseOption = {}): Promise<StreamInfo> {
    checkKeys(options, ['database']);
    const name = checkStreamName(stream, this.#databaseOf(options));
    return this.#use((connection) => connection.stream(name));
  }

  async segments(stream: string, options: RangeOptions = {}): Promise<Span[]> {
    const body = { ...rangeRequest(options), ...this.#target(stream, options) };
    return (await this.#action<{ segments: Span[] }>('segments', body)).segments;
  }

  async delete(stream: string, options: RangeOptions): Promise<number> {
    const body = { ...rangeRequest(options), ...this.#target(stream, options) };
    return (await this.#action<{ deleted: number }>('delete', body)).deleted;
  }

  async hold(stream: string, options: HoldOptions): Promise<Hold> {
    return this.#action('hold', { ...holdRequest(options), ...this.#target(stream, options) });
  }

  async holds(scope: PolicyScope = {}): Promise<Hold[]> {
    const body = { ...scopeRequest(scope), database: this.#databaseOf(scope) };
    return (await this.#action<{ holds: Hold[] }>('holds', body)).holds;
  }

  async release(id: string): Promise<void> {
    await this.#action('release', { id });
  }

  async policy(scope: PolicyScope = {}, change: PolicyChange = {}): Promise<Policy> {
    const body = { ...scopeRequest(scope), database: this.#databaseOf(scope) };
    return this.#action('policy', { ...body, ...limitsRequest(change) });
  }

  async resize(size: Size): Promise<number> {
    return (await this.#action<{ size: number }>('resize', { size: parseSize(size, 'size') })).size;
  }

  verify(): Promise<Report> {
    return this.#action('verify');
  }

  stats(): Promise<Stats> {
    return this.#action('stats');
  }

  async health(): Promise<Health> {
    return (await this.stats()).health;
  }

  /** Has the server copy its store to `name`, a plain file name, in its backup directory. */
  backup(name: string): Promise<BackupResult> {
    return this.#action('backup', { name });
  }

  /** Flushes and closes the open writers, ends the open reads, and lets the process exit. */
  close(): Promise<void> {
    const connection = this.#connection;
    this.#closing ??= connection?.then((open) => open.close(this.#closed())) ?? Promise.resolve();
    return this.#closing;
  }

  #closed(): FlightrecError {
    return new FlightrecError('FAILED_PRECONDITION', `The client of ${this.url} is closed.`);
  }

  #databaseOf({ database }: DatabaseOption): string | undefined {
    return database === undefined ? this.#database : checkDatabase(database);
  }

  #target(stream: string, options: DatabaseOption): { stream: string; database: string } {
    const { name, database } = checkStreamName(stream, this.#databaseOf(options));
    return { stream: name, database };
  }

  #action<T>(type: string, body: object = {}): Promise<T> {
    return this.#use((connection) => connection.action(type, body) as Promise<T>);
  }

  /** `work` starts before a later `close` does, since both wait on the same promise. */
  async #use<T>(work: (connection: Connection) => T | Promise<T>): Promise<T> {
    if (this.#closing) throw this.#closed();
    this.#connection ??= import('./connection.js').then(
      ({ Connection }) => new Connection(this.url, this.#address),
    );
    return this.#connection.then(work);
  }
}
