/** Which rows are null. A union has no bitmap: its row is null if the value that it picks is. */
import { allocateBits, countBits, isValid } from './bitmaps.js';
import {
  childFields,
  childrenOf,
  holdsBytes,
  holdsItems,
  makeColumn,
  offsetsOf,
  widthOf,
} from './layout.js';
import { allocate, allocateBytes, EMPTY } from './memory.js';
import type { Column, DataType } from './types.js';

export function isNull(column: Column, row: number): boolean {
  const { kind } = column.type;
  if (kind !== 'union') return kind === 'null' || !isValid(column.validity, row);
  return isNull(childrenOf(column)[column.values[row]], offsetsOf(column)[row]);
}

export function nullCount(column: Column): number {
  const { type, length, validity } = column;
  if (type.kind === 'null') return length;
  if (type.kind !== 'union') return validity ? length - countBits(validity, length) : 0;
  let count = 0;
  for (let row = 0; row < length; row++) count += Number(isNull(column, row));
  return count;
}

/** The first row that is null, or that is not. It is -1 if there is none. */
export function firstRow(column: Column, wanted: 'null' | 'value'): number {
  for (let row = 0; row < column.length; row++) {
    if (isNull(column, row) === (wanted === 'null')) return row;
  }
  return -1;
}

export function nullColumn(type: DataType, length: number): Column {
  const fields = childFields(type);
  if (type.kind === 'union') {
    const places = allocate(Int32Array, length).map((_, row) => row);
    const children = fields.map((field, index) => nullColumn(field.type, index ? 0 : length));
    return makeColumn(type, length, undefined, allocateBytes(length), places, children);
  }
  const validity = allocateBits(length);
  if (type.kind === 'bool') return makeColumn(type, length, validity, validity);
  if (type.kind === 'struct') {
    const children = fields.map((field) => nullColumn(field.type, length));
    return makeColumn(type, length, validity, EMPTY, undefined, children);
  }
  if (holdsBytes(type) || holdsItems(type)) {
    const children = holdsItems(type) ? [nullColumn(fields[0].type, 0)] : undefined;
    return makeColumn(type, length, validity, EMPTY, allocate(Int32Array, length + 1), children);
  }
  return makeColumn(type, length, validity, allocateBytes(length * widthOf(type)));
}
