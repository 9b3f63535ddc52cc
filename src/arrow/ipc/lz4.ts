/**
 * Decodes LZ4 frames into a buffer of known size.
 *
 * The npm decoders do not suit bytes from the network: lz4js checks no bounds, lz4-napi grows its
 * output without limit, and @foxglove/wasm-lz4 keeps one context that a bad frame spoils for the
 * next caller. A frame's optional checksums are skipped, as an uncompressed body has none either.
 */
import { malformed } from './flatbuffer.js';

const MAGIC = 0x184d2204;
const VERSION_MASK = 0xc0;
const VERSION_1 = 0x40;
const HAS_BLOCK_CHECKSUMS = 0x10;
const HAS_CONTENT_SIZE = 0x08;
const HAS_CONTENT_CHECKSUM = 0x04;
const HAS_DICTIONARY = 0x01;
const STORED_BLOCK = 0x80000000;
const MIN_MATCH = 4;
/** Below this, a loop beats the call into a native copy. */
const SHORT_COPY = 48;
/** Each input byte adds at most this much output. */
const MAX_RATIO = 255;

function check(condition: boolean): void {
  if (!condition) throw malformed('an LZ4 buffer does not decompress to its stated size');
}

class Lz4Reader {
  readonly #input: Buffer;
  readonly output: Buffer;
  read = 0;
  written = 0;

  constructor(input: Buffer, size: number) {
    this.#input = input;
    this.output = Buffer.allocUnsafe(size);
  }

  frame(): void {
    check(this.#word() === MAGIC);
    const flags = this.#input[this.read];
    check((flags & (VERSION_MASK | HAS_DICTIONARY)) === VERSION_1);
    this.read += flags & HAS_CONTENT_SIZE ? 11 : 3;
    for (let block = this.#word(); block !== 0; block = this.#word()) {
      const end = this.read + (block & ~STORED_BLOCK);
      check(end <= this.#input.length);
      if (block & STORED_BLOCK) this.#literals(end - this.read, end);
      else this.#sequences(end);
      if (flags & HAS_BLOCK_CHECKSUMS) this.#word();
    }
    if (flags & HAS_CONTENT_CHECKSUM) this.#word();
  }

  #word(): number {
    check(this.read + 4 <= this.#input.length);
    this.read += 4;
    return this.#input.readUInt32LE(this.read - 4);
  }

  #sequences(end: number): void {
    while (this.read < end) {
      const token = this.#input[this.read++];
      this.#literals(this.#length(token >> 4, end), end);
      // A block's last sequence has no match.
      if (this.read === end) return;
      check(this.read + 2 <= end);
      const distance = this.#input[this.read++] | (this.#input[this.read++] << 8);
      this.#match(distance, this.#length(token & 15, end) + MIN_MATCH);
    }
  }

  /** A nibble of 15 goes on in the following bytes, up to the first that is not 255. */
  #length(nibble: number, end: number): number {
    let length = nibble;
    for (let more = nibble === 15; more; more = this.#input[this.read++] === 255) {
      check(this.read < end);
      length += this.#input[this.read];
    }
    return length;
  }

  #literals(length: number, end: number): void {
    check(this.read + length <= end);
    this.#copy(this.#input, this.read, length);
    this.read += length;
  }

  #match(distance: number, length: number): void {
    check(distance > 0 && distance <= this.written);
    const start = this.written - distance;
    // A match may overlap its own output. Each round copies what exists, which doubles it.
    for (let left = length; left > 0;) {
      const part = Math.min(left, this.written - start);
      this.#copy(this.output, start, part);
      left -= part;
    }
  }

  #copy(source: Buffer, start: number, length: number): void {
    const { output, written } = this;
    check(written + length <= output.length);
    if (length >= SHORT_COPY) source.copy(output, written, start, start + length);
    else for (let i = 0; i < length; i++) output[written + i] = source[start + i];
    this.written += length;
  }
}

export function decompressLz4(input: Buffer, size: number): Buffer {
  check(size <= input.length * MAX_RATIO);
  const reader = new Lz4Reader(input, size);
  while (reader.read < input.length) reader.frame();
  check(reader.written === size);
  return reader.output;
}
