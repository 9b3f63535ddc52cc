/** SQL, for every door: its limits, and the process that runs it, which starts at the first use. */
import type { Heads, Job } from '../sql/messages.js';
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
import { checkDatabase } from '../store/names.js';
import { formatDuration, formatSize } from '../store/units.js';
import { listDatabases } from '../table/catalog.js';
import type { SqlOptions, SqlResult } from './recorder.js';
import { applyChange } from './sql-changes.js';
import { type Exchange, SqlLink } from './sql-link.js';
import { Places } from './sql-places.js';
import { decodeAnswer, parseSql, resultOf } from './sql-result.js';
import type { Tables } from './tables.js';

/** The longest delay that a timer takes. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A statement's time: it starts with the request, and `end` stops whatever is left of it. */
interface Life {
  signal: AbortSignal;
  end(reason?: FlightrecError): void;
}

function cancelled(): FlightrecError {
  return new FlightrecError('CANCELLED', 'The query was cancelled.');
}

export class Statements {
  readonly #places: Places;
  /** The last takes new jobs. Any before it are finishing theirs. */
  readonly #links = new Set<SqlLink>();
  readonly #lives = new Set<Life>();
  #keywords: Keywords | undefined;
  #isClosed = false;

  constructor(
    private readonly engine: Engine,
    private readonly limits: SqlLimits,
    private readonly tables: () => Tables,
  ) {
    this.#places = new Places(limits.maxQueries);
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
      const rowsAffected = await applyChange(this.tables(), change, {
        fields,
        signal: life.signal,
        next: () => exchange.next().then((batch) => batch && decodeAnswer(fields, batch)),
      });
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
    for (const link of this.#links) link.end(error);
    await Promise.all([...this.#links].map((link) => link.exited));
  }

  #check({ text, database }: Statement): void {
    checkDatabase(database);
    if (Buffer.byteLength(text) <= this.limits.maxSqlSize) return;
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `The statement is longer than ${formatSize(this.limits.maxSqlSize)}. Send values as ` +
        'parameters or batches, or raise maxSqlSize (--max-sql-size).',
    );
  }

  #begin(outer: AbortSignal | undefined): Life {
    if (this.#isClosed) throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
    if (outer?.aborted) throw cancelled();
    const { queryTimeoutMs } = this.limits;
    const controller = new AbortController();
    const cancel = (): void => life.end();
    const timer = setTimeout(
      () => {
        const message =
          `The query passed its time limit of ${formatDuration(queryTimeoutMs)}. Narrow it, or ` +
          'raise queryTimeout (--query-timeout).';
        life.end(new FlightrecError('DEADLINE_EXCEEDED', message));
      },
      Math.min(queryTimeoutMs, MAX_TIMER_MS),
    ).unref();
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

  async #start<Kind extends Job['kind']>(
    job: Job & { kind: Kind },
    { signal }: Life,
  ): Promise<Exchange<Heads[Kind]>> {
    await this.#places.take(signal);
    let exchange: Exchange<Heads[Kind]>;
    try {
      signal.throwIfAborted();
      exchange = this.#link().start<Kind>(job, () => this.#places.give());
    } catch (error) {
      this.#places.give();
      throw error;
    }
    signal.addEventListener('abort', () => exchange.stop(signal.reason as FlightrecError));
    return exchange;
  }

  #link(): SqlLink {
    const last = [...this.#links].at(-1);
    if (last?.isUsable) return last;
    const { directory, warn } = this.engine;
    const link = new SqlLink({ directory, limits: this.limits }, warn);
    this.#links.add(link);
    void link.exited.then(() => this.#links.delete(link));
    return link;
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
