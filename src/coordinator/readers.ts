import { setImmediate } from 'node:timers/promises';
import { FlightrecError, invalid } from '../store/error.js';
import { streamKey } from '../store/names.js';
import { RangeReader } from '../store/read/range-reader.js';
import type { StoreView } from '../store/read/store-view.js';
import { parseRead } from '../store/requests.js';
import type { FrameBatch } from '../store/types.js';
import type { FollowOptions } from './recorder.js';

/** A writer in another process cannot wake this one, so a read-only tail looks this often. */
const OUTSIDE_WRITER_POLL_MS = 20;

/** The coordinator's reads. They copy from the shared mapping, and ask no shard for anything. */
export class Readers {
  size = 0;
  /** The live tails that are waiting, by stream. */
  readonly #waiting = new Map<string, Set<() => void>>();
  #isClosed = false;

  constructor(
    private readonly view: StoreView,
    private readonly isWriterOutside: boolean,
  ) {}

  async *read(stream: string, options: FollowOptions): AsyncGenerator<FrameBatch, void> {
    const request = parseRead(stream, options, ['follow', 'signal']);
    const { signal } = options;
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      throw invalid('signal must be an AbortSignal.');
    }
    const reader = new RangeReader(this.view, request);
    this.size++;
    try {
      for (;;) {
        if (signal?.aborted) throw new FlightrecError('CANCELLED', 'The read was cancelled.');
        if (this.#isClosed)
          throw new FlightrecError('UNAVAILABLE', 'The store was closed during the read.');
        const batch = reader.next();
        if (batch) {
          yield batch;
          // Writers share this thread, and a reader that never waits would starve them.
          await setImmediate();
        } else if (reader.isDone) return;
        // Nothing has been awaited since `next`, so the wake for any later frame is still to come.
        else await this.#nextWrite(streamKey(request.stream), signal);
      }
    } finally {
      this.size--;
    }
  }

  wake(key: string): void {
    for (const wake of this.#waiting.get(key) ?? []) wake();
  }

  close(): void {
    this.#isClosed = true;
    for (const key of this.#waiting.keys()) this.wake(key);
  }

  #nextWrite(key: string, signal: AbortSignal | undefined): Promise<void> {
    const waiting = this.#waiting.get(key) ?? new Set();
    this.#waiting.set(key, waiting);
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', wake);
        waiting.delete(wake);
        if (waiting.size === 0) this.#waiting.delete(key);
        resolve();
      };
      const timer = this.isWriterOutside ? setTimeout(wake, OUTSIDE_WRITER_POLL_MS) : undefined;
      signal?.addEventListener('abort', wake);
      waiting.add(wake);
    });
  }
}
