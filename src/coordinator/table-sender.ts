import type { Batch, Field } from '../arrow/types.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import type { KeyClaim } from '../table/shape.js';
import type { TableDefinition } from '../table/types.js';
import { emptyBatch, type WriteRequest } from '../table/write-plan.js';
import { Fifo } from './fifo.js';
import { APPEND, type Member, type OpenTable, type SenderMode } from './open-table.js';
import type { Progress } from './recorder.js';

export interface SenderOpening extends KeyClaim {
  /** If no batch comes, `close` makes or grows the table from these. */
  fields?: Field[];
  mode?: SenderMode;
  /** Called whenever either count of rows moves. */
  onProgress?: (progress: Progress) => void;
  /** Aborting it fails the sender with `CANCELLED` if its rows wait for space, then or later. */
  signal?: AbortSignal;
}

/** A batch, and the key that came with it if the sender named none. */
export interface KeyedBatch {
  batch: Batch;
  key?: readonly string[];
}

type MakeBatch = (table: TableDefinition | undefined) => Promise<KeyedBatch | undefined>;

const STAGES = ['queued', 'written', 'durable'] as const;
type Stage = (typeof STAGES)[number];

interface Waiter {
  rows: number;
  resolve: () => void;
  reject: (error: FlightrecError) => void;
}

/**
 * One of a table's senders. Its appends are stored in the order of the calls, awaited or not. One
 * that is refused stores nothing, and leaves the sender usable. A failure after that point is
 * final, so what is stored is always a prefix of what was accepted. Counts are of its own rows.
 */
export class TableSender implements Member {
  /** Resolves if the sender fails for good, also while it is idle. */
  readonly failed: Promise<FlightrecError>;
  #announceFailure!: (error: FlightrecError) => void;
  readonly #counts = { queued: 0, written: 0, durable: 0 };
  readonly #waiters: Record<Stage, Fifo<Waiter>> = {
    queued: new Fifo(),
    written: new Fifo(),
    durable: new Fifo(),
  };
  #accepted = 0;
  #reported = 0;
  /** Resolves to the rows accepted so far, once every earlier append is accepted or refused. */
  #admitted = Promise.resolve(0);
  /** It gives way to `APPEND` when the first batch is accepted. */
  #mode: SenderMode;
  #hasAppended = false;
  #refusal: FlightrecError | undefined;
  #error: FlightrecError | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    private readonly table: OpenTable,
    private readonly opening: SenderOpening,
  ) {
    this.#mode = opening.mode ?? APPEND;
    table.checkOpening(this.#mode, opening);
    if (opening.fields)
      table.plan(this.#request({ batch: emptyBatch(opening.fields) }), this.#mode);
    this.failed = new Promise((resolve) => (this.#announceFailure = resolve));
    table.senders.add(this);
    opening.signal?.addEventListener('abort', this.#onAbort);
  }

  get written(): number {
    return this.#counts.written;
  }

  get durable(): number {
    return this.#counts.durable;
  }

  get signal(): AbortSignal | undefined {
    return this.opening.signal;
  }

  /** Resolves once the rows are written. Leave the batch's buffers unchanged until then. */
  append(batch: Batch): Promise<void> {
    return this.appendPending(Promise.resolve({ batch }));
  }

  /** As `append`, for a batch that is still being made. It has its place in the order from now. */
  async appendPending(pending: Promise<KeyedBatch | undefined>): Promise<void> {
    pending.catch(() => undefined);
    this.#checkOpen();
    await this.#until('written', await this.#admit(() => pending));
  }

  /** As `append`, for a batch that depends on the table. That cannot change while `make` runs. */
  async appendInTurn(make: MakeBatch): Promise<void> {
    this.#checkOpen();
    await this.#until('written', await this.#admit(make));
  }

  /**
   * Back-pressure: resolves when all earlier appends are in the shard's queue. It rejects if one
   * was refused since the last call.
   */
  async ready(): Promise<void> {
    this.#checkOpen();
    const rows = await this.#admitted;
    const refusal = this.#refusal;
    this.#refusal = undefined;
    if (refusal) throw refusal;
    await this.#until('queued', rows);
  }

  /** Resolves when all earlier appends are durable. */
  async flush(): Promise<void> {
    this.#checkOpen();
    await this.#flush();
  }

  /** Flushes first. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close(this.signal?.aborted ? undefined : this.opening.fields));
  }

  /** As `close`, for a call that went wrong: it makes no table for want of a batch. */
  abandon(): Promise<void> {
    return (this.#closed ??= this.#close(undefined));
  }

  /** Goes without a flush. What is written becomes durable within the sync interval. */
  leave(): void {
    this.#closed ??= Promise.resolve();
    this.table.feed.withdraw(this);
    this.#leave();
  }

  count(stage: Stage, rows: number): void {
    this.#counts[stage] += rows;
  }

  settle(): void {
    const { written, durable } = this.#counts;
    const { onProgress } = this.opening;
    if (onProgress && written + durable !== this.#reported) {
      // Called apart, so that a listener that throws cannot break off the table's bookkeeping.
      queueMicrotask(onProgress.bind(undefined, { written, durable }));
    }
    this.#reported = written + durable;
    for (const stage of STAGES) {
      const waiters = this.#waiters[stage];
      while (waiters.first && waiters.first.rows <= this.#counts[stage]) waiters.shift()?.resolve();
    }
  }

  fail(error: FlightrecError): void {
    if (this.#error) return;
    this.#error = error;
    this.table.feed.withdraw(this);
    this.settle();
    for (const waiters of Object.values(this.#waiters)) {
      for (let waiter; (waiter = waiters.shift());) waiter.reject(error);
    }
    this.#leave();
    this.#announceFailure(error);
  }

  readonly #onAbort = (): void => this.table.feed.endAbortedWaits();

  #checkOpen(): void {
    if (this.#error) throw this.#error;
    if (this.#closed) {
      throw new FlightrecError('FAILED_PRECONDITION', 'The writer is closed. Open another.');
    }
  }

  #request({ batch, key }: KeyedBatch): WriteRequest {
    const { growsKey } = this.opening;
    return { batch, key: this.opening.key ?? key, growsKey, needsTime: this.#mode.needsTime };
  }

  /** Resolves to the rows accepted so far, these included. */
  #admit(make: MakeBatch): Promise<number> {
    this.#hasAppended = true;
    const admitted = this.table.inTurn(async () => {
      try {
        const input = await make(this.table.table);
        if (input && input.batch.length + input.batch.fields.length > 0) await this.#accept(input);
        return this.#accepted;
      } catch (cause) {
        const error = toFlightrecError(cause);
        this.#refusal ??= error;
        throw error;
      }
    });
    this.#admitted = admitted.catch(() => this.#accepted);
    return admitted;
  }

  async #accept(input: KeyedBatch): Promise<void> {
    const { table } = this;
    this.#throwIfFailed();
    const plan = table.plan(this.#request(input), this.#mode);
    if (plan.table !== table.table) {
      // The write was valid, so later ones must not be stored without it.
      await table.define(plan.table, this).catch((error: unknown) => {
        this.fail(toFlightrecError(error));
      });
      this.#throwIfFailed();
    }
    this.#mode = APPEND;
    this.#accepted += input.batch.length;
    if (plan.frames.length > 0) table.send(this, plan);
  }

  #throwIfFailed(): void {
    if (this.#error) throw this.#error;
  }

  #until(stage: Stage, rows: number): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#error) reject(this.#error);
      else if (this.#counts[stage] >= rows) resolve();
      else this.#waiters[stage].push({ rows, resolve, reject });
    });
  }

  async #flush(): Promise<void> {
    const rows = await this.#admitted;
    await this.#until('written', rows);
    if (this.durable < rows) this.table.feed.requestFlush();
    await this.#until('durable', rows);
  }

  async #close(fields: Field[] | undefined): Promise<void> {
    try {
      this.#throwIfFailed();
      if (fields && !this.#hasAppended) {
        await this.#admit(() => Promise.resolve({ batch: emptyBatch(fields) }));
      }
      await this.#flush();
    } finally {
      this.#leave();
    }
  }

  #leave(): void {
    this.signal?.removeEventListener('abort', this.#onAbort);
    if (this.table.senders.delete(this)) this.table.checkUse();
  }
}
