/** Picks rows of a column, in any order and any number of times. The result shares no memory. */
import { FlightrecError } from '../store/error.js';
import { allocateBits, bitmapBytes, clearBit, isSet, isValid, setBit } from './bitmaps.js';
import { childrenOf, holdsBytes, holdsItems, makeColumn, offsetsOf, widthOf } from './layout.js';
import { allocate, allocateBytes, checkLength, copyBytes, elementsOf, EMPTY } from './memory.js';
import type { Column } from './types.js';

/** Hears of memory before it is taken, and may refuse it by throwing. */
export type Spend = (bytes: number) => void;

export const UNLIMITED: Spend = () => undefined;

export function allRows(length: number): Int32Array {
  const rows = allocate(Int32Array, length);
  for (let row = 0; row < length; row++) rows[row] = row;
  return rows;
}

/** Also proves that every row exists, which the other passes rely on. */
function takeValidity(
  { type, length, validity }: Column,
  rows: Int32Array,
): Uint8Array | undefined {
  const allNull = type.kind === 'null';
  let taken: Uint8Array | undefined;
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    if (row < -1 || row >= length) {
      throw new FlightrecError('INTERNAL', `A column of ${length} rows has no row ${row}.`);
    }
    if (row >= 0 && !allNull && isValid(validity, row)) continue;
    taken ??= allocateBits(rows.length).fill(0xff);
    clearBit(taken, index);
  }
  return taken;
}

function takeBits(values: Uint8Array, rows: Int32Array): Uint8Array {
  const taken = allocateBits(rows.length);
  for (let index = 0; index < rows.length; index++) {
    if (rows[index] >= 0 && isSet(values, rows[index])) setBit(taken, index);
  }
  return taken;
}

/** Values move as integers, so that a NaN keeps its bits. */
function takeFixed(values: Uint8Array, width: number, rows: Int32Array): Uint8Array {
  const taken = allocateBytes(rows.length * width);
  if (width < 4) {
    for (let index = 0; index < rows.length; index++) {
      if (rows[index] >= 0) copyBytes(values, rows[index] * width, width, taken, index * width);
    }
    return taken;
  }
  const words = width >> 2;
  const source = elementsOf(Int32Array, values, values.length >> 2);
  const target = elementsOf(Int32Array, taken);
  for (let index = 0, to = 0; index < rows.length; index++, to += words) {
    const from = rows[index] * words;
    if (from < 0) continue;
    for (let word = 0; word < words; word++) target[to + word] = source[from + word];
  }
  return taken;
}

/** A null takes no bytes and no items, whatever it covered. */
function takeOffsets(column: Column, rows: Int32Array, spend: Spend): Int32Array {
  const { validity } = column;
  const source = offsetsOf(column);
  spend(4 * rows.length);
  const offsets = allocate(Int32Array, rows.length + 1);
  let total = 0;
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    if (row >= 0 && isValid(validity, row)) total += source[row + 1] - source[row];
    offsets[index + 1] = total;
  }
  spend(total);
  checkLength(total);
  return offsets;
}

function takeBytes(column: Column, rows: Int32Array, offsets: Int32Array): Uint8Array {
  const { values } = column;
  const source = offsetsOf(column);
  const taken = allocateBytes(offsets[rows.length]);
  for (let index = 0; index < rows.length; index++) {
    const length = offsets[index + 1] - offsets[index];
    if (length > 0) copyBytes(values, source[rows[index]], length, taken, offsets[index]);
  }
  return taken;
}

function itemRows(column: Column, rows: Int32Array, offsets: Int32Array): Int32Array {
  const source = offsetsOf(column);
  const items = allocate(Int32Array, offsets[rows.length]);
  for (let index = 0; index < rows.length; index++) {
    if (offsets[index + 1] === offsets[index]) continue;
    const shift = source[rows[index]] - offsets[index];
    for (let item = offsets[index]; item < offsets[index + 1]; item++) items[item] = item + shift;
  }
  return items;
}

function takeUnion(column: Column, rows: Int32Array, spend: Spend): Column {
  spend(5 * rows.length);
  const source = offsetsOf(column);
  const choices = allocateBytes(rows.length);
  const places = allocate(Int32Array, rows.length);
  const picked = childrenOf(column).map((): number[] => []);
  rows.forEach((row, index) => {
    choices[index] = row < 0 ? 0 : column.values[row];
    places[index] = picked[choices[index]].push(row < 0 ? -1 : source[row]) - 1;
  });
  const children = childrenOf(column).map((child, index) =>
    takeColumn(child, picked[index], spend),
  );
  return makeColumn(column.type, rows.length, undefined, choices, places, children);
}

/** The row -1 gives a null. Many rows can name one large value, so `spend` can bound the result. */
export function takeColumn(column: Column, picks: ArrayLike<number>, spend = UNLIMITED): Column {
  const { type } = column;
  const { length } = picks;
  const rows = picks instanceof Int32Array ? picks : Int32Array.from(picks);
  spend(bitmapBytes(length));
  const validity = takeValidity(column, rows);
  if (type.kind === 'null') return makeColumn(type, length, validity);
  if (type.kind === 'union') return takeUnion(column, rows, spend);
  if (type.kind === 'bool')
    return makeColumn(type, length, validity, takeBits(column.values, rows));
  if (type.kind === 'struct') {
    const children = childrenOf(column).map((child) => takeColumn(child, rows, spend));
    return makeColumn(type, length, validity, EMPTY, undefined, children);
  }
  if (holdsBytes(type)) {
    const offsets = takeOffsets(column, rows, spend);
    return makeColumn(type, length, validity, takeBytes(column, rows, offsets), offsets);
  }
  if (holdsItems(type)) {
    const offsets = takeOffsets(column, rows, spend);
    const items = takeColumn(childrenOf(column)[0], itemRows(column, rows, offsets), spend);
    return makeColumn(type, length, validity, EMPTY, offsets, [items]);
  }
  spend(length * widthOf(type));
  return makeColumn(type, length, validity, takeFixed(column.values, widthOf(type), rows));
}
