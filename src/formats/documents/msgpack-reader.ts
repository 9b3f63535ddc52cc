import { isUtf8 } from 'node:buffer';
import { WORD } from '../../arrow/scalars.js';
import type { Cell } from '../points/cell.js';
import { loosen } from '../points/numbers.js';
import { TIME_RANGE } from '../points/precision.js';
import { type Container, DocumentReader, type Token } from './reader.js';

/** The first byte of each family. Within one, each next byte has a value or length twice as wide. */
const FIXED_MAP = 0x80;
const FIXED_LIST = 0x90;
const FIXED_TEXT = 0xa0;
const NIL = 0xc0;
const FALSE = 0xc2;
const BINARY = 0xc4;
const EXTENSION = 0xc7;
const FLOAT = 0xca;
const UNSIGNED = 0xcc;
const SIGNED = 0xd0;
const FIXED_EXTENSION = 0xd4;
const TEXT = 0xd9;
const LIST = 0xdc;
const MAP = 0xde;
const NEGATIVE = 0xe0;

const TIMESTAMP_TYPE = -1;

/** A container's state counts the items that are left. No length is trusted with an allocation. */
export class MessagePackReader extends DocumentReader {
  readonly #view: DataView;

  constructor(bytes: Buffer) {
    super(bytes, 'MessagePack');
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  hasMore(): boolean {
    return this.at < this.bytes.length;
  }

  hasNext(container: Container): boolean {
    return container.state-- > 0;
  }

  read(cell: Cell | undefined): Token {
    const head = this.bytes[this.#take(1)];
    if (head < FIXED_MAP || head >= NEGATIVE) return float(cell, (head << 24) >> 24);
    if (head < FIXED_LIST) return this.#open(true, head - FIXED_MAP);
    if (head < FIXED_TEXT) return this.#open(false, head - FIXED_LIST);
    if (head < NIL) return this.#readBytes(cell, 'utf8', head - FIXED_TEXT);
    if (head === NIL) return 'null';
    if (head < FALSE) throw this.malformed('no value starts with 0xc1');
    if (head < BINARY) {
      cell?.setBool(head !== FALSE);
      return 'value';
    }
    if (head < EXTENSION) return this.#readBytes(cell, 'binary', this.#length(head - BINARY));
    if (head < FLOAT) return this.#readExtension(cell, this.#length(head - EXTENSION));
    if (head === FLOAT) return float(cell, this.#view.getFloat32(this.#take(4)));
    if (head < UNSIGNED) return float(cell, this.#view.getFloat64(this.#take(8)));
    if (head < SIGNED) return this.#readInteger(cell, 'uint64', 1 << (head - UNSIGNED));
    if (head < FIXED_EXTENSION) return this.#readInteger(cell, 'int64', 1 << (head - SIGNED));
    if (head < TEXT) return this.#readExtension(cell, 1 << (head - FIXED_EXTENSION));
    if (head < LIST) return this.#readBytes(cell, 'utf8', this.#length(head - TEXT));
    return this.#open(head >= MAP, this.#length(1 + (head & 1)));
  }

  /** Returns where the bytes start. */
  #take(bytes: number): number {
    if (bytes > this.bytes.length - this.at) throw this.malformed('it ends too soon');
    return (this.at += bytes) - bytes;
  }

  /** It takes `2 ** power` bytes. */
  #length(power: number): number {
    return this.bytes.readUIntBE(this.#take(1 << power), 1 << power);
  }

  #open(isMap: boolean, items: number): Token {
    this.opened = { isMap, state: items };
    return isMap ? 'map' : 'list';
  }

  #readBytes(cell: Cell | undefined, kind: 'utf8' | 'binary', length: number): Token {
    const start = this.#take(length);
    if (!cell) return 'value';
    if (kind === 'utf8' && !isText(this.bytes, start, this.at)) return this.refuse('invalid UTF-8');
    cell.setBytes(kind, this.bytes, start, this.at);
    return 'value';
  }

  #readInteger(cell: Cell | undefined, kind: 'int64' | 'uint64', width: number): Token {
    const { bytes } = this;
    const start = this.#take(width);
    if (!cell) return 'value';
    if (width < 8) {
      const isSigned = kind === 'int64';
      return float(cell, isSigned ? bytes.readIntBE(start, width) : bytes.readUIntBE(start, width));
    }
    cell.kind = kind;
    cell.high = this.#view.getInt32(start);
    cell.low = this.#view.getInt32(start + 4);
    cell.end = cell.start;
    loosen(cell);
    return 'value';
  }

  #readExtension(cell: Cell | undefined, length: number): Token {
    const view = this.#view;
    const type = view.getInt8(this.#take(1));
    const start = this.#take(length);
    if (!cell) return 'value';
    if (type !== TIMESTAMP_TYPE || ![4, 8, 12].includes(length)) {
      return this.refuse(`a MessagePack extension of type ${type}`);
    }
    // The forms are 32 bits of seconds; 30 of nanoseconds and 34 of seconds; and 32 and 64.
    const first = view.getUint32(start);
    let [seconds, nanoseconds] = [BigInt(first), 0];
    if (length === 12) [seconds, nanoseconds] = [view.getBigInt64(start + 4), first];
    if (length === 8) {
      [seconds, nanoseconds] = [
        BigInt((first & 3) * WORD + view.getUint32(start + 4)),
        first >>> 2,
      ];
    }
    const fits = cell.setBigInt('timestamp', seconds * 1_000_000_000n + BigInt(nanoseconds));
    return fits ? 'value' : this.refuse(`a time ${TIME_RANGE}`);
  }
}

/** The cell is left without text, which a number from JSON would have. */
function float(cell: Cell | undefined, value: number): Token {
  if (cell) {
    cell.setFloat(value);
    cell.end = cell.start;
  }
  return 'value';
}

function isText(bytes: Buffer, start: number, end: number): boolean {
  let at = start;
  while (at < end && bytes[at] < 0x80) at++;
  return at === end || isUtf8(bytes.subarray(at, end));
}
