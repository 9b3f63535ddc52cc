/**
 * Brings every physical layout into a column of its type's storage. Every offset, view, index and
 * run end is checked here. What the values mean is not: that is for `refine.ts`.
 *
 * Only the rows that a parent refers to are unpacked. Plain bytes stay views of the body.
 */
import { isValid, sliceBits } from '../bitmaps.js';
import { sliceOffsets } from '../columns.js';
import { makeColumn } from '../layout.js';
import {
  aligned,
  allocate,
  allocateBytes,
  checkLength,
  copyBytes,
  elementsOf,
  EMPTY,
  MAX_LENGTH,
  rangeOf,
} from '../memory.js';
import { nullColumn, nullCount } from '../nulls.js';
import { doublesOf } from '../numbers.js';
import { allRows, type Spend, takeColumn } from '../take.js';
import type { Column } from '../types.js';
import type { WireArray } from './arrays.js';
import type { Dictionaries } from './dictionary.js';
import { malformed, readInt64 } from './flatbuffer.js';
import { MAX_INLINE_VIEW_BYTES, VIEW_BYTES } from './format.js';

/** Some rows of an array, with their part of its bitmap. */
interface Part {
  array: WireArray;
  start: number;
  length: number;
  validity: Uint8Array | undefined;
}

function readOffset(buffer: Buffer, index: number, width: number): number {
  return width === 8 ? readInt64(buffer, 8 * index) : buffer.readInt32LE(4 * index);
}

/** The part's own offsets, which never fall and stay within `most`. They need not start at 0. */
function checkedOffsets({ array, start, length }: Part, most: number, what: string): Int32Array {
  if (length === 0) return allocate(Int32Array, 1);
  const [buffer] = array.buffers;
  const last = Math.min(most, MAX_LENGTH);
  const isLarge = array.type.width === 8;
  const offsets = isLarge
    ? allocate(Int32Array, length + 1)
    : elementsOf(Int32Array, rangeOf(buffer, 4 * start, buffer.length), length + 1);
  for (let row = 0, previous = 0; row <= length; row++) {
    const offset = isLarge ? readInt64(buffer, 8 * (start + row)) : offsets[row];
    if (offset < previous || offset > last) {
      throw malformed(`the offsets of a ${what} column fall, or leave its data`);
    }
    if (isLarge) offsets[row] = offset;
    previous = offset;
  }
  return offsets;
}

function columnOf(
  part: Part,
  values: Uint8Array,
  offsets?: Int32Array,
  children?: Column[],
): Column {
  return makeColumn(part.array.type.storage, part.length, part.validity, values, offsets, children);
}

function unpackBytes(part: Part): Column {
  const data = part.array.buffers[1];
  const offsets = checkedOffsets(part, data.length, 'binary');
  const values = rangeOf(data, offsets[0], offsets[part.length]);
  return columnOf(part, values, sliceOffsets(offsets, 0, part.length));
}

/** Unpacks the arrays of one batch, and spends whatever they expand to. */
export class Unpacker {
  readonly #dictionaries: Dictionaries;
  readonly #spend: Spend;

  constructor(dictionaries: Dictionaries, spend: Spend) {
    this.#dictionaries = dictionaries;
    this.#spend = spend;
  }

  unpack(array: WireArray, start = 0, end = array.length): Column {
    if (end > array.length) throw malformed('a nested column is shorter than its parent needs');
    const validity = array.validity && sliceBits(array.validity, start, end);
    const column = this.#layout({ array, start, length: end - start, validity });
    if (array.dictionary === undefined) return column;
    return this.#dictionaries.lookUp(array.dictionary, column, this.#spend);
  }

  #layout(part: Part): Column {
    const { array, start, length } = part;
    const { type, buffers, children } = array;
    const { width } = type;
    const end = start + length;
    switch (type.layout) {
      case 'fixed':
        return columnOf(part, aligned(rangeOf(buffers[0], start * width, end * width)));
      case 'bytes':
        return unpackBytes(part);
      case 'bits':
        return columnOf(part, sliceBits(buffers[0], start, end));
      case 'fixed bytes':
        return columnOf(part, rangeOf(buffers[0], start * width, end * width), this.#steps(part));
      case 'byte views':
        return this.#byteViews(part);
      case 'list': {
        const offsets = checkedOffsets(part, children[0].length, 'list');
        const items = this.unpack(children[0], offsets[0], offsets[length]);
        return columnOf(part, EMPTY, sliceOffsets(offsets, 0, length), [items]);
      }
      case 'fixed list': {
        const items = this.unpack(children[0], start * width, end * width);
        return columnOf(part, EMPTY, this.#steps(part), [items]);
      }
      case 'list views':
        return this.#listViews(part);
      case 'struct': {
        // With no fields, as with no type, no buffer proves the number of rows.
        if (children.length === 0) this.#spend(length);
        const fields = children.map((child) => this.unpack(child, start, end));
        return columnOf(part, EMPTY, undefined, fields);
      }
      case 'null':
        this.#spend(length);
        return nullColumn(type.storage, length);
      case 'runs':
        return this.#runs(part);
      default:
        return this.#union(part);
    }
  }

  /** The offsets of values that are all of one size. */
  #steps({ array, length }: Part): Int32Array {
    this.#spend(4 * length);
    const offsets = allocate(Int32Array, length + 1);
    checkLength(length * array.type.width);
    for (let row = 1; row <= length; row++) offsets[row] = row * array.type.width;
    return offsets;
  }

  /**
   * The offsets of values that lie anywhere. They are all measured before any is copied: many rows
   * can point at one large value, so a small message can stand for a huge column.
   */
  #measure({ start, length, validity }: Part, sizeOf: (row: number) => number): Int32Array {
    this.#spend(4 * length);
    const offsets = allocate(Int32Array, length + 1);
    let total = 0;
    for (let row = 0; row < length; row++) {
      if (isValid(validity, row)) total += sizeOf(start + row);
      offsets[row + 1] = total;
    }
    this.#spend(total);
    checkLength(total);
    return offsets;
  }

  #byteViews(part: Part): Column {
    const { array, start, length } = part;
    const [views] = array.buffers;
    const data = array.buffers.slice(1);
    // Four words a row: the size, a prefix, which buffer, and where in it.
    const words = elementsOf(Int32Array, views, 4 * (start + length));
    const offsets = this.#measure(part, (row) => {
      const size = words[4 * row];
      if (size >= 0 && size <= MAX_INLINE_VIEW_BYTES) return size;
      const index = words[4 * row + 2];
      const from = words[4 * row + 3];
      if (size < 0 || from < 0 || !(index in data) || from + size > data[index].length) {
        throw malformed('a binary view points outside its data');
      }
      return size;
    });
    const values = allocateBytes(offsets[length]);
    for (let row = start, index = 0; index < length; row++, index++) {
      const to = offsets[index];
      const size = offsets[index + 1] - to;
      if (size <= MAX_INLINE_VIEW_BYTES) copyBytes(views, row * VIEW_BYTES + 4, size, values, to);
      else copyBytes(data[words[4 * row + 2]], words[4 * row + 3], size, values, to);
    }
    return columnOf(part, values, offsets);
  }

  #listViews(part: Part): Column {
    const { array, start, length } = part;
    const { width } = array.type;
    const [starts, sizes] = array.buffers;
    const [child] = array.children;
    const offsets = this.#measure(part, (row) => {
      const from = readOffset(starts, row, width);
      const size = readOffset(sizes, row, width);
      if (size === 0 || (size > 0 && from >= 0 && from + size <= child.length)) return size;
      throw malformed('a list view points outside its items');
    });
    const rows = allocate(Int32Array, offsets[length]);
    for (let row = 0; row < length; row++) {
      let from = readOffset(starts, start + row, width);
      for (let item = offsets[row]; item < offsets[row + 1]; item++) rows[item] = from++;
    }
    return columnOf(part, EMPTY, offsets, [takeColumn(this.unpack(child), rows, this.#spend)]);
  }

  #runs({ array, start, length }: Part): Column {
    const [endColumn, values] = array.children.map((child) => this.unpack(child));
    const ends = doublesOf(endColumn);
    const isSound =
      nullCount(endColumn) === 0 &&
      ends.length <= values.length &&
      ends.every((end, run) => end > (run === 0 ? 0 : ends[run - 1])) &&
      (length === 0 || (ends.at(-1) ?? 0) >= start + length);
    if (!isSound) throw malformed('the runs of a column fall, or do not cover its rows');
    this.#spend(length);
    const rows = allocate(Int32Array, length);
    for (let run = 0, row = 0; row < length; row++) {
      while (ends[run] <= start + row) run++;
      rows[row] = run;
    }
    return takeColumn(values, rows, this.#spend);
  }

  #union(part: Part): Column {
    const { array, start, length } = part;
    const { layout, codes = [] } = array.type;
    const children = array.children.map((child) => this.unpack(child));
    const choices = allocateBytes(length);
    const places = allocate(Int32Array, length);
    for (let row = 0; row < length; row++) {
      const choice = codes.indexOf(array.buffers[0][start + row]);
      const place =
        layout === 'dense union' ? readOffset(array.buffers[1], start + row, 4) : start + row;
      if (choice < 0 || place < 0 || place >= children[choice].length) {
        throw malformed('a union points outside its children');
      }
      choices[row] = choice;
      places[row] = place;
    }
    // This leaves each child with just the values that are picked, in order.
    return takeColumn(columnOf(part, choices, places, children), allRows(length), this.#spend);
  }
}
