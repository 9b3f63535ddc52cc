/**
 * Reads FlatBuffers tables from bytes that nobody vouches for. The flatbuffers package has no
 * verifier in JavaScript: it reads zeros past the end, and loops over whatever length it is told.
 * Here every position is checked before it is read, and a vector must fit the bytes that hold it.
 */
import { invalid, type FlightrecError } from '../../store/error.js';

export function malformed(problem: string): FlightrecError {
  return invalid(`Malformed Arrow IPC message: ${problem}.`);
}

function checkSpan(bytes: Buffer, position: number, length: number): number {
  if (position >= 0 && position + length <= bytes.length) return position;
  throw malformed('its header points outside itself');
}

function follow(bytes: Buffer, position: number): number {
  return position + bytes.readUInt32LE(checkSpan(bytes, position, 4));
}

function readInt32(bytes: Buffer, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
}

/**
 * A little-endian int64, at a position that has been checked. It is exact up to 2^53, and anything
 * larger stays too large for every check.
 */
export function readInt64(bytes: Buffer, position: number): number {
  const low = readInt32(bytes, position);
  const high = readInt32(bytes, position + 4);
  return high === 0 && low >= 0 ? low : (low >>> 0) + high * 2 ** 32;
}

/** Where a vector's elements are. All of them lie inside the buffer. */
export interface Vector {
  start: number;
  length: number;
}

const NO_VECTOR: Vector = { start: 0, length: 0 };

/** A `slot` is a field's number in the table's definition, from 0. A union takes two. */
export class Table {
  readonly bytes: Buffer;
  readonly position: number;
  readonly #vtable: number;
  readonly #vtableBytes: number;

  static root(bytes: Buffer): Table {
    return new Table(bytes, follow(bytes, 0));
  }

  private constructor(bytes: Buffer, position: number) {
    this.bytes = bytes;
    this.position = position;
    this.#vtable = position - bytes.readInt32LE(checkSpan(bytes, position, 4));
    this.#vtableBytes = bytes.readUInt16LE(checkSpan(bytes, this.#vtable, 4));
    checkSpan(bytes, this.#vtable, this.#vtableBytes);
  }

  /** The position of a field of `width` bytes, or 0 if it is left out. */
  locate(slot: number, width: number): number {
    const entry = 4 + 2 * slot;
    if (entry + 2 > this.#vtableBytes) return 0;
    const offset = this.bytes.readUInt16LE(this.#vtable + entry);
    return offset && checkSpan(this.bytes, this.position + offset, width);
  }

  /** A signed integer, enum or boolean. One that is left out has the format's default. */
  integer(slot: number, width: 1 | 2 | 4 | 8, fallback = 0): number {
    const position = this.locate(slot, width);
    if (position === 0) return fallback;
    return width === 8 ? readInt64(this.bytes, position) : this.bytes.readIntLE(position, width);
  }

  table(slot: number): Table | undefined {
    const position = this.locate(slot, 4);
    return position === 0 ? undefined : new Table(this.bytes, follow(this.bytes, position));
  }

  vector(slot: number, elementBytes: number): Vector {
    const position = this.locate(slot, 4);
    if (position === 0) return NO_VECTOR;
    const head = follow(this.bytes, position);
    const length = this.bytes.readUInt32LE(checkSpan(this.bytes, head, 4));
    return { start: checkSpan(this.bytes, head + 4, length * elementBytes), length };
  }

  *tables(slot: number): Generator<Table, void> {
    const { start, length } = this.vector(slot, 4);
    for (let index = 0; index < length; index++) {
      yield new Table(this.bytes, follow(this.bytes, start + 4 * index));
    }
  }

  int32s(slot: number): number[] {
    const { start, length } = this.vector(slot, 4);
    return Array.from({ length }, (_, index) => this.bytes.readInt32LE(start + 4 * index));
  }

  /** A view of a string's bytes, which need not be UTF-8. */
  string(slot: number): Buffer {
    const { start, length } = this.vector(slot, 1);
    return this.bytes.subarray(start, start + length);
  }
}
