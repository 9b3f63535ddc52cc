/** Request bodies, which are held whole: each within the limit, and all together within a budget. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { FlightrecError } from '../store/error.js';
import { formatSize, MiB } from '../store/units.js';

const BODIES_AT_ONCE = 4;
const LEAST_BUDGET_BYTES = 64 * MiB;

export interface BodyLimit {
  bytes: number;
  /** The flag that raises it. */
  flag: string;
}

function tooLarge({ bytes, flag }: BodyLimit): FlightrecError {
  return new FlightrecError(
    'RESOURCE_EXHAUSTED',
    `The body is larger than ${formatSize(bytes)}. Send less at a time, or raise the server's ${flag}.`,
  );
}

export class Bodies {
  readonly #budgetBytes: number;
  #heldBytes = 0;

  constructor(maxBodyBytes: number) {
    this.#budgetBytes = Math.max(BODIES_AT_ONCE * maxBodyBytes, LEAST_BUDGET_BYTES);
  }

  /** Counts `bytes` against the budget until `signal` aborts. */
  hold(bytes: number, signal: AbortSignal): void {
    signal.throwIfAborted();
    this.#take(bytes);
    signal.addEventListener('abort', () => (this.#heldBytes -= bytes));
  }

  /**
   * The body counts against the budget until `signal` aborts. After a refusal the rest is read and
   * dropped, since many clients look at no answer before they have sent it all.
   */
  async read(
    request: IncomingMessage,
    response: ServerResponse,
    limit: BodyLimit,
    signal: AbortSignal,
  ): Promise<Buffer> {
    signal.throwIfAborted();
    if (Number(request.headers['content-length']) > limit.bytes) throw tooLarge(limit);
    if (request.headers.expect !== undefined && request.httpVersion === '1.1') {
      response.writeContinue();
    }
    const chunks: Buffer[] = [];
    let length = 0;
    await new Promise((resolve, reject: (error: Error) => void) => {
      const stop = (error: unknown): void => {
        request.off('data', keep).resume();
        chunks.length = 0;
        reject(error as Error);
      };
      const keep = (chunk: Buffer): void => {
        try {
          if (length + chunk.length > limit.bytes) throw tooLarge(limit);
          this.#take(chunk.length);
          length += chunk.length;
          chunks.push(chunk);
        } catch (error) {
          stop(error);
        }
      };
      signal.addEventListener('abort', () => {
        this.#heldBytes -= length;
        stop(signal.reason);
      });
      request.on('data', keep).once('end', resolve);
    });
    return Buffer.concat(chunks.splice(0), length);
  }

  #take(bytes: number): void {
    if (this.#heldBytes + bytes > this.#budgetBytes) {
      throw new FlightrecError(
        'UNAVAILABLE',
        `The server is holding its limit of ${formatSize(this.#budgetBytes)} of requests. Try again.`,
      );
    }
    this.#heldBytes += bytes;
  }
}
