/**
 * The only code that adds frames to a stream. An append copies a frame into the open block and
 * publishes the new count. Its arguments have been checked, and it runs on one thread.
 */
import type { PackedColumns } from '../columns.js';
import type { Block } from '../format/block.js';
import { writeLabel } from '../format/block-header.js';
import {
  AUX,
  ENTRY_BYTES,
  ENTRY_WORDS,
  FLAGS,
  LENGTH,
  OFFSET,
  SEGMENT,
  TIME,
} from '../format/layout.js';
import { type Segment, segmentRecordBytes, writeSegmentRecord } from '../format/segment-record.js';
import { Notice, Pace, Signal, Word } from '../live/control.js';
import { Field, type LiveTable, State } from '../live/live-table.js';
import type { StreamName } from '../names.js';
import { type AppendTarget, native } from '../native.js';
import type { Ring } from '../ring.js';

/** The keeper's grant of a stream to one writer. */
export interface Lease extends StreamName {
  streamId: number;
  nextSeq: number;
  /** The stream's open block, if it has one to go on in. */
  block: number | undefined;
  /** The bytes that are free in that block. */
  room: number;
  lastTime: bigint | null;
}

/** Blocks until `signal` may have moved on from `seen`. */
export type Wait = (signal: Signal, seen: number) => void;

/** A smaller ring cannot spare a second pool. */
const LEAST_BLOCKS_FOR_FAST_PACE = 16;

export class Appender {
  readonly #segment: Segment;
  readonly #liveWords: Int32Array;
  #block: Block | undefined;
  #generation = 0;
  #target: AppendTarget = {};
  #firstSeq: number;
  #count = 0;
  /** Where the next payload goes. */
  #offset = 0;
  /** Of this segment's record in this block; 0 until it is written. */
  #anchor = 0;
  /** What appends may take, entries included, before `#makeRoom` has work to do. */
  #room = 0;
  /** How many blocks in a row were flushed while they were open. Two make the pace slow. */
  #slowBlocks = 1;
  #pace: Pace = Pace.SLOW;
  #hadLargePages = false;
  /** The block that took the last frame, with its generation and its count then. */
  #lastFilled: [block: number, generation: number, count: number] | undefined;

  constructor(
    private readonly ring: Ring,
    private readonly live: LiveTable,
    private readonly wait: Wait,
    private readonly lease: Lease,
    metadataJson: string,
  ) {
    this.#segment = { id: lease.nextSeq, json: Buffer.from(metadataJson) };
    this.#liveWords = live.words;
    this.#firstSeq = lease.nextSeq;
    if (lease.block !== undefined) this.#enter(ring.block(lease.block));
  }

  get nextSeq(): number {
    return this.#firstSeq + this.#count;
  }

  append(time: bigint, data: Uint8Array, flags: number, aux: bigint): number {
    const { length } = data;
    const { words, longs } = this.#blockFor(length);
    const index = this.#count;
    const at = words.length - (index + 1) * ENTRY_WORDS;
    longs[(at >>> 1) + TIME] = time;
    longs[(at >>> 1) + AUX] = aux;
    words[at + OFFSET] = this.#offset;
    words[at + LENGTH] = length;
    words[at + FLAGS] = flags;
    words[at + SEGMENT] = this.#anchor;
    native.append(this.#target, data);
    this.#advance(1, length);
    return this.#firstSeq + index;
  }

  appendBatch(columns: PackedColumns): void {
    for (let row = 0; row < columns.time.length;) row = this.#appendRun(columns, row);
  }

  /** Appends the rows from `first` on that fit without more room, and returns the next row. */
  #appendRun({ time, aux, flags, offsets, data }: PackedColumns, first: number): number {
    const start = offsets[first];
    const { words } = this.#blockFor(offsets[first + 1] - start);
    // Halves are copied, so that no bigint is made for each row.
    const times = halves(time);
    const auxes = aux && halves(aux);
    const [room, anchor, base] = [this.#room, this.#anchor, this.#offset - start];
    let at = words.length - this.#count * ENTRY_WORDS;
    let row = first;
    for (let used = ENTRY_BYTES - start; row < time.length; row++, used += ENTRY_BYTES) {
      if (used + offsets[row + 1] > room) break;
      at -= ENTRY_WORDS;
      words[at + 2 * TIME] = times[2 * row];
      words[at + 2 * TIME + 1] = times[2 * row + 1];
      words[at + 2 * AUX] = auxes ? auxes[2 * row] : 0;
      words[at + 2 * AUX + 1] = auxes ? auxes[2 * row + 1] : 0;
      words[at + OFFSET] = base + offsets[row];
      words[at + LENGTH] = offsets[row + 1] - offsets[row];
      words[at + FLAGS] = flags ? flags[row] : 0;
      words[at + SEGMENT] = anchor;
    }
    native.append(this.#target, data, start, row - first);
    this.#advance(row - first, offsets[row] - start);
    return row;
  }

  #advance(frames: number, bytes: number): void {
    this.#offset += bytes;
    this.#room -= bytes + frames * ENTRY_BYTES;
    this.#count += frames;
  }

  /** Finishes the open block, however much room it has. The next frame opens another. */
  leaveBlock(): void {
    if (this.#block) this.#leave(this.#block);
  }

  /** Returns when all that this appender wrote is durable. */
  flush(): void {
    const { live } = this;
    const last = this.#anchor === 0 ? this.#lastFilled : this.#position();
    if (!last) return;
    const [block, generation, count] = last;
    for (;;) {
      const seen = live.control.load(Signal.FLUSHED);
      // Blocks become durable in order, and only a durable one is recycled.
      if (live.get(block, Field.DURABLE) >= count) return;
      if (live.get(block, Field.TAG) !== (generation | 0)) return;
      live.control.throwIfFailed();
      requestFlush(live, block);
      this.wait(Signal.FLUSHED, seen);
    }
  }

  #position(): [number, number, number] | undefined {
    return this.#block && [this.#block.number, this.#generation, this.#count];
  }

  #blockFor(length: number): Block {
    const block = this.#block;
    const fits = length + ENTRY_BYTES <= this.#room;
    return block && fits && this.#liveWords[Word.FAILED] === 0 ? block : this.#makeRoom(length);
  }

  #makeRoom(length: number): Block {
    this.live.control.throwIfFailed();
    const recordBytes = segmentRecordBytes(this.#segment.json.length);
    const needed = length + ENTRY_BYTES;
    let block = this.#block;
    if (!block || this.#free(block) < needed + (this.#anchor === 0 ? recordBytes : 0)) {
      block = this.#nextBlock();
    }
    if (this.#anchor === 0) {
      this.#anchor = writeSegmentRecord(block, this.#generation, this.#offset, this.#segment);
      this.#offset += recordBytes;
    }
    this.#room = this.#free(block);
    if (this.#pace === Pace.FAST) return block;
    // The last quarter is held back, so that reaching it comes through here and tells the keeper.
    if (this.#room - needed >= block.size / 4) this.#room -= block.size / 4;
    else {
      this.live.set(block.number, Field.NEARLY_FULL, 1);
      this.live.control.raise(Signal.KEEPER);
    }
    return block;
  }

  #free(block: Block): number {
    return block.entriesStart(this.#count) - this.#offset;
  }

  #enter(block: Block): Block {
    const { live } = this;
    this.#block = block;
    this.#generation = live.generation(block.number) >>> 0;
    const countWord = live.wordOf(block.number, Field.COUNT);
    this.#target = native.bindAppend(
      block.bytes,
      this.#generation,
      live.words.subarray(countWord, countWord + 1),
    );
    this.#firstSeq = live.firstSeq(block.number);
    this.#count = live.get(block.number, Field.COUNT);
    this.#offset = block.payloadsEnd(this.#count);
    return block;
  }

  /** By how the block that is now full was filled. */
  #choosePace({ number }: Block): void {
    const { live } = this;
    this.#slowBlocks = live.get(number, Field.DURABLE) > 0 ? this.#slowBlocks + 1 : 0;
    const isFast = this.#slowBlocks < 2 && live.blockCount >= LEAST_BLOCKS_FOR_FAST_PACE;
    this.#pace = isFast ? Pace.FAST : Pace.SLOW;
  }

  #leave({ number }: Block): void {
    const { live } = this;
    this.#hadLargePages = live.get(number, Field.LARGE_PAGES) === 1;
    this.#lastFilled = this.#position();
    this.#block = undefined;
    this.#anchor = 0;
    live.move(number, State.FULL);
    live.control.raise(Signal.FLUSHER);
  }

  #nextBlock(): Block {
    const { live, lease } = this;
    if (this.#block) this.#choosePace(this.#block);
    this.leaveBlock();
    const block = this.ring.block(this.#takeBlock());
    const firstSeq = this.nextSeq;
    const generation = live.generation(block.number);
    writeLabel(block, {
      database: lease.database,
      name: lease.name,
      blockSize: block.size,
      generation,
      firstSeq,
    });
    live.assign(block.number, lease.streamId, firstSeq, this.#pace);
    live.move(block.number, State.OPEN);
    // The deep pool can wait until the flusher, having sealed the last block, calls the keeper.
    if (!this.#hadLargePages || this.#pace === Pace.SLOW) live.control.raise(Signal.KEEPER);
    return this.#enter(block);
  }

  /** Waits only when the writers together have outrun the disk. That is the back-pressure. */
  #takeBlock(): number {
    const { control } = this.live;
    const pace = this.#pace;
    const otherPace = pace === Pace.FAST ? Pace.SLOW : Pace.FAST;
    // A writer that has just sped up would find its new pool empty.
    const mayBorrow = pace === Pace.FAST && !this.#hadLargePages;
    for (let firstAsk: number | undefined; ;) {
      const seen = control.load(Signal.POOL);
      const refused =
        firstAsk !== undefined && ((control.load(Word.REFUSED + pace) - firstAsk) | 0) >= 0;
      const block =
        control.takeBlock(pace) ??
        (refused || mayBorrow ? control.takeBlock(otherPace) : undefined);
      if (block !== undefined) return block;
      control.throwIfFailed();
      if (refused) throw control.notice(Notice.REFUSAL);
      const ask = control.increment(Word.ASKED + pace);
      firstAsk ??= ask;
      control.raise(Signal.KEEPER);
      this.wait(Signal.POOL, seen);
    }
  }
}

function halves(longs: BigInt64Array): Uint32Array {
  return new Uint32Array(longs.buffer, longs.byteOffset, longs.length * 2);
}

/** Asks the flusher to take an open block now, and not at the sync interval. */
export function requestFlush(live: LiveTable, block: number): void {
  live.set(block, Field.FLUSH_WANTED, 1);
  live.control.raise(Signal.FLUSHER);
}
