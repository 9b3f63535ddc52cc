import { native } from '../native.js';
import { type Block, checksumAt } from './block.js';
import {
  AUX,
  ENTRY_CHECKSUM,
  ENTRY_LONGS,
  ENTRY_WORDS,
  FLAGS,
  LENGTH,
  OFFSET,
  PAYLOAD_CHECKSUM,
  SEGMENT,
  TIME,
  TOMBSTONE,
  TOMBSTONE_REASONS,
  type TombstoneReason,
} from './layout.js';

/**
 * Checked, private copies of consecutive entries of one block. Row 0 is the entry `first`.
 * A row is a frame, a tombstone, or bad: it failed its checksum, and reads as zeros.
 */
export class Entries {
  first = 0;
  count = 0;
  /** The rows whose payloads `copyPayloads` copies. */
  readonly rows: Uint32Array;
  readonly #words: Uint32Array;
  readonly #longs: BigInt64Array;
  #bytes: Uint8Array = new Uint8Array();
  #generation = 0;

  constructor(readonly capacity: number) {
    this.rows = new Uint32Array(new ArrayBuffer(capacity * 4));
    this.#words = new Uint32Array(capacity * ENTRY_WORDS);
    this.#longs = new BigInt64Array(this.#words.buffer);
  }

  /** Returns how many rows are bad. */
  load(block: Block, generation: number, first: number, count: number): number {
    this.#bytes = block.bytes;
    this.#generation = generation >>> 0;
    this.first = first;
    this.count = count;
    return native.loadEntries(this.#bytes, this.#generation, first, count, this.#words);
  }

  /**
   * Copies the payloads of the first `count` of `rows`, which must be frames, end to end into
   * `out`. Returns how many passed their checksum before the first that did not.
   */
  copyPayloads(count: number, out: Uint8Array): number {
    return native.loadPayloads(
      this.#bytes,
      this.#generation,
      this.first,
      this.#words,
      this.rows,
      count,
      out,
    );
  }

  isBad(row: number): boolean {
    return this.offset(row) === 0;
  }

  isFrame(row: number): boolean {
    const at = row * ENTRY_WORDS;
    return this.#words[at + OFFSET] !== 0 && (this.#words[at + LENGTH] & TOMBSTONE) === 0;
  }

  /** Of a tombstone. */
  reason(row: number): TombstoneReason {
    return TOMBSTONE_REASONS[this.flags(row)];
  }

  time(row: number): bigint {
    return this.#longs[row * ENTRY_LONGS + TIME];
  }

  aux(row: number): bigint {
    return this.#longs[row * ENTRY_LONGS + AUX];
  }

  flags(row: number): number {
    return this.#words[row * ENTRY_WORDS + FLAGS];
  }

  offset(row: number): number {
    return this.#words[row * ENTRY_WORDS + OFFSET];
  }

  length(row: number): number {
    return this.#words[row * ENTRY_WORDS + LENGTH] & ~TOMBSTONE;
  }

  /** The anchor of the row's segment record. */
  segment(row: number): number {
    return this.#words[row * ENTRY_WORDS + SEGMENT];
  }

  /** Copies a row's time and aux without making bigints of them. */
  copyHalves(row: number, out: Uint32Array, timeAt: number, auxAt: number): void {
    const at = row * ENTRY_WORDS;
    out[timeAt] = this.#words[at + 2 * TIME];
    out[timeAt + 1] = this.#words[at + 2 * TIME + 1];
    out[auxAt] = this.#words[at + 2 * AUX];
    out[auxAt + 1] = this.#words[at + 2 * AUX + 1];
  }
}

/** A tombstone keeps its frame's time, for searches, and its place, which later frames build on. */
export interface Tombstone {
  index: number;
  time: bigint;
  offset: number;
  length: number;
  segment: number;
  reason: TombstoneReason;
}

export function writeTombstone(block: Block, generation: number, tombstone: Tombstone): void {
  const { words, longs } = block;
  const at = block.wordOf(tombstone.index);
  longs[at / 2 + TIME] = tombstone.time;
  longs[at / 2 + AUX] = 0n;
  words[at + OFFSET] = tombstone.offset;
  words[at + LENGTH] = tombstone.length | TOMBSTONE;
  words[at + FLAGS] = TOMBSTONE_REASONS.indexOf(tombstone.reason);
  words[at + SEGMENT] = tombstone.segment;
  words[at + PAYLOAD_CHECKSUM] = 0;
  const checked = block.bytes.subarray(at * 4, (at + ENTRY_CHECKSUM) * 4);
  words[at + ENTRY_CHECKSUM] = checksumAt(generation, tombstone.index, checked);
}
