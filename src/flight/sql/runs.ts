/**
 * Statements between GetFlightInfo, which starts them, and DoGet, which takes their rows.
 *
 * 1. A ticket's schema and its first DoGet come from one run, as long as that run is still parked.
 * 2. A write runs once, before its ticket exists. No DoGet runs it again.
 * 3. Any other DoGet runs the query again, and is refused if the columns are no longer the ticket's.
 * 4. A parked run is only a head start, so it is dropped whenever its place or memory is wanted.
 */
import { LRUCache } from 'lru-cache';
import { batchBytes } from '../../arrow/batches.js';
import { sameFields } from '../../arrow/type-names.js';
import type { Field } from '../../arrow/types.js';
import type { Statements } from '../../coordinator/statements.js';
import type { Answer, Statement } from '../../sql/types.js';
import { FlightrecError } from '../../store/error.js';
import { type Bounds, Handles } from './handles.js';
import { ReadAhead } from './read-ahead.js';

export interface RunLimits {
  tickets: Bounds;
  /** Each holds what it has read ahead, and one that is unfinished a place among the queries. */
  parked: Omit<Bounds, 'bytes'>;
  /** How long a query has to fail before its start is reported as a success. */
  headStartMs: number;
}

interface Ticket {
  /** Absent for a write. */
  query?: Statement;
  fields: Field[];
  /** Aborted by a cancel, which ends every run of the ticket, now and later. */
  cancel: AbortController;
}

const NO_ROWS: Answer = { fields: [], next: () => Promise.resolve(undefined), close: () => 0 };

function fieldBytes(fields: Field[]): number {
  return 2 * JSON.stringify(fields).length;
}

export function statementBytes({ text, parameters }: Statement): number {
  return (
    2 * text.length + (parameters ? batchBytes(parameters) + fieldBytes(parameters.fields) : 0)
  );
}

function holdsPlace({ totalRows }: ReadAhead): boolean {
  return totalRows === undefined;
}

export class Runs {
  readonly #statements: Statements;
  readonly #headStartMs: number;
  readonly #tickets: Handles<Ticket>;
  readonly #parked: LRUCache<string, ReadAhead>;
  readonly #unwatch: () => void;

  constructor(statements: Statements, limits: RunLimits) {
    this.#statements = statements;
    this.#headStartMs = limits.headStartMs;
    this.#tickets = new Handles<Ticket>(
      {
        noun: 'ticket',
        advice: 'Run the statement again.',
        bytesOf: ({ query, fields }) => (query ? statementBytes(query) : 0) + fieldBytes(fields),
      },
      limits.tickets,
    );
    this.#parked = new LRUCache({
      max: limits.parked.count,
      ttl: limits.parked.lifetimeMs,
      ttlAutopurge: true,
      // An entry that is deleted passes to whoever deleted it.
      dispose: (answer, _, reason) => {
        if (reason !== 'delete') answer.close();
      },
    });
    this.#unwatch = statements.onCrowded(() => this.#dropParked(holdsPlace));
  }

  /** Starts a statement, and gives it a moment in which to fail. The caller closes the answer. */
  async start(statement: Statement, signal: AbortSignal): Promise<ReadAhead> {
    const answer = new ReadAhead(await this.#statements.run(statement, signal));
    try {
      await answer.settle(this.#headStartMs);
      return answer;
    } catch (error) {
      answer.close();
      throw error;
    }
  }

  /** Starts a statement, and keeps it for `claim`. `signal` counts only until this resolves. */
  async park(
    statement: Statement,
    signal: AbortSignal,
  ): Promise<{ handle: string; answer: ReadAhead }> {
    const cancel = new AbortController();
    const unlink = forward(signal, cancel);
    const answer = await this.start(statement, cancel.signal).finally(unlink);
    try {
      const query = answer.rowsAffected === undefined ? statement : undefined;
      const handle = this.#tickets.add({ query, fields: answer.fields, cancel });
      const isInTheWay = this.#statements.isCrowded && holdsPlace(answer);
      if (query && !isInTheWay) this.#parked.set(handle, answer);
      else answer.close();
      return { handle, answer };
    } catch (error) {
      answer.close();
      throw error;
    }
  }

  /** Hands the ticket's rows to `use`, and closes them when that ends or `signal` aborts. */
  async claim(
    handle: string,
    signal: AbortSignal,
    use: (answer: Answer) => Promise<void>,
  ): Promise<void> {
    const { query, fields, cancel } = this.#tickets.get(handle);
    if (!query) return use(NO_ROWS);
    cancel.signal.throwIfAborted();
    const stop = new AbortController();
    const unlinks = [signal, cancel.signal].map((source) => forward(source, stop));
    let answer = this.#unpark(handle);
    stop.signal.addEventListener('abort', () => answer?.close());
    try {
      stop.signal.throwIfAborted();
      answer ??= await this.start(query, stop.signal);
      if (!sameFields(answer.fields, fields)) {
        throw new FlightrecError(
          'FAILED_PRECONDITION',
          "The query's columns have changed since its ticket was given. Run the statement again.",
        );
      }
      await use(answer);
    } finally {
      for (const unlink of unlinks) unlink();
      answer?.close();
    }
  }

  /** False for a write, which is done. */
  cancel(handle: string): boolean {
    const { query, cancel } = this.#tickets.get(handle);
    if (!query) return false;
    cancel.abort(new FlightrecError('CANCELLED', 'The query was cancelled.'));
    this.#unpark(handle)?.close();
    return true;
  }

  close(): void {
    this.#unwatch();
    this.#dropParked(() => true);
    this.#tickets.clear();
  }

  #unpark(handle: string): ReadAhead | undefined {
    // One whose timer is late is as good as any.
    const answer = this.#parked.peek(handle, { allowStale: true });
    this.#parked.delete(handle);
    return answer;
  }

  #dropParked(isUnwanted: (answer: ReadAhead) => boolean): void {
    this.#parked.purgeStale();
    for (const [handle, answer] of [...this.#parked]) {
      if (isUnwanted(answer)) this.#unpark(handle)?.close();
    }
  }
}

/** Aborts `target` when `source` aborts. Returns the function that ends that. */
function forward(source: AbortSignal, target: AbortController): () => void {
  const abort = (): void => target.abort(source.reason);
  if (source.aborted) abort();
  source.addEventListener('abort', abort);
  return () => source.removeEventListener('abort', abort);
}
