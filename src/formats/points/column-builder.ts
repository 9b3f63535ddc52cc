import { bitmapBytes, setBit } from '../../arrow/bitmaps.js';
import { makeColumn } from '../../arrow/layout.js';
import { type ArrayType, copyBytes, EMPTY, padded } from '../../arrow/memory.js';
import type { Column } from '../../arrow/types.js';
import type { Cell, CellKind, Role } from './cell.js';
import type { DraftColumn } from './draft.js';

const NO_WORDS = new Int32Array(0);
const NO_FLOATS = new Float64Array(0);
/** V8 keeps an array of up to 64 bytes on its heap, where it is cheap to make. */
const FIRST_VALUES = 7;
const FIRST_BYTES = 64;

/** Hands out aligned parts of one buffer. */
export class Arena {
  readonly memory: ArrayBuffer;
  #used = 0;

  constructor(bytes: number) {
    this.memory = new ArrayBuffer(bytes);
  }

  take<T>(type: ArrayType<T>, length: number): T {
    const array = new type(this.memory, this.#used, length);
    this.#used += padded(length * type.BYTES_PER_ELEMENT);
    return array;
  }

  copy(words: Int32Array, length: number): Int32Array {
    const copy = this.take<Int32Array>(Int32Array, length);
    copy.set(words.length === length ? words : words.subarray(0, length));
    return copy;
  }
}

export function grown<T extends Int32Array | Float64Array | Uint8Array>(
  array: T,
  length: number,
): T {
  const larger = new (array.constructor as new (length: number) => T)(length);
  larger.set(array);
  return larger;
}

/** What the columns of one table share if SQL takes their names for the same. */
export interface Namesakes {
  /** The last point that had one of them. */
  point: number;
  columns: ColumnBuilder[];
}

/** Grows one `DraftColumn`. */
export class ColumnBuilder {
  /** The name as line protocol has it, if it needs no escape. The parser sets it. */
  spelling: Uint8Array | undefined = undefined;
  length = 0;
  #capacity = 0;
  #floats = NO_FLOATS;
  /** Two for each integer, one for each bool, or the offsets of text. */
  #words = NO_WORDS;
  #bytes = EMPTY;
  #rows: Int32Array | undefined = undefined;

  constructor(
    readonly name: string,
    readonly role: Role,
    readonly kind: CellKind,
    readonly namesakes: Namesakes,
  ) {}

  /** `cell` has this column's kind, and `row` is after that of the last value. */
  add(row: number, cell: Cell): void {
    const at = this.length++;
    if (at === this.#capacity) this.#grow();
    if (row !== at)
      (this.#rows ??= new Int32Array(this.#capacity).map((_, index) => index))[at] = row;
    const { kind } = this;
    if (kind === 'float64') this.#floats[at] = cell.float;
    else if (kind === 'utf8' || kind === 'binary') {
      const start = this.#words[at];
      const size = cell.end - cell.start;
      if (start + size > this.#bytes.length) {
        this.#bytes = grown(this.#bytes, Math.max(FIRST_BYTES, 2 * start + size));
      }
      copyBytes(cell.bytes, cell.start, size, this.#bytes, start);
      this.#words[at + 1] = start + size;
    } else if (kind === 'bool') this.#words[at] = cell.low;
    else {
      this.#words[2 * at] = cell.low;
      this.#words[2 * at + 1] = cell.high;
    }
  }

  /** What `take` needs of its arena. */
  get arenaBytes(): number {
    const { kind, length } = this;
    const rows = this.#rows ? padded(4 * length) : 0;
    if (kind === 'bool') return rows + padded(bitmapBytes(length));
    if (kind !== 'utf8' && kind !== 'binary') return rows + 8 * length;
    return rows + padded(4 * (length + 1)) + padded(this.#words[length]);
  }

  /** Leaves the builder empty. It keeps no memory, since its column may never come again. */
  take(arena: Arena): DraftColumn {
    const { name, role } = this;
    const values = this.#values(arena);
    const rows = this.#rows && arena.copy(this.#rows, this.length);
    this.length = this.#capacity = 0;
    [this.#floats, this.#words, this.#bytes, this.#rows] = [NO_FLOATS, NO_WORDS, EMPTY, undefined];
    return { name, role, values, rows };
  }

  #values(arena: Arena): Column {
    const { kind, length } = this;
    if (kind === 'utf8' || kind === 'binary') {
      const offsets = arena.copy(this.#words, length + 1);
      const bytes = arena.take(Uint8Array, offsets[length]);
      copyBytes(this.#bytes, 0, bytes.length, bytes, 0);
      return makeColumn({ kind }, length, undefined, bytes, offsets);
    }
    const values = arena.take(Uint8Array, kind === 'bool' ? bitmapBytes(length) : 8 * length);
    if (kind === 'bool') {
      for (let at = 0; at < length; at++) if (this.#words[at]) setBit(values, at);
    } else {
      const { buffer } = kind === 'float64' ? this.#floats : this.#words;
      values.set(new Uint8Array(buffer, 0, values.length));
    }
    return makeColumn({ kind }, length, undefined, values);
  }

  #grow(): void {
    const { kind } = this;
    const capacity = (this.#capacity = Math.max(FIRST_VALUES, 3 * this.#capacity));
    const isNarrow = kind === 'utf8' || kind === 'binary' || kind === 'bool';
    if (kind === 'float64') this.#floats = grown(this.#floats, capacity);
    else this.#words = grown(this.#words, isNarrow ? capacity + 1 : 2 * capacity);
    this.#rows &&= grown(this.#rows, capacity);
  }
}
