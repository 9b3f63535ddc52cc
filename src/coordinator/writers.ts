import type { Background } from '../store/background/messages.js';
import type { Engine } from '../store/engine.js';
import { FlightrecError } from '../store/error.js';
import { maxFrameBytes } from '../store/format/segment-record.js';
import { FrameRules } from '../store/frame-rules.js';
import { streamKey, tableIdOf } from '../store/names.js';
import type { Writable } from '../store/recovery/open-writable.js';
import type { WriterRequest } from '../store/requests.js';
import { type Lease, requestFlush } from '../store/write/appender.js';
import type { Readers } from './readers.js';
import type { Progress } from './recorder.js';
import { ShardPool } from './shard-pool.js';
import { LinkedWriter, type WriterHost } from './shard-writer.js';
import { Throughput } from './throughput.js';

/** The coordinator's open writers: each holds a lease from the keeper and a place on a shard. */
export class Writers {
  readonly shards: ShardPool;
  readonly throughput = new Throughput();
  readonly #open = new Map<string, LinkedWriter>();
  readonly #writable: Writable;
  readonly #background: Background;
  #lastId = 0;
  #isClosing = false;

  constructor(
    private readonly engine: Engine,
    private readonly readers: Readers,
    maxShards: number,
    /** Called when a writer has given its stream back. */
    private readonly onRelease: () => void,
  ) {
    ({ writable: this.#writable, background: this.#background } = engine.writing);
    this.shards = new ShardPool(this.#writable.handle, maxShards, engine.warn);
  }

  /** A table's writer is not counted: it comes and goes by itself, behind the table's senders. */
  get frameWriters(): number {
    return [...this.#open.values()].filter(({ lease }) => tableIdOf(lease) === undefined).length;
  }

  async open(
    request: WriterRequest,
    onProgress?: (progress: Progress) => void,
  ): Promise<LinkedWriter> {
    const { metadataJson, stream } = request;
    const key = streamKey(stream);
    const largest = maxFrameBytes(this.#writable.ring.blockSize, metadataJson);
    // A camera may reconnect before its last writer has finished leaving.
    await this.#open.get(key)?.leaving;
    this.#checkOpen();
    const lease = await this.#background.ask('lease', stream);
    this.#checkOpen();
    const link = this.shards.assign();
    const rules = new FrameRules(largest, request.strict, lease.lastTime);
    const writer = new LinkedWriter(
      ++this.#lastId,
      lease,
      rules,
      link,
      this.#host(lease, onProgress),
    );
    this.#open.set(key, writer);
    await link.command(writer, { kind: 'open', lease, metadataJson });
    return writer;
  }

  /** After a flush, or after the store has failed. */
  settle(): void {
    const failure = this.#writable.live.control.failure();
    for (const writer of this.#open.values()) {
      if (failure) writer.fail(failure);
      else if (writer.durable < writer.written) writer.settle();
    }
  }

  /** Resolves to the first error, if a writer could not be flushed. */
  async close(): Promise<PromiseRejectedResult | undefined> {
    this.#isClosing = true;
    const results = await Promise.allSettled(
      [...this.#open.values()].map((writer) => writer.leaving ?? writer.close()),
    );
    await this.shards.stop();
    return results.find((result) => result.status === 'rejected');
  }

  #checkOpen(): void {
    if (this.#isClosing) throw new FlightrecError('UNAVAILABLE', 'The store is closing.');
  }

  #host(lease: Lease, onProgress?: (progress: Progress) => void): WriterHost {
    const { view } = this.engine;
    const key = streamKey(lease);
    return {
      firstUndurable: () => {
        const index = view.refresh();
        return index.firstUndurable(index.stream(lease.streamId));
      },
      requestFlush: () => {
        const last = view.refresh().stream(lease.streamId).refs.at(-1);
        if (last) requestFlush(this.#writable.live, last.number);
      },
      onWritten: (frames, bytes) => {
        this.throughput.add(frames, bytes);
        this.readers.wake(key);
      },
      onProgress: (progress) => {
        // Called apart, so that a listener that throws cannot break off the shard's bookkeeping.
        if (onProgress) queueMicrotask(onProgress.bind(undefined, progress));
      },
      release: async (stopped) => {
        const wasKilled = await stopped;
        try {
          await this.#background.ask('endLease', lease.streamId, wasKilled);
        } finally {
          this.#open.delete(key);
          this.readers.wake(key);
          this.onRelease();
        }
      },
    };
  }
}
