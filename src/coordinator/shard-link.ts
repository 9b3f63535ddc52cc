import { setImmediate as nextTurn } from 'node:timers/promises';
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  type Worker,
} from 'node:worker_threads';
import type { Command, Failure, ShardData } from '../shard/messages.js';
import {
  batchRecordBytes,
  COMMAND_RECORD_BYTES,
  frameRecordBytes,
  MAX_RECORD_BYTES,
  Producer,
} from '../shard/queue.js';
import { startWorker } from '../store/background/threads.js';
import type { PackedColumns } from '../store/columns.js';
import { FlightrecError, fromPlainError } from '../store/error.js';
import type { StoreHandle } from '../store/keeper/keeper.js';
import { firstIndex } from '../store/live/stream-blocks.js';
import { KiB } from '../store/units.js';
import { Fifo } from './fifo.js';

/** Waking a thread is dear. It is done once a turn of the event loop, or when this much is queued. */
const WAKE_BYTES = 256 * KiB;

/** A writer, as its shard's link sees it. */
export interface Sender {
  readonly id: number;
  /** The shard has written this many more of its frames. `settle` follows. */
  count(frames: number, bytes: number): void;
  settle(): void;
  /** The shard stopped at `nextSeq`, or died at an unknown point if there is none. */
  abort(error: FlightrecError, nextSeq?: number): void;
}

/** Records that are in the queue: one sender's run of them, ending at `position`. */
interface Sent {
  sender: Sender;
  position: number;
  frames: number;
  bytes: number;
  onDone?: () => void;
}

/** The coordinator's end of one shard thread. Calls reach the shard in the order they are made. */
export class ShardLink {
  readonly senders = new Map<number, Sender>();
  readonly #queue = new Producer();
  readonly #port: MessagePort;
  readonly #worker: Worker;
  readonly #sent = new Fifo<Sent>();
  #lastSent: Sent | undefined;
  /** Calls that found the queue full. Each returns true once all of it is in. */
  readonly #waiting = new Fifo<() => boolean>();
  #wokenAt = 0;
  #failuresSeen = 0;
  #isWatching = false;
  #isWakeDue = false;
  #isDead = false;

  constructor(store: StoreHandle, onDeath: (cause: string) => void) {
    const { port1, port2 } = new MessageChannel();
    const data: ShardData = {
      ring: store.ring,
      live: store.live,
      queue: this.#queue.buffer,
      port: port2,
    };
    let cause = 'it was stopped';
    this.#port = port1;
    this.#worker = startWorker(new URL('../shard/shard-thread.js', import.meta.url), data, [port2])
      .on('error', (error) => (cause = error.message))
      .on('exit', () => {
        if (this.#isDead) return;
        this.#collect();
        onDeath(cause);
        this.#bury(
          new FlightrecError(
            'UNAVAILABLE',
            `The stream's shard died (${cause}). Open a new writer.`,
          ),
        );
      });
  }

  get queuedBytes(): number {
    return this.#queue.queuedBytes;
  }

  /** Resolves when every earlier call is in the queue. */
  whenQueued(): Promise<void> {
    if (!this.#waiting.first) return Promise.resolve();
    return new Promise((resolve) => {
      this.#waiting.push(() => (resolve(), true));
    });
  }

  /** Resolves when the shard has carried it out, or has died. */
  command(sender: Sender, command: Command): Promise<void> {
    return new Promise((resolve) => {
      this.#submit(() => {
        if (this.#isDead) resolve();
        return this.#putCommand(sender, command, resolve);
      });
    });
  }

  sendFrame(sender: Sender, time: bigint, data: Uint8Array, flags: number, aux: bigint): void {
    if (!this.#waiting.first && this.#putFrame(sender, time, data, flags, aux)) return;
    this.#waiting.push(() => this.#putFrame(sender, time, data, flags, aux));
  }

  sendBatch(sender: Sender, columns: PackedColumns): void {
    const { time, data, offsets, flags, aux } = columns;
    let row = 0;
    this.#submit(() => {
      while (row < time.length && !this.#isDead) {
        const fits = (rows: number): boolean =>
          batchRecordBytes(columns, row, row + rows) <= MAX_RECORD_BYTES;
        const rows = firstIndex(time.length - row, (count) => !fits(count + 1));
        if (rows <= 1) {
          const payload = data.subarray(offsets[row], offsets[row + 1]);
          if (!this.#putFrame(sender, time[row], payload, flags?.[row] ?? 0, aux?.[row] ?? 0n))
            return false;
          row++;
        } else {
          if (!this.#queue.hasRoom(batchRecordBytes(columns, row, row + rows))) return false;
          this.#queue.putBatch(sender.id, columns, row, row + rows);
          this.#note(sender, rows, offsets[row + rows] - offsets[row]);
          row += rows;
        }
      }
      return true;
    });
  }

  async stop(): Promise<void> {
    this.#bury(new FlightrecError('UNAVAILABLE', 'The store was closed.'));
    await this.#worker.terminate();
  }

  #submit(put: () => boolean): void {
    if (this.#waiting.first || !put()) this.#waiting.push(put);
  }

  #putFrame(sender: Sender, time: bigint, data: Uint8Array, flags: number, aux: bigint): boolean {
    if (this.#isDead) return true;
    const size = frameRecordBytes(data.length);
    if (!this.#queue.hasRoom(Math.min(size, MAX_RECORD_BYTES))) return false;
    if (size <= MAX_RECORD_BYTES) this.#queue.putFrame(sender.id, time, data, flags, aux);
    else {
      const copy = new Uint8Array(data);
      this.#port.postMessage({ kind: 'frame', time, data: copy, flags, aux } satisfies Command, [
        copy.buffer,
      ]);
      this.#queue.putCommand(sender.id, MAX_RECORD_BYTES);
    }
    this.#note(sender, 1, data.length);
    return true;
  }

  #putCommand(sender: Sender, command: Command, onDone: () => void): boolean {
    if (this.#isDead) return true;
    if (!this.#queue.hasRoom(COMMAND_RECORD_BYTES)) return false;
    this.#port.postMessage(command);
    this.#queue.putCommand(sender.id, COMMAND_RECORD_BYTES);
    this.#note(sender, 0, 0).onDone = onDone;
    this.#lastSent = undefined;
    return true;
  }

  /** Records what was just queued, and sees to it that the shard hears of it. */
  #note(sender: Sender, frames: number, bytes: number): Sent {
    const { position } = this.#queue;
    let sent = this.#lastSent;
    if (sent?.sender === sender) {
      sent.position = position;
      sent.frames += frames;
      sent.bytes += bytes;
    } else this.#sent.push((sent = this.#lastSent = { sender, position, frames, bytes }));
    if (((position - this.#wokenAt) | 0) >= WAKE_BYTES) this.#wake();
    else if (!this.#isWakeDue) {
      this.#isWakeDue = true;
      setImmediate(() => {
        this.#isWakeDue = false;
        this.#wake();
      });
    }
    return sent;
  }

  /** What was queued so far is acknowledged without waiting for what comes later. */
  #wake(): void {
    this.#wokenAt = this.#queue.position;
    this.#lastSent = undefined;
    this.#queue.wake();
    if (!this.#isWatching) void this.#watch();
  }

  async #watch(): Promise<void> {
    this.#isWatching = true;
    while (this.#sent.first) {
      const { consumed } = this.#queue;
      // A sender that is always served at once must not keep the event loop from turning.
      if (((consumed - this.#sent.first.position) | 0) >= 0) await nextTurn();
      else await this.#queue.waitForProgress(consumed);
      this.#collect();
      while (this.#waiting.first?.()) this.#waiting.shift();
    }
    this.#isWatching = false;
  }

  /** Tells the senders what the shard has done. */
  #collect(): void {
    // Read first: a failure is counted before its record is done, so none before here is missed.
    const { consumed } = this.#queue;
    for (; this.#failuresSeen !== this.#queue.failures; this.#failuresSeen++) {
      const failure = receiveMessageOnPort(this.#port)?.message as Failure | undefined;
      if (failure)
        this.senders.get(failure.writerId)?.abort(fromPlainError(failure.error), failure.nextSeq);
    }
    const moved = new Set<Sender>();
    for (
      let sent;
      (sent = this.#sent.first) && ((consumed - sent.position) | 0) >= 0;
      this.#sent.shift()
    ) {
      if (sent === this.#lastSent) this.#lastSent = undefined;
      sent.sender.count(sent.frames, sent.bytes);
      sent.onDone?.();
      moved.add(sent.sender);
    }
    for (const sender of moved) sender.settle();
  }

  #bury(error: FlightrecError): void {
    this.#isDead = true;
    for (const sender of this.senders.values()) sender.abort(error);
    for (let sent; (sent = this.#sent.shift());) sent.onDone?.();
    for (let put; (put = this.#waiting.shift());) put();
    this.#queue.interrupt();
    this.#port.close();
  }
}
