/** SQL, for every door: its limits, and the process that runs it, which starts at the first use. */
import type { Batch } from '../arrow/types.js';
import type { Heads, Job, ProcessData } from '../sql/messages.js';
import { listRelations } from '../sql/sources/relations.js';
import type {
  Answer,
  Description,
  Keywords,
  Relation,
  SqlLimits,
  Statement,
} from '../sql/types.js';
import type { Engine } from '../store/engine.js';
import { FlightrecError } from '../store/error.js';
import { checkDatabase, type StreamName } from '../store/names.js';
import { formatDuration, formatSize } from '../store/units.js';
import { listDatabases } from '../table/catalog.js';
import type { SqlOptions, SqlResult } from './recorder.js';
import { applyChange } from './sql-changes.js';
import type { Exchange } from './sql-exchange.js';
import { Places } from './sql-places.js';
import { SqlProcesses } from './sql-processes.js';
import { decodeAnswer, parseSql, resultOf } from './sql-result.js';
import type { Tables } from './tables.js';

/** A statement's time: it starts with the request, and `end` stops whatever is left of it. */
interface Life {
  signal: AbortSignal;
  end(reason?: FlightrecError): void;
}

function cancelled(): FlightrecError {
  return new FlightrecError('CANCELLED', 'The query was cancelled.');
}

/** What statements need of the coordinator. */
export interface StatementHost {
  tables(): Tables;
  deleteRows(table: StreamName, statement: Statement, signal: AbortSignal): Promise<number>;
  /** Takes the tables and columns of a shared archive into the catalog. */
  syncCatalog(): Promise<void>;
}

export class Statements {
  readonly #limits: SqlLimits;
  readonly #places: Places;
  readonly #processes: SqlProcesses;
  readonly #lives = new Set<Life>();
  /** The ends of the jobs that a process has. */
  readonly #running = new Set<Promise<void>>();
  #keywords: Keywords | undefined;
  #isClosed = false;

  constructor(
    private readonly engine: Engine,
    data: ProcessData,
    private readonly host: StatementHost,
  ) {
    this.#limits = data.limits;
    this.#places = new Places(data.limits.maxQueries);
    this.#processes = new SqlProcesses(data, engine.warn);
  }

  async sql(text: string, options: SqlOptions = {}): Promise<SqlResult> {
    const { statement, signal } = parseSql(text, options);
    return resultOf(await this.run(statement, signal));
  }

  /** Resolves once a query is bound, or once a change is durable. */
  async run(statement: Statement, signal?: AbortSignal): Promise<Answer> {
    this.#check(statement);
    const life = this.#begin(signal);
    let isAnswering = false;
    try {
      const exchange = await this.#start({ kind: 'run', statement }, life);
      const { fields, change } = await exchange.head();
      if (!change) {
        isAnswering = true;
        return answerOf(fields, exchange, life);
      }
      const next = async (): Promise<Batch | undefined> => {
        const batch = await exchange.next();
        return batch && decodeAnswer(fields, batch);
      };
      const rowsAffected = await (change.kind === 'delete'
        ? this.host.deleteRows(change.table, statement, life.signal)
        : applyChange(this.host.tables(), change, { fields, next, signal: life.signal }));
      return { fields: [], rowsAffected, next: () => Promise.resolve(undefined), close() {} };
    } finally {
      if (!isAnswering) life.end();
    }
  }

  async describe(statement: Statement, signal?: AbortSignal): Promise<Description> {
    this.#check(statement);
    return this.#ask({ kind: 'describe', statement }, signal);
  }

  async keywords(): Promise<Keywords> {
    return (this.#keywords ??= await this.#ask({ kind: 'keywords' }));
  }

  databases(): string[] {
    return listDatabases(this.engine.view);
  }

  relations(database?: string): Relation[] {
    return listRelations(this.engine.view, database);
  }

  /** Resolves when every query that is running now has ended. */
  async earlier(): Promise<void> {
    await Promise.all(this.#running);
  }

  /** Whether any statement is waiting for a place. */
  get isCrowded(): boolean {
    return this.#places.isCrowded;
  }

  /** Calls `listener` when a statement has to wait for a place. Returns the function that ends that. */
  onCrowded(listener: () => void): () => void {
    this.#places.crowdListeners.add(listener);
    return () => this.#places.crowdListeners.delete(listener);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    const error = new FlightrecError('UNAVAILABLE', 'The store was closed during the query.');
    for (const life of this.#lives) life.end(error);
    await this.#processes.end(error);
  }

  #check({ text, database }: Statement): void {
    checkDatabase(database);
    if (Buffer.byteLength(text) <= this.#limits.maxSqlSize) return;
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `The statement is longer than ${formatSize(this.#limits.maxSqlSize)}. Send values as ` +
        'parameters or batches, or raise maxSqlSize (--max-sql-size).',
    );
  }

  #begin(outer: AbortSignal | undefined): Life {
    if (this.#isClosed) throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
    if (outer?.aborted) throw cancelled();
    const { queryTimeoutMs } = this.#limits;
    const controller = new AbortController();
    const cancel = (): void => life.end();
    const timer = setTimeout(() => {
      const message =
        `The query passed its time limit of ${formatDuration(queryTimeoutMs)}. Narrow it, or ` +
        'raise queryTimeout (--query-timeout).';
      life.end(new FlightrecError('DEADLINE_EXCEEDED', message));
    }, queryTimeoutMs).unref();
    const life: Life = {
      signal: controller.signal,
      end: (reason) => {
        if (!this.#lives.delete(life)) return;
        clearTimeout(timer);
        outer?.removeEventListener('abort', cancel);
        controller.abort(reason ?? cancelled());
      },
    };
    outer?.addEventListener('abort', cancel);
    this.#lives.add(life);
    return life;
  }

  async #ask<Kind extends Job['kind']>(
    job: Job & { kind: Kind },
    signal?: AbortSignal,
  ): Promise<Heads[Kind]> {
    const life = this.#begin(signal);
    try {
      const exchange = await this.#start<Kind>(job, life);
      await exchange.next();
      return await exchange.head();
    } finally {
      life.end();
    }
  }

  /** Resolves once the job has its head, or has failed. */
  async #start<Kind extends Job['kind']>(
    job: Job & { kind: Kind },
    life: Life,
  ): Promise<Exchange<Heads[Kind]>> {
    const exchange = await this.#give<Kind>(job, life);
    await exchange.started();
    if (!exchange.needsSync) return exchange;
    await this.host.syncCatalog();
    return this.#give<Kind>({ ...job, isSynced: true }, life);
  }

  async #give<Kind extends Job['kind']>(
    job: Job & { kind: Kind },
    { signal }: Life,
  ): Promise<Exchange<Heads[Kind]>> {
    await this.#places.take(signal);
    let exchange: Exchange<Heads[Kind]>;
    try {
      signal.throwIfAborted();
      exchange = this.#processes.start<Kind>(job);
    } catch (error) {
      this.#places.give();
      throw error;
    }
    const { finished } = exchange;
    this.#running.add(finished);
    void finished.then(() => {
      this.#running.delete(finished);
      this.#places.give();
    });
    signal.addEventListener('abort', () => exchange.stop(signal.reason as FlightrecError));
    return exchange;
  }
}

function answerOf(fields: Answer['fields'], exchange: Exchange<unknown>, life: Life): Answer {
  return {
    fields,
    close: () => life.end(),
    async next() {
      let batch;
      try {
        return (batch = await exchange.next());
      } finally {
        if (!batch) life.end();
      }
    },
  };
}
