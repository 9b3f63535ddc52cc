import { Fifo } from '../coordinator/fifo.js';
import type { FlightrecError } from '../store/error.js';

/** A promise that is kept once a count reaches `rows`. */
interface Waiter {
  rows: number;
  resolve: () => void;
  reject: (error: FlightrecError) => void;
}

/** Waiters in the order of their rows. */
export class Waiters {
  readonly #queue = new Fifo<Waiter>();

  until(rows: number): Promise<void> {
    return new Promise((resolve, reject) => this.#queue.push({ rows, resolve, reject }));
  }

  reach(rows: number): void {
    while ((this.#queue.first?.rows ?? Infinity) <= rows) this.#queue.shift()?.resolve();
  }

  fail(error: FlightrecError): void {
    while (this.#queue.first) this.#queue.shift()?.reject(error);
  }
}
