/**
 * The bounded queue from the coordinator to one shard: a circle of shared memory with one producer
 * and one consumer. Positions count bytes since the start, and wrap at 32 bits. The consumer's
 * position doubles as its acknowledgement: every record before it is done.
 */
import type { PackedColumns } from '../store/columns.js';
import { native } from '../store/native.js';
import { KiB, MiB } from '../store/units.js';

const QUEUE_BYTES = 2 * MiB;
/** Batches are cut to this, so that the shard works on one piece while the next is copied. */
export const MAX_RECORD_BYTES = 512 * KiB;

/** Words before the circle. The two sides write to different cache lines. */
const PRODUCED = 0;
const CONSUMED = 16;
const IS_ASLEEP = 32;
const FAILURES = 48;
const CIRCLE_AT = 256;

export const Kind = { FRAME: 0, BATCH: 1, COMMAND: 2, PADDING: 3 } as const;
type Kind = (typeof Kind)[keyof typeof Kind];

/** A record starts with these words, and its size is a multiple of theirs. */
const KIND = 0;
const SIZE = 1;
const WRITER = 2;
/** A frame's length, or a batch's rows. */
const LENGTH = 3;
const HEAD_BYTES = 16;
/** A frame goes on with its time, aux and flags, and then its payload. */
const FRAME_BYTES = HEAD_BYTES + 24;
/** A batch goes on with the columns time, aux, flags and offsets, and then the payloads. */
const ROW_BYTES = 24;

function padded(bytes: number): number {
  return (bytes + HEAD_BYTES - 1) & -HEAD_BYTES;
}

export function frameRecordBytes(length: number): number {
  return padded(FRAME_BYTES + length);
}

export function batchRecordBytes({ offsets }: PackedColumns, first: number, end: number): number {
  const bytes = HEAD_BYTES + (end - first) * ROW_BYTES + 4 + offsets[end] - offsets[first];
  return bytes > MAX_RECORD_BYTES ? Infinity : padded(bytes);
}

export const COMMAND_RECORD_BYTES = HEAD_BYTES;

class Queue {
  protected readonly bytes: Uint8Array;
  protected readonly words: Int32Array;
  protected readonly longs: BigInt64Array;
  /** This side's own position. */
  position = 0;

  constructor(readonly buffer: SharedArrayBuffer) {
    this.bytes = new Uint8Array(buffer);
    this.words = new Int32Array(buffer);
    this.longs = new BigInt64Array(buffer);
  }

  protected get at(): number {
    return CIRCLE_AT + (this.position & (QUEUE_BYTES - 1));
  }
}

export class Producer extends Queue {
  constructor() {
    super(new SharedArrayBuffer(CIRCLE_AT + QUEUE_BYTES));
  }

  get consumed(): number {
    return Atomics.load(this.words, CONSUMED);
  }

  get queuedBytes(): number {
    return (this.position - this.consumed) | 0;
  }

  /** How many failures the shard has sent on its port. */
  get failures(): number {
    return Atomics.load(this.words, FAILURES);
  }

  /** Each `put` needs this to be true for its record's size. */
  hasRoom(bytes: number): boolean {
    const untilEnd = CIRCLE_AT + QUEUE_BYTES - this.at;
    return this.queuedBytes + bytes + (bytes > untilEnd ? untilEnd : 0) <= QUEUE_BYTES;
  }

  putFrame(writerId: number, time: bigint, data: Uint8Array, flags: number, aux: bigint): void {
    const size = frameRecordBytes(data.length);
    const at = this.#begin(Kind.FRAME, size, writerId, data.length);
    this.longs[(at + HEAD_BYTES) >> 3] = time;
    this.longs[(at + HEAD_BYTES + 8) >> 3] = aux;
    this.words[(at + HEAD_BYTES + 16) >> 2] = flags;
    native.copy(this.bytes, at + FRAME_BYTES, data, 0, data.length);
    this.#end(size);
  }

  putBatch(writerId: number, columns: PackedColumns, first: number, end: number): void {
    const { offsets } = columns;
    const rows = end - first;
    const size = batchRecordBytes(columns, first, end);
    let at = this.#begin(Kind.BATCH, size, writerId, rows) + HEAD_BYTES;
    const put = (source: ArrayBufferView | undefined, start: number, length: number): void => {
      if (source) native.copy(this.bytes, at, source, start, length);
      else this.bytes.fill(0, at, at + length);
      at += length;
    };
    put(columns.time, first * 8, rows * 8);
    put(columns.aux, first * 8, rows * 8);
    put(columns.flags, first * 4, rows * 4);
    put(offsets, first * 4, rows * 4 + 4);
    put(columns.data, offsets[first], offsets[end] - offsets[first]);
    this.#end(size);
  }

  /** A command that carries much can claim a large `size`, and so be bounded by the queue too. */
  putCommand(writerId: number, size: number): void {
    this.#begin(Kind.COMMAND, size, writerId, 0);
    this.#end(size);
  }

  wake(): void {
    if (Atomics.exchange(this.words, IS_ASLEEP, 0) === 1) Atomics.notify(this.words, IS_ASLEEP);
  }

  async waitForProgress(seen: number): Promise<void> {
    await Atomics.waitAsync(this.words, CONSUMED, seen).value;
  }

  /** Ends a `waitForProgress` when the shard no longer can. */
  interrupt(): void {
    Atomics.notify(this.words, CONSUMED);
  }

  #begin(kind: Kind, size: number, writerId: number, length: number): number {
    const untilEnd = CIRCLE_AT + QUEUE_BYTES - this.at;
    if (size > untilEnd) {
      this.#begin(Kind.PADDING, untilEnd, 0, 0);
      this.position = (this.position + untilEnd) | 0;
    }
    const { at, words } = this;
    words[(at >> 2) + KIND] = kind;
    words[(at >> 2) + SIZE] = size;
    words[(at >> 2) + WRITER] = writerId;
    words[(at >> 2) + LENGTH] = length;
    return at;
  }

  #end(size: number): void {
    // The position is stored last, so a shard that sees it also sees the record.
    Atomics.store(this.words, PRODUCED, (this.position = (this.position + size) | 0));
  }
}

/** The getters describe the record at the consumer's position. Views last until `advance`. */
export class Consumer extends Queue {
  #announced = 0;

  get kind(): Kind {
    return this.words[(this.at >> 2) + KIND] as Kind;
  }

  get writerId(): number {
    return this.words[(this.at >> 2) + WRITER];
  }

  get time(): bigint {
    return this.longs[(this.at + HEAD_BYTES) >> 3];
  }

  get aux(): bigint {
    return this.longs[(this.at + HEAD_BYTES + 8) >> 3];
  }

  get flags(): number {
    return this.words[(this.at + HEAD_BYTES + 16) >> 2] >>> 0;
  }

  get data(): Uint8Array {
    return new Uint8Array(this.buffer, this.at + FRAME_BYTES, this.words[(this.at >> 2) + LENGTH]);
  }

  takeColumns(): PackedColumns {
    const { buffer } = this;
    const rows = this.words[(this.at >> 2) + LENGTH];
    const at = this.at + HEAD_BYTES;
    const offsets = new Uint32Array(buffer, at + rows * 20, rows + 1);
    if (offsets[0] !== 0) for (let row = rows; row >= 0; row--) offsets[row] -= offsets[0];
    return {
      time: new BigInt64Array(buffer, at, rows),
      aux: new BigInt64Array(buffer, at + rows * 8, rows),
      flags: new Uint32Array(buffer, at + rows * 16, rows),
      offsets,
      data: new Uint8Array(buffer, at + rows * ROW_BYTES + 4, offsets[rows]),
    };
  }

  waitForRecord(): void {
    while (Atomics.load(this.words, PRODUCED) === this.position) {
      this.announce();
      // A record put before the flag is set is seen by the second look, and one put after finds the
      // flag. It sleeps on the flag itself, so a wake that clears it first cannot be lost.
      Atomics.store(this.words, IS_ASLEEP, 1);
      if (Atomics.load(this.words, PRODUCED) === this.position)
        Atomics.wait(this.words, IS_ASLEEP, 1);
    }
  }

  advance(): void {
    this.position = (this.position + this.words[(this.at >> 2) + SIZE]) | 0;
    Atomics.store(this.words, CONSUMED, this.position);
    if (((this.position - this.#announced) | 0) >= QUEUE_BYTES / 4) this.announce();
  }

  /** Wakes the coordinator. That is dear, so a busy shard does it once for many records. */
  announce(): void {
    if (this.#announced === this.position) return;
    this.#announced = this.position;
    Atomics.notify(this.words, CONSUMED);
  }

  countFailure(): void {
    Atomics.add(this.words, FAILURES, 1);
  }
}
