/**
 * What each block is doing now, in memory that every thread and process of the store shares.
 * Nothing here outlives the writing process: recovery builds it anew.
 *
 *     FREE ─keeper→ READY ─writer→ OPEN ─writer→ FULL ─flusher→ SEALED ─keeper→ FREE
 *                                    └────────── keeper (resume) ──┘
 *
 * A block has one owner in each state, and only the owner moves it on. It writes the fields first
 * and the state last, and then raises the block's revision, its group's and the table's. So no
 * change takes a lock, and a thread that is killed halfway leaves nothing that others wait for.
 */
import { roundUp } from '../format/layout.js';
import { EMPTY_SUMMARY, SUMMARY, type Summary } from '../format/summary.js';
import { Control, CONTROL_BYTES, type Pace, Word } from './control.js';

export const State = { FREE: 0, READY: 1, OPEN: 2, FULL: 3, SEALED: 4 } as const;
export type State = (typeof State)[keyof typeof State];

/** A block's 32-bit words. */
export const Field = {
  REVISION: 0,
  STATE: 1,
  /** The low half of the generation. It changes before any byte of the block is reused. */
  TAG: 2,
  STREAM: 3,
  /** The entries that are published. The writer stores it last. */
  COUNT: 4,
  DURABLE: 5,
  FLUSH_WANTED: 6,
  /** Odd while published bytes are being edited in place. */
  EDITS: 7,
  PACE: 8,
  LARGE_PAGES: 9,
  /** The slot of the next checkpoint. */
  SLOT: 10,
  /** The writer is near the block's end, so the pool should have its next one ready. */
  NEARLY_FULL: 11,
} as const;
type Field = (typeof Field)[keyof typeof Field];

const CLEARED_FIELDS = [
  Field.COUNT,
  Field.DURABLE,
  Field.FLUSH_WANTED,
  Field.SLOT,
  Field.NEARLY_FULL,
];

const GENERATION_AT = 48;
const FIRST_SEQ_AT = 56;
const SUMMARY_AT = 64;
const ROW_BYTES = 128;

/** Blocks are grouped, so that finding what changed does not visit every block. */
export const GROUP_BLOCKS = 256;

function rowsStart(capacity: number): number {
  return CONTROL_BYTES + roundUp(Math.ceil(capacity / GROUP_BLOCKS) * 4, ROW_BYTES);
}

export function liveTableBytes(capacity: number, blockCount = capacity): number {
  return rowsStart(capacity) + blockCount * ROW_BYTES;
}

export interface LiveHandle {
  buffer: SharedArrayBuffer;
  /** The most blocks that the ring can grow to while it is open. */
  capacity: number;
}

export class LiveTable {
  readonly control: Control;
  readonly words: Int32Array;
  readonly #view: DataView;
  readonly #rowsStart: number;

  constructor(readonly handle: LiveHandle) {
    this.control = new Control(handle.buffer);
    this.words = new Int32Array(handle.buffer);
    this.#view = new DataView(handle.buffer);
    this.#rowsStart = rowsStart(handle.capacity);
  }

  get blockCount(): number {
    return this.control.load(Word.BLOCK_COUNT);
  }

  /** The place of a field in `words`. */
  wordOf(block: number, field: Field): number {
    return this.#rowAt(block) / 4 + field;
  }

  get(block: number, field: Field): number {
    return Atomics.load(this.words, this.wordOf(block, field));
  }

  set(block: number, field: Field, value: number): void {
    Atomics.store(this.words, this.wordOf(block, field), value);
  }

  state(block: number): State {
    return this.get(block, Field.STATE) as State;
  }

  generation(block: number): number {
    return this.#view.getFloat64(this.#rowAt(block) + GENERATION_AT, true);
  }

  firstSeq(block: number): number {
    return this.#view.getFloat64(this.#rowAt(block) + FIRST_SEQ_AT, true);
  }

  /** As of the last checkpoint. Stable for a sealed block, or under the flush lock. */
  summary(block: number): Summary {
    return SUMMARY.read(this.#view, this.#rowAt(block) + SUMMARY_AT);
  }

  setSummary(block: number, summary: Summary): void {
    SUMMARY.write(this.#view, summary, this.#rowAt(block) + SUMMARY_AT);
  }

  groupRevision(group: number): number {
    return Atomics.load(this.words, CONTROL_BYTES / 4 + group);
  }

  /** Starts a new, empty life for a free block. */
  ready(block: number, generation: number): void {
    for (const field of CLEARED_FIELDS) {
      this.set(block, field, 0);
    }
    this.setSummary(block, EMPTY_SUMMARY);
    this.#view.setFloat64(this.#rowAt(block) + GENERATION_AT, generation, true);
    this.set(block, Field.TAG, generation);
    this.set(block, Field.STATE, State.READY);
  }

  /** Gives a ready block to a stream. Readers see it after the next `move`. */
  assign(block: number, stream: number, firstSeq: number, pace: Pace): void {
    this.set(block, Field.STREAM, stream);
    this.set(block, Field.PACE, pace);
    this.#view.setFloat64(this.#rowAt(block) + FIRST_SEQ_AT, firstSeq, true);
  }

  free(block: number): void {
    this.set(block, Field.STATE, State.FREE);
    this.set(block, Field.TAG, ~this.generation(block));
    this.touch(block);
  }

  move(block: number, state: State): void {
    this.set(block, Field.STATE, state);
    this.touch(block);
  }

  /** Makes every index look at the block again. */
  touch(block: number): void {
    Atomics.add(this.words, this.wordOf(block, Field.REVISION), 1);
    Atomics.add(this.words, CONTROL_BYTES / 4 + Math.floor(block / GROUP_BLOCKS), 1);
    this.control.increment(Word.VERSION);
  }

  #rowAt(block: number): number {
    return this.#rowsStart + block * ROW_BYTES;
  }
}
