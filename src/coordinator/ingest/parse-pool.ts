import { availableParallelism } from 'node:os';
import type { Piscina } from 'piscina';
import { sniffEncoding } from '../../formats/decompress.js';
import type { Drafts } from '../../formats/points/draft.js';
import { FlightrecError, fromPlainError } from '../../store/error.js';
import { now, NS_PER_MS } from '../../store/time.js';
import type { ParseTask } from './parse-body.js';
import type { ParseOutput } from './parse-thread.js';
import type { Body } from './types.js';

/** Longer than the interval of most senders, so that they meet code that is already optimised. */
const IDLE_MS = 120_000;
const MAX_THREADS = 8;

/**
 * Parses bodies on other threads, which start when they are needed and keep no process alive. They
 * are not those of `TaskPool`, so no backup holds up a write. The caller bounds the queue.
 */
export class ParsePool {
  #pool: Promise<Piscina<ParseTask, ParseOutput>> | undefined;
  #isClosed = false;
  #lastTime = 0n;

  async parse({ format, encoding, body, precision, limit }: Body): Promise<Drafts> {
    encoding ??= sniffEncoding(body);
    const task = { format, encoding, body, precision, limit, now: this.#nextTime() };
    return this.#parseElsewhere(task);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await (await this.#pool)?.destroy();
  }

  /** The clock has milliseconds, and two bodies of one time would overwrite each other's rows. */
  #nextTime(): bigint {
    const time = now();
    const isSameTick = this.#lastTime >= time && this.#lastTime - time < NS_PER_MS;
    return (this.#lastTime = isSameTick ? this.#lastTime + 1n : time);
  }

  async #parseElsewhere(task: ParseTask): Promise<Drafts> {
    let output: ParseOutput;
    try {
      const pool = this.#isClosed ? undefined : await (this.#pool ??= start());
      if (!pool || this.#isClosed) throw new Error('the store is closed');
      // The body may be a view of a buffer that others use, so what moves is a copy.
      const body = new Uint8Array(task.body);
      output = await pool.run({ ...task, body }, { transferList: [body.buffer] as never });
    } catch (cause) {
      const message = `The body was not parsed: ${(cause as Error).message}. Send it again.`;
      throw new FlightrecError('UNAVAILABLE', message, { cause });
    }
    if ('error' in output) throw fromPlainError(output.error);
    return output;
  }
}

async function start(): Promise<Piscina<ParseTask, ParseOutput>> {
  const { Piscina } = await import('piscina');
  return new Piscina({
    filename: new URL('./parse-thread.js', import.meta.url).href,
    execArgv: [],
    minThreads: 0,
    maxThreads: Math.min(availableParallelism(), MAX_THREADS),
    idleTimeout: IDLE_MS,
  });
}
