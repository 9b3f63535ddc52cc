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

/** One open read. `wake` is set while it waits for a write. */
interface Reading {
  wake?: () => void;
}

/** The coordinator's reads. They copy from the shared mapping, and ask no shard for anything. */
export class Readers {
  size = 0;
  readonly #byStream = new Map<string, Set<Reading>>();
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
    const reading: Reading = {};
    const leave = this.#enter(streamKey(request.stream), reading, signal);
    try {
      for (let batchesInTurn = 0; ;) {
        if (signal?.aborted) throw new FlightrecError('CANCELLED', 'The read was cancelled.');
        if (this.#isClosed) {
          throw new FlightrecError('UNAVAILABLE', 'The store was closed during the read.');
        }
        const batch = reader.next();
        if (batch) {
          yield batch;
          // Writers share this thread, and a reader that never waits would starve them.
          if (++batchesInTurn > 1) await setImmediate();
        } else if (reader.isDone) return;
        else {
          // Nothing has been awaited since `next`, so the wake for any later frame is still to come.
          await this.#nextWrite(reading);
          batchesInTurn = 0;
        }
      }
    } finally {
      leave();
    }
  }

  wake(key: string): void {
    for (const reading of this.#byStream.get(key) ?? []) reading.wake?.();
  }

  close(): void {
    this.#isClosed = true;
    for (const key of this.#byStream.keys()) this.wake(key);
  }

  /** Returns the function that undoes it. */
  #enter(key: string, reading: Reading, signal: AbortSignal | undefined): () => void {
    const readings = this.#byStream.get(key) ?? new Set();
    const wake = (): void => reading.wake?.();
    this.#byStream.set(key, readings.add(reading));
    signal?.addEventListener('abort', wake);
    this.size++;
    return () => {
      this.size--;
      signal?.removeEventListener('abort', wake);
      readings.delete(reading);
      if (readings.size === 0) this.#byStream.delete(key);
    };
  }

  #nextWrite(reading: Reading): Promise<void> {
    return new Promise((resolve) => {
      reading.wake = resolve;
      if (this.isWriterOutside) setTimeout(resolve, OUTSIDE_WRITER_POLL_MS);
    });
  }
}
