import type { EncodedBatch } from '../arrow/types.js';
import type { Order, Reply } from '../sql/messages.js';
import { FlightrecError, fromPlainError } from '../store/error.js';

/** One job of a SQL process, from its head to its end. */
export class Exchange<Head> {
  /** Resolves when the process is done with the job, which after `stop` may take a while. */
  readonly finished: Promise<void>;
  /** Set if the job has to be given again, once the catalog has taken in the archive's tables. */
  needsSync = false;
  #announceFinish!: () => void;
  #head: Head | undefined;
  /** No more than the process may send ahead. */
  readonly #batches: EncodedBatch[] = [];
  #end: { error?: FlightrecError } | undefined;
  #wake: (() => void) | undefined;

  constructor(private readonly order: (order: Order) => void) {
    this.finished = new Promise((resolve) => (this.#announceFinish = resolve));
  }

  /** Resolves when `head` would not wait. */
  async started(): Promise<void> {
    while (!this.#head && !this.#end) await this.#change();
  }

  async head(): Promise<Head> {
    await this.started();
    if (this.#head) return this.#head;
    throw this.#end?.error ?? new FlightrecError('INTERNAL', 'A job ended without an answer.');
  }

  async next(): Promise<EncodedBatch | undefined> {
    while (this.#batches.length === 0 && !this.#end) await this.#change();
    const batch = this.#batches.shift();
    if (!batch && this.#end?.error) throw this.#end.error;
    if (!this.#end) this.order('more');
    return batch;
  }

  askToStop(): void {
    if (!this.#end) this.order('stop');
  }

  /** It takes effect here at once, however long the process needs. */
  stop(error: FlightrecError): void {
    this.askToStop();
    if (this.#end && this.#batches.length === 0) return;
    this.#batches.length = 0;
    this.#end = { error };
    this.#wake?.();
  }

  receive({ head, batch, end }: Omit<Reply, 'id'>): void {
    if (end) this.#announceFinish();
    if (this.#end) return;
    this.#head ??= head as Head | undefined;
    if (batch) this.#batches.push(batch);
    if (end) this.#end = { error: end.error && fromPlainError(end.error) };
    this.needsSync = end?.needsSync === true;
    this.#wake?.();
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }
}
