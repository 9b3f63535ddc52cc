/**
 * Sends a DoPut's acknowledgements. At most one is on its way, and later counts replace those that
 * wait, so a client that never reads them costs nothing and is never held back.
 */
import type { Progress } from '../coordinator/recorder.js';
import type { Call } from './call.js';

export class Acknowledger {
  readonly #call: Call<'DoPut'>;
  #latest: Progress = { written: 0, durable: 0 };
  #sent: Progress = this.#latest;
  #busy = false;

  constructor(call: Call<'DoPut'>) {
    this.#call = call;
  }

  update({ written, durable }: Progress): void {
    this.#latest = { written, durable };
    if (!this.#busy) this.#send();
  }

  /** Queues the last counts ahead of the status, also behind one that the client has not taken. */
  finish({ written, durable }: Progress): void {
    this.#latest = { written, durable };
    this.#send();
  }

  #send(): void {
    const { written, durable } = this.#latest;
    this.#busy = written !== this.#sent.written || durable !== this.#sent.durable;
    if (!this.#busy) return;
    this.#sent = this.#latest;
    const counts = Buffer.from(`{"written":${written},"durable":${durable}}`);
    this.#call.write({ app_metadata: counts }, () => this.#send());
  }
}
