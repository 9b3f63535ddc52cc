/** One statement's connection to DuckDB, and the scans that it reads through. */
import {
  type DuckDBConnection,
  type DuckDBPreparedStatement,
  ResultReturnType,
} from '@duckdb/node-api';
import type { DuckDBValue } from '@duckdb/node-api';
import type { Batch, Field } from '../arrow/types.js';
import { FlightrecError } from '../store/error.js';
import { fromDuckDb } from './errors.js';
import { readChunk } from './from-vectors.js';
import { offerScan, type Scan, withdrawScan } from './scan-function.js';
import { fromDuckType } from './types.js';

/** DuckDB forgets an interrupt that comes just before a query starts, so it is repeated. */
const INTERRUPT_EVERY_MS = 10;

/**
 * DuckDB measures what it holds back in rows, and takes any string for 16 bytes. Left to itself, it
 * would gather 2,048 video frames behind a filter, and 60,000 ahead of a slow reader.
 */
const FOR_BLOBS = "SET enable_caching_operators = false; SET streaming_buffer_size = '256B'";
const FOR_TEXT = "SET streaming_buffer_size = '64KB'";

function holds(fields: Field[], kind: 'binary' | 'utf8'): boolean {
  return fields.some(({ type }) => JSON.stringify(type).includes(`"kind":"${kind}"`));
}

/** A query that is bound, and has not started. */
export interface Prepared {
  fields: Field[];
  batches(): AsyncIterable<Batch> | Iterable<Batch>;
}

export class Session {
  readonly #cleanUps: (() => void)[] = [];
  /** DuckDB passes on only the text of a scan's error. */
  #scanFailure: unknown;
  #isBusy = false;
  #readsBlobs = false;

  constructor(
    private readonly connection: DuckDBConnection,
    private readonly memoryLimit: number,
    readonly signal: AbortSignal,
  ) {}

  /** For SQL of our own, with small results. */
  rows(sql: string, values?: DuckDBValue[]): Promise<DuckDBValue[][]> {
    return this.#call(async () => (await this.connection.runAndReadAll(sql, values)).getRows());
  }

  /** Runs `cleanUp` when the session is cleared. */
  defer(cleanUp: () => void): void {
    this.#cleanUps.push(cleanUp);
  }

  /** Returns the SQL that stands for it in a FROM. */
  offer(scan: Omit<Scan, 'onFailure'>): string {
    const { id, sql } = offerScan({ ...scan, onFailure: (error) => (this.#scanFailure ??= error) });
    this.defer(() => withdrawScan(id));
    this.#readsBlobs ||= holds(scan.fields, 'binary');
    return sql;
  }

  /** Makes `now()` the same from here on. */
  async stopClock(): Promise<void> {
    await this.#reset();
    await this.rows('BEGIN');
    this.#isBusy = true;
  }

  /** It lasts until the session is cleared. */
  async statement(sql: string): Promise<DuckDBPreparedStatement> {
    const statement = await this.#call(() => this.connection.prepare(sql));
    this.defer(() => statement.destroySync());
    return statement;
  }

  async prepare(sql: string): Promise<Prepared> {
    const statement = await this.statement(sql);
    const fields = fieldsOf(statement);
    return { fields, batches: () => this.#stream(statement, fields, sql) };
  }

  /** Ends what the last query left behind. The session can then take another. */
  async clear(): Promise<void> {
    await this.#reset();
    for (const cleanUp of this.#cleanUps.splice(0)) cleanUp();
    this.#scanFailure = undefined;
  }

  async close(): Promise<void> {
    await this.clear();
    this.connection.disconnectSync();
  }

  /** It also ends an unfinished query, whose memory would otherwise wait for the collector. */
  async #reset(): Promise<void> {
    if (this.#isBusy) await this.connection.run('COMMIT').catch(() => undefined);
    this.#isBusy = false;
  }

  async *#stream(
    statement: DuckDBPreparedStatement,
    fields: Field[],
    sql: string,
  ): AsyncGenerator<Batch, void> {
    if (this.#readsBlobs || holds(fields, 'binary')) await this.rows(FOR_BLOBS);
    else if (holds(fields, 'utf8')) await this.rows(FOR_TEXT);
    const wasBusy = this.#isBusy;
    this.#isBusy = true;
    const result = await this.#call(() => statement.stream());
    const types = result.columnTypes();
    for (;;) {
      const chunk = await this.#call(() => result.fetchChunk());
      if (!chunk?.rowCount) break;
      yield readChunk(chunk, types, fields);
    }
    if (result.returnType === ResultReturnType.INVALID) await this.#explainFailure(sql);
    this.#isBusy = wasBusy;
  }

  /**
   * In DuckDB's Node binding a stream that fails just ends, and keeps the reason to itself. So the
   * query runs once more, with its rows thrown away, to meet the same error where it is told.
   */
  async #explainFailure(sql: string): Promise<never> {
    await this.#reset();
    await this.rows(`EXPLAIN ANALYZE ${sql}`);
    throw new FlightrecError('UNAVAILABLE', 'The query failed before its end. Run it again.');
  }

  async #call<T>(work: () => Promise<T>): Promise<T> {
    const { signal, connection } = this;
    let timer: NodeJS.Timeout | undefined;
    const interrupt = (): void => {
      connection.interrupt();
      timer = setTimeout(interrupt, INTERRUPT_EVERY_MS);
    };
    this.#throwIfStopped();
    signal.addEventListener('abort', interrupt);
    try {
      return await work();
    } catch (error) {
      this.#throwIfStopped();
      throw fromDuckDb(error, this.memoryLimit);
    } finally {
      signal.removeEventListener('abort', interrupt);
      clearTimeout(timer);
    }
  }

  #throwIfStopped(): void {
    this.signal.throwIfAborted();
    if (this.#scanFailure) throw this.#scanFailure as Error;
  }
}

export function fieldsOf(statement: DuckDBPreparedStatement): Field[] {
  return Array.from({ length: statement.columnCount }, (_, at) => ({
    name: statement.columnName(at),
    type: fromDuckType(statement.columnType(at)),
  }));
}
