/**
 * The recorder's API, over Arrow Flight.
 *
 * Arguments are checked before they become JSON, in which NaN would turn into "no bound". gRPC and
 * Arrow load at the first call, so that importing the library for its `Store` costs neither.
 */
import { parseArchiveScope } from '../coordinator/archiving/requests.js';
import type {
  ArchiveResult,
  AsyncWriter,
  AsyncWriterOptions,
  CompactResult,
  Expiry,
  FollowOptions,
  Recorder,
  SqlOptions,
  SqlResult,
  Stats,
  TableData,
  TableInfo,
  TableOptions,
  TableScope,
  TableWriter,
  TableWriterOptions,
} from '../coordinator/recorder.js';
import { parseRollup, parseRun, parseSave } from '../coordinator/rollups/requests.js';
import type {
  Rollup,
  RollupOptions,
  RollupRun,
  RollupRunOptions,
} from '../coordinator/rollups/types.js';
import { parseSql, resultOf } from '../coordinator/sql-result.js';
import { parseTableWriter, parseWrite } from '../coordinator/table-requests.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { framesOf } from '../store/frames.js';
import type { StreamName } from '../store/names.js';
import * as requests from '../store/requests.js';
import { END_OF_TIME } from '../store/time.js';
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
import { formatDuration, parseSize } from '../store/units.js';
import type { Connection } from './connection.js';

export interface ClientOptions {
  /** Stands in wherever a call names no database, also in those that would cover them all. */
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

/** A range with no end has no `to`, as the end of time is not itself a time. */
function rangeBody({ stream, from, to }: requests.RangeRequest): object {
  return { ...scopeBody(stream), from, to: to === END_OF_TIME ? undefined : to };
}

function scopeBody({ database, name }: StreamName): object {
  return { database: database || undefined, stream: name || undefined };
}

function tableScopeBody(scope: TableScope): object {
  const { database, name } = parseArchiveScope(scope);
  return { database: database || undefined, table: name || undefined };
}

export class Client implements Recorder {
  readonly url: string;
  readonly #address: string;
  readonly #database: string | undefined;
  #connection: Promise<Connection> | undefined;
  #closing: Promise<void> | undefined;

  /** Connects at the first call, and again whenever the connection is lost. */
  constructor(url: string, options: ClientOptions = {}) {
    this.#address = addressOf(url);
    this.#database = requests.parseDatabase(options);
    this.url = url;
  }

  async writer(stream: string, options: AsyncWriterOptions = {}): Promise<AsyncWriter> {
    const request = requests.parseWriter(stream, this.#scoped(options), ['onProgress']);
    return this.#use((connection) => connection.writer(request, options.onProgress));
  }

  async *read(stream: string, options: FollowOptions = {}): AsyncGenerator<Frame, void> {
    for await (const batch of this.readBatches(stream, options)) yield* framesOf(batch);
  }

  async *readBatches(
    stream: string,
    options: FollowOptions = {},
  ): AsyncGenerator<FrameBatch, void> {
    const request = requests.parseRead(stream, this.#scoped(options), ['follow', 'signal']);
    const { signal, limit } = options;
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      throw invalid('signal must be an AbortSignal.');
    }
    const { afterSeq, reverse, keyframe, follow } = request;
    const ticket = { ...rangeBody(request), afterSeq, limit, reverse, keyframe, follow };
    yield* await this.#use((connection) => connection.read(ticket, signal));
  }

  async streams(options: DatabaseOption = {}): Promise<StreamInfo[]> {
    const database = requests.parseDatabase(this.#scoped(options));
    return this.#use((connection) => connection.streams(database));
  }

  async stream(stream: string, options: DatabaseOption = {}): Promise<StreamInfo> {
    const name = requests.parseStream(stream, this.#scoped(options));
    return this.#use((connection) => connection.stream(name));
  }

  async segments(stream: string, options: RangeOptions = {}): Promise<Span[]> {
    const body = rangeBody(requests.parseStreamRange(stream, this.#scoped(options)));
    return (await this.#action<{ segments: Span[] }>('segments', body)).segments;
  }

  async write(table: string, data: TableData, options: TableOptions = {}): Promise<number> {
    const request = parseWrite(table, this.#scoped(options));
    return this.#use((connection) => connection.write(request, data));
  }

  async tableWriter(table: string, options: TableWriterOptions = {}): Promise<TableWriter> {
    const request = parseTableWriter(table, this.#scoped(options));
    return this.#use((connection) => connection.tableWriter(request));
  }

  async tables(options: DatabaseOption = {}): Promise<TableInfo[]> {
    const database = requests.parseDatabase(this.#scoped(options));
    return this.#use((connection) => connection.tables(database));
  }

  async sql(text: string, options: SqlOptions = {}): Promise<SqlResult> {
    const { statement, signal } = parseSql(text, this.#scoped(options));
    return resultOf(await this.#use((connection) => connection.sql(statement, signal)));
  }

  async delete(stream: string, options: RangeOptions): Promise<number> {
    const body = rangeBody(requests.parseDelete(stream, this.#scoped(options)));
    return (await this.#action<{ deleted: number }>('delete', body)).deleted;
  }

  async previewDelete(stream: string, options: RangeOptions): Promise<number> {
    const body = {
      ...rangeBody(requests.parseDelete(stream, this.#scoped(options))),
      dryRun: true,
    };
    return (await this.#action<{ wouldDelete: number }>('delete', body)).wouldDelete;
  }

  async hold(stream: string, options: HoldOptions): Promise<Hold> {
    const request = requests.parseHold(stream, this.#scoped(options));
    // A duration stays one, so that it runs by the server's clock. On the wire a number is a time.
    const given = options.expires;
    const text = typeof given === 'number' ? formatDuration(given) : given;
    const expires = typeof text === 'string' ? text : request.expires;
    return this.#action('hold', { ...rangeBody(request), expires });
  }

  async holds(scope: PolicyScope = {}): Promise<Hold[]> {
    const body = scopeBody(requests.parseScope(this.#scoped(scope)));
    return (await this.#action<{ holds: Hold[] }>('holds', body)).holds;
  }

  async release(id: string): Promise<void> {
    await this.#action('release', { id: requests.parseHoldId(id) });
  }

  async policy(scope: PolicyScope = {}, change: PolicyChange = {}): Promise<Policy> {
    const body = scopeBody(requests.parseScope(this.#scoped(scope)));
    return this.#action('policy', { ...body, ...requests.parsePolicyChange(change) });
  }

  async previewPolicy(scope: PolicyScope = {}, change: PolicyChange = {}): Promise<Expiry[]> {
    const where = scopeBody(requests.parseScope(this.#scoped(scope)));
    const body = { ...where, ...requests.parsePolicyChange(change), dryRun: true };
    return (await this.#action<{ wouldExpire: Expiry[] }>('policy', body)).wouldExpire;
  }

  async archive(scope: TableScope = {}): Promise<ArchiveResult> {
    return this.#action('archive', tableScopeBody(this.#scoped(scope)));
  }

  async compact(scope: TableScope = {}): Promise<CompactResult> {
    return this.#action('compact', tableScopeBody(this.#scoped(scope)));
  }

  async saveRollup(name: string, options: RollupOptions): Promise<Rollup> {
    const { everyMs, lagMs, adopts, ...body } = parseSave(name, this.#scoped(options));
    return this.#action('save_rollup', { ...body, every: everyMs, lag: lagMs, adopt: adopts });
  }

  async rollups(options: DatabaseOption = {}): Promise<Rollup[]> {
    const body = { database: requests.parseDatabase(this.#scoped(options)) };
    return (await this.#action<{ rollups: Rollup[] }>('rollups', body)).rollups;
  }

  async removeRollup(name: string, options: DatabaseOption = {}): Promise<void> {
    await this.#action('remove_rollup', parseRollup(name, this.#scoped(options)));
  }

  async runRollup(name: string, options: RollupRunOptions = {}): Promise<RollupRun> {
    return this.#action('run_rollup', parseRun(name, this.#scoped(options)));
  }

  async rollupHistory(name: string, options: DatabaseOption = {}): Promise<RollupRun[]> {
    const body = parseRollup(name, this.#scoped(options));
    return (await this.#action<{ runs: RollupRun[] }>('rollup_history', body)).runs;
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
    this.#closing ??= connection?.then((open) => open.close()) ?? Promise.resolve();
    return this.#closing;
  }

  /** Fills in the client's database. What is not an object is left for the checks to refuse. */
  #scoped<Options extends DatabaseOption>(options: Options): Options {
    const isObject = typeof options === 'object' && (options as unknown) !== null;
    if (!isObject || options.database !== undefined) return options;
    return { ...options, database: this.#database };
  }

  #action<T>(type: string, body: object = {}): Promise<T> {
    return this.#use((connection) => connection.action(type, body) as Promise<T>);
  }

  /** `work` starts before a later `close` does, since both wait on the same promise. */
  async #use<T>(work: (connection: Connection) => T | Promise<T>): Promise<T> {
    if (this.#closing) throw new FlightrecError('FAILED_PRECONDITION', 'The client is closed.');
    this.#connection ??= import('./connection.js').then(
      ({ Connection }) => new Connection(this.url, this.#address),
    );
    return this.#connection.then(work);
  }
}
