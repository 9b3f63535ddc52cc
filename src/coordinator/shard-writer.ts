import { checkFrame, packColumns } from '../store/columns.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import type { FrameRules } from '../store/frame-rules.js';
import type { FrameColumns } from '../store/types.js';
import type { Lease } from '../store/write/appender.js';
import { Fifo } from './fifo.js';
import type { AsyncWriter, Progress } from './recorder.js';
import type { Sender, ShardLink } from './shard-link.js';

/** A writer that runs on a shard. `Coordinator.writer` makes it. */
export interface ShardWriter extends AsyncWriter {
  /** The `seq` of this writer's first frame. */
  readonly firstSeq: number;
  /** The largest payload that one block holds beside this writer's metadata. */
  readonly maxFrameBytes: number;
  /** The time that a strict writer's next frame must pass. */
  readonly lastTime: bigint | null;
  /** Resolves if the writer fails for good, also while it is idle. Its stream is then free. */
  readonly failed: Promise<FlightrecError>;
}

/**
 * What a writer needs of the coordinator.
 * @internal
 */
export interface WriterHost {
  /** The stream's least `seq` that is written but not durable, or Infinity. */
  firstUndurable(): number;
  requestFlush(): void;
  onWritten(frames: number, bytes: number): void;
  onProgress(progress: Progress): void;
  /** Gives the stream back once `stopped` has resolved, to true if the shard died. */
  release(stopped: Promise<boolean>): Promise<void>;
}

/** A call that waits for the writer's count to reach `frames`. */
interface Waiter {
  frames: number;
  seq: number;
  resolve: (seq: number) => void;
  reject: (error: FlightrecError) => void;
}

/** @internal */
export class LinkedWriter implements ShardWriter, Sender {
  written = 0;
  durable = 0;
  readonly failed: Promise<FlightrecError>;
  #announceFailure!: (error: FlightrecError) => void;
  #accepted = 0;
  #reported = 0;
  readonly #awaitingWritten = new Fifo<Waiter>();
  readonly #awaitingDurable = new Fifo<Waiter>();
  #error: FlightrecError | undefined;
  #hasShardDied = false;
  #closed: Promise<void> | undefined;
  #released: Promise<void> | undefined;

  constructor(
    readonly id: number,
    readonly lease: Lease,
    private readonly rules: FrameRules,
    private readonly link: ShardLink,
    private readonly host: WriterHost,
  ) {
    this.failed = new Promise((resolve) => (this.#announceFailure = resolve));
    link.senders.set(id, this);
  }

  get firstSeq(): number {
    return this.lease.nextSeq;
  }

  get maxFrameBytes(): number {
    return this.rules.maxFrameBytes;
  }

  get lastTime(): bigint | null {
    return this.rules.lastTime;
  }

  /** Resolves when the stream is free again, if the writer is on its way out. */
  get leaving(): Promise<unknown> | undefined {
    return (this.#closed ?? this.#released)?.catch(() => undefined);
  }

  append(time: bigint, data: Uint8Array, flags = 0, aux = 0n): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      checkFrame(time, data, flags, aux);
      this.rules.admit(time, data.length);
      const seq = this.firstSeq + this.#accepted;
      this.#awaitingWritten.push({ frames: ++this.#accepted, seq, resolve, reject });
      this.link.sendFrame(this, time, data, flags, aux);
    });
  }

  appendBatch(columns: FrameColumns): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#checkOpen();
      const packed = packColumns(columns);
      this.rules.admitBatch(packed);
      const seq = this.firstSeq + this.#accepted;
      if (packed.time.length === 0) {
        resolve(seq);
        return;
      }
      this.#awaitingWritten.push({
        frames: (this.#accepted += packed.time.length),
        seq,
        resolve,
        reject,
      });
      this.link.sendBatch(this, packed);
    });
  }

  async ready(): Promise<void> {
    this.#checkOpen();
    await this.link.whenQueued();
    if (this.#error) throw this.#error;
  }

  async flush(): Promise<void> {
    this.#checkOpen();
    await this.#flush(this.#accepted);
  }

  /** Later frames go to a new block. It resolves when the earlier ones are durable. */
  async leaveBlock(): Promise<void> {
    this.#checkOpen();
    const frames = this.#accepted;
    await this.link.command(this, { kind: 'leave block' });
    await this.#flush(frames);
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  count(frames: number, bytes: number): void {
    if (this.#error || frames === 0) return;
    this.written += frames;
    this.host.onWritten(frames, bytes);
  }

  settle(): void {
    if (this.durable < this.written) {
      this.durable = Math.max(
        this.durable,
        Math.min(this.written, this.host.firstUndurable() - this.firstSeq),
      );
    }
    wake(this.#awaitingWritten, this.written);
    wake(this.#awaitingDurable, this.durable);
    if (this.written + this.durable === this.#reported) return;
    this.#reported = this.written + this.durable;
    this.host.onProgress({ written: this.written, durable: this.durable });
  }

  abort(error: FlightrecError, nextSeq?: number): void {
    if (nextSeq === undefined) this.#hasShardDied = true;
    else this.count(nextSeq - this.firstSeq - this.written, 0);
    this.fail(error);
  }

  /** What was written stays so, and is flushed if it still can be. Everything else is refused. */
  fail(error: FlightrecError): void {
    if (this.#error) return;
    this.#error = error;
    this.settle();
    for (const waiters of [this.#awaitingWritten, this.#awaitingDurable]) {
      for (let waiter; (waiter = waiters.shift());) waiter.reject(error);
    }
    this.#release().catch(() => undefined);
    this.#announceFailure(error);
  }

  #checkOpen(): void {
    if (this.#error) throw this.#error;
    if (this.#closed)
      throw new FlightrecError('FAILED_PRECONDITION', 'The writer is closed. Open another.');
  }

  #until(waiters: Fifo<Waiter>, frames: number): Promise<number> {
    return new Promise((resolve, reject) => {
      if (this.#error) reject(this.#error);
      else waiters.push({ frames, seq: 0, resolve, reject });
    });
  }

  async #flush(frames: number): Promise<void> {
    if (this.written < frames) await this.#until(this.#awaitingWritten, frames);
    if (this.durable >= frames) return;
    this.host.requestFlush();
    await this.#until(this.#awaitingDurable, frames);
  }

  async #close(): Promise<void> {
    try {
      if (this.#error) throw this.#error;
      await this.#flush(this.#accepted);
    } catch (error) {
      await this.#release().catch(() => undefined);
      throw toFlightrecError(error);
    }
    await this.#release();
  }

  #release(): Promise<void> {
    this.#released ??= this.host.release(
      this.link.command(this, { kind: 'close' }).then(() => {
        this.link.senders.delete(this.id);
        return this.#hasShardDied;
      }),
    );
    return this.#released;
  }
}

function wake(waiters: Fifo<Waiter>, frames: number): void {
  for (let waiter; (waiter = waiters.first) && waiter.frames <= frames; waiters.shift()) {
    waiter.resolve(waiter.seq);
  }
}
