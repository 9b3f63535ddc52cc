import { native } from '../native.js';
import {
  BLOCK_HEADER_BYTES,
  ENTRY_BYTES,
  ENTRY_LONGS,
  ENTRY_WORDS,
  LENGTH,
  OFFSET,
  TIME,
  TOMBSTONE,
} from './layout.js';

/**
 * Views of one block's bytes. Payloads rise from the header, and entries fall from the end.
 * Nothing read through these views is checked: `Entries` gives checked copies.
 */
export class Block {
  readonly bytes: Uint8Array;
  readonly words: Uint32Array;
  readonly longs: BigInt64Array;

  constructor(
    readonly number: number,
    buffer: ArrayBufferLike,
    offset: number,
    readonly size: number,
  ) {
    this.bytes = new Uint8Array(buffer, offset, size);
    this.words = new Uint32Array(buffer, offset, size / 4);
    this.longs = new BigInt64Array(buffer, offset, size / 8);
  }

  /** How many entries fit, with no payload. */
  get maxCount(): number {
    return Math.floor((this.size - BLOCK_HEADER_BYTES) / ENTRY_BYTES);
  }

  wordOf(index: number): number {
    return (this.size >>> 2) - (index + 1) * ENTRY_WORDS;
  }

  longOf(index: number): number {
    return (this.size >>> 3) - (index + 1) * ENTRY_LONGS;
  }

  time(index: number): bigint {
    return this.longs[this.longOf(index) + TIME];
  }

  /** Where the entries start while the block has `count` frames. */
  entriesStart(count: number): number {
    return this.size - count * ENTRY_BYTES;
  }

  /** Where the payloads end while the block has `count` frames. In bounds even after damage. */
  payloadsEnd(count: number): number {
    if (count === 0) return BLOCK_HEADER_BYTES;
    const at = this.wordOf(count - 1);
    const end = this.words[at + OFFSET] + (this.words[at + LENGTH] & ~TOMBSTONE);
    return Math.max(BLOCK_HEADER_BYTES, Math.min(end, this.entriesStart(count)));
  }

  /** The bytes between the payloads and the entries. */
  room(count: number): number {
    return this.entriesStart(count) - this.payloadsEnd(count);
  }
}

const place = new Uint32Array(2);
const placeBytes = new Uint8Array(place.buffer);

/** The checksum of `bytes` as they stand at `position` in a block of this generation. */
export function checksumAt(generation: number, position: number, bytes: Uint8Array): number {
  place[0] = generation;
  place[1] = position;
  return native.crc32c(bytes, native.crc32c(placeBytes));
}
