import { isUtf8 } from 'node:buffer';
import type { Cell } from '../points/cell.js';
import { readLoose } from '../points/numbers.js';
import { type Container, DocumentReader, type Token } from './reader.js';

const [QUOTE, BACKSLASH, COMMA, COLON, SPACE] = Buffer.from('"\\,: ');
const [OPEN_LIST, CLOSE_LIST, OPEN_MAP, CLOSE_MAP] = Buffer.from('[]{}');
const BYTE_ORDER_MARK = Buffer.from('\uFEFF');
const IS_BLANK = setOf(' \t\r\n');
const IS_IN_NUMBER = setOf('0123456789+-.eE');
/** The last three are not JSON, but Python writes them. */
const WORDS = Object.entries({
  null: null,
  true: true,
  false: false,
  NaN: NaN,
  Infinity: Infinity,
  '-Infinity': -Infinity,
}).map(([word, value]) => ({ word: Buffer.from(word), value }));

function setOf(characters: string): Uint8Array {
  const set = new Uint8Array(256);
  for (const byte of Buffer.from(characters)) set[byte] = 1;
  return set;
}

/** A number's cell also has its text, from `start` to `end`. A container's state counts its items. */
export class JsonReader extends DocumentReader {
  readonly #isAllUtf8: boolean;

  constructor(bytes: Buffer) {
    super(bytes, 'JSON');
    this.#isAllUtf8 = isUtf8(bytes);
    if (BYTE_ORDER_MARK.equals(bytes.subarray(0, 3))) this.at = 3;
  }

  hasMore(): boolean {
    this.#peek();
    return this.at < this.bytes.length;
  }

  read(cell: Cell | undefined): Token {
    const first = this.#peek();
    if (first === QUOTE) return this.#readString(cell);
    if (first === OPEN_LIST || first === OPEN_MAP) {
      this.at++;
      this.opened = { isMap: first === OPEN_MAP, state: 0 };
      return first === OPEN_MAP ? 'map' : 'list';
    }
    const { bytes, at: start } = this;
    let end = start;
    while (end < bytes.length && IS_IN_NUMBER[bytes[end]]) end++;
    if (end === start || (end === start + 1 && !isDigit(first))) return this.#readWord(cell);
    const outcome = cell ? readLoose(bytes, start, end, cell) : 'ok';
    if (outcome === 'malformed') throw this.malformed('this is no number');
    this.at = end;
    if (outcome !== 'ok') return this.refuse('a number beyond 64 bits');
    cell?.setBytes(cell.kind, bytes, start, end);
    return 'value';
  }

  hasNext(container: Container): boolean {
    const next = this.#peek();
    if (next === (container.isMap ? CLOSE_MAP : CLOSE_LIST)) {
      this.at++;
      return false;
    }
    if (container.state++ === 0) return true;
    if (next !== COMMA) throw this.#expected(`a comma or ${container.isMap ? '}' : ']'}`);
    this.at++;
    return true;
  }

  override readKey(): string | undefined {
    if (this.#peek() !== QUOTE) throw this.#expected('a key in double quotes');
    const key = super.readKey();
    if (this.#peek() !== COLON) throw this.#expected('a colon');
    this.at++;
    return key;
  }

  /** Moves to the next byte that is not blank. It is -1 at the end. */
  #peek(): number {
    const { bytes } = this;
    while (this.at < bytes.length && IS_BLANK[bytes[this.at]]) this.at++;
    return this.at < bytes.length ? bytes[this.at] : -1;
  }

  #expected(what: string): Error {
    return this.malformed(this.at < this.bytes.length ? `${what} must come` : 'it ends too soon');
  }

  #readWord(cell: Cell | undefined): Token {
    const { bytes, at } = this;
    for (const { word, value } of WORDS) {
      if (!word.every((byte, index) => bytes[at + index] === byte)) continue;
      this.at += word.length;
      if (value === null) return 'null';
      if (typeof value === 'boolean') cell?.setBool(value);
      else {
        cell?.setFloat(value);
        cell?.setBytes('float64', bytes, at, this.at);
      }
      return 'value';
    }
    throw this.#expected('a value');
  }

  #readString(cell: Cell | undefined): Token {
    const { bytes } = this;
    const start = this.at + 1;
    let [end, isPlain] = [start, true];
    for (; end < bytes.length && bytes[end] !== QUOTE; end++) {
      if (bytes[end] < SPACE || bytes[end] === BACKSLASH) isPlain = false;
      if (bytes[end] === BACKSLASH) end++;
    }
    if (end >= bytes.length) throw this.malformed('a string has no closing quote');
    const text = cell && !isPlain ? this.#unescape(end) : undefined;
    this.at = end + 1;
    if (!cell) return 'value';
    if (!this.#isAllUtf8 && !isUtf8(bytes.subarray(start, end)))
      return this.refuse('invalid UTF-8');
    if (text === undefined) cell.setBytes('utf8', bytes, start, end);
    else if (text.isWellFormed()) cell.setText(text);
    else return this.refuse('text with half of a surrogate pair');
    return 'value';
  }

  #unescape(end: number): string {
    try {
      return JSON.parse(this.bytes.toString('utf8', this.at, end + 1)) as string;
    } catch {
      throw this.malformed('a string has an unknown escape, or a control character');
    }
  }
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}
