/** Cuts and joins columns. A result may share memory with what it was made from. */
import { FlightrecError } from '../store/error.js';
import { allocateBits, copyBits, sliceBits } from './bitmaps.js';
import { childrenOf, holdsBytes, holdsItems, makeColumn, offsetsOf, widthOf } from './layout.js';
import { aligned, allocate, allocateToFill, checkLength, copyBytes, EMPTY } from './memory.js';
import { nullColumn } from './nulls.js';
import { allRows, takeColumn } from './take.js';
import { sameType, typeName } from './type-names.js';
import type { Column } from './types.js';

export { isNull, nullColumn, nullCount } from './nulls.js';
export { takeColumn } from './take.js';

/** The offsets of the rows from `start` to `end`, moved to begin at 0. */
export function sliceOffsets(offsets: Int32Array, start: number, end: number): Int32Array {
  const base = offsets[start];
  if (base === 0) {
    return end - start + 1 === offsets.length ? offsets : offsets.subarray(start, end + 1);
  }
  const slice = allocate(Int32Array, end - start + 1);
  for (let row = 0; row < slice.length; row++) slice[row] = offsets[start + row] - base;
  return slice;
}

export function sliceColumn(column: Column, start: number, end: number): Column {
  if (!(start >= 0 && start <= end && end <= column.length)) {
    const problem = `A column of ${column.length} rows has no rows from ${start} to ${end}.`;
    throw new FlightrecError('INTERNAL', problem);
  }
  const { type, values } = column;
  const length = end - start;
  if (length === column.length) return column;
  if (type.kind === 'null') return nullColumn(type, length);
  if (type.kind === 'union') {
    const rows = allRows(length).map((row) => start + row);
    return takeColumn(column, rows);
  }
  const validity = column.validity && sliceBits(column.validity, start, end);
  if (type.kind === 'bool')
    return makeColumn(type, length, validity, sliceBits(values, start, end));
  if (type.kind === 'struct') {
    const children = childrenOf(column).map((child) => sliceColumn(child, start, end));
    return makeColumn(type, length, validity, EMPTY, undefined, children);
  }
  const width = widthOf(type);
  if (width > 0) {
    return makeColumn(type, length, validity, aligned(values.subarray(start * width, end * width)));
  }
  const source = offsetsOf(column);
  const offsets = sliceOffsets(source, start, end);
  if (holdsBytes(type)) {
    return makeColumn(type, length, validity, values.subarray(source[start], source[end]), offsets);
  }
  const items = sliceColumn(childrenOf(column)[0], source[start], source[end]);
  return makeColumn(type, length, validity, EMPTY, offsets, [items]);
}

function concatBits(columns: Column[], part: 'validity' | 'values', length: number): Uint8Array {
  const bitmap = allocateBits(length);
  let position = 0;
  for (const column of columns) {
    copyBits(column[part], 0, column.length, bitmap, position);
    position += column.length;
  }
  return bitmap;
}

function concatOffsets(columns: Column[], length: number): Int32Array {
  const offsets = allocate(Int32Array, length + 1);
  let position = 0;
  let base = 0;
  for (const column of columns) {
    const source = offsetsOf(column);
    const rows = column.length;
    for (let row = 1; row <= rows; row++) offsets[position + row] = base + source[row];
    position += rows;
    base = checkLength(base + source[rows]);
  }
  return offsets;
}

/** A `width` of 0 is for values with offsets. */
function concatValues(columns: Column[], width: number, bytes: number): Uint8Array {
  const values = allocateToFill(bytes);
  let position = 0;
  for (const column of columns) {
    const size = width > 0 ? width * column.length : offsetsOf(column)[column.length];
    copyBytes(column.values, 0, size, values, position);
    position += size;
  }
  return values;
}

function concatChildren(columns: Column[]): Column[] {
  return childrenOf(columns[0]).map((_, index) =>
    concatAlike(columns.map((column) => childrenOf(column)[index])),
  );
}

function concatPlaces(unions: Column[], length: number): Int32Array {
  const places = allocate(Int32Array, length);
  const bases = childrenOf(unions[0]).map(() => 0);
  let position = 0;
  for (const union of unions) {
    for (let row = 0; row < union.length; row++) {
      places[position++] = bases[union.values[row]] + offsetsOf(union)[row];
    }
    childrenOf(union).forEach((child, index) => (bases[index] += child.length));
  }
  return places;
}

function concatAlike(columns: Column[]): Column {
  const { type } = columns[0];
  const length = checkLength(columns.reduce((total, column) => total + column.length, 0));
  if (type.kind === 'null') return nullColumn(type, length);
  if (type.kind === 'union') {
    const choices = concatValues(columns, 1, length);
    const places = concatPlaces(columns, length);
    return makeColumn(type, length, undefined, choices, places, concatChildren(columns));
  }
  const hasNulls = columns.some((column) => column.validity);
  const validity = hasNulls ? concatBits(columns, 'validity', length) : undefined;
  if (type.kind === 'bool') {
    return makeColumn(type, length, validity, concatBits(columns, 'values', length));
  }
  const width = widthOf(type);
  if (width > 0) {
    return makeColumn(type, length, validity, concatValues(columns, width, width * length));
  }
  if (holdsBytes(type)) {
    const offsets = concatOffsets(columns, length);
    return makeColumn(type, length, validity, concatValues(columns, 0, offsets[length]), offsets);
  }
  const offsets = holdsItems(type) ? concatOffsets(columns, length) : undefined;
  return makeColumn(type, length, validity, EMPTY, offsets, concatChildren(columns));
}

/** Takes one or more columns of one type. */
export function concatColumns(columns: Column[]): Column {
  const [first] = columns;
  if (columns.length === 1) return first;
  const odd = columns.find(({ type }) => !sameType(type, first.type));
  if (!odd) return concatAlike(columns);
  const problem = `Columns of ${typeName(first.type)} and ${typeName(odd.type)} cannot be joined.`;
  throw new FlightrecError('INTERNAL', problem);
}
