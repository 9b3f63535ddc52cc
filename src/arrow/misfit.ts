/**
 * A value that cannot be taken as it is. It is found deep in a column, where only its own row is
 * known. Each level on the way up turns that into its own row, and the top words the refusal.
 */
import { invalid, show } from '../store/error.js';
import { intersectBits, isValid } from './bitmaps.js';
import {
  childrenOf,
  holdsBytes,
  holdsItems,
  makeColumn,
  offsetsOf,
  widthOf,
  withType,
  withValidity,
} from './layout.js';
import { allocateBytes } from './memory.js';
import { writeBigInt } from './scalars.js';
import { allRows, takeColumn } from './take.js';
import type { Column, DataType } from './types.js';

export class Misfit extends Error {
  row: number;
  readonly advice: string;

  /** `what` follows "has", as in "a null map key". `advice` is a sentence. */
  constructor(row: number, what: string, advice = '') {
    super(what);
    this.row = row;
    this.advice = advice;
  }
}

/** What to throw for `error`, which arose in the column `name`. */
export function blameColumn(error: unknown, name: string, noun = 'column'): unknown {
  if (!(error instanceof Misfit)) return error;
  const { message, row, advice } = error;
  return invalid(`The ${noun} ${show(name)} has ${message} in row ${row}. ${advice}`.trimEnd());
}

/** Does `work` on the items of a list or a map, and blames the row that holds the misfit. */
export function amongItems<T>(offsets: Int32Array, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof Misfit) error.row = offsets.findLastIndex((start) => start <= error.row);
    throw error;
  }
}

/** Does `work` on one child of a union, and blames the row that picks the misfit. */
export function amongChoices<T>(union: Column, child: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof Misfit) {
      const isCulprit = (place: number, row: number): boolean =>
        place === error.row && union.values[row] === child;
      error.row = offsetsOf(union).findIndex(isCulprit);
    }
    throw error;
  }
}

function hasFilledNulls(column: Column): boolean {
  const { length, validity } = column;
  const offsets = offsetsOf(column);
  for (let row = 0; validity && row < length; row++) {
    if (offsets[row + 1] > offsets[row] && !isValid(validity, row)) return true;
  }
  return false;
}

/**
 * Arrow lets anything lie under a null, and that is no misfit. In the result, a null string, list
 * or map is empty, a null struct has null fields, and a union's children hold only what is picked.
 * This goes one level deep.
 */
export function withoutHidden(column: Column): Column {
  const { type, length, validity } = column;
  if (type.kind === 'struct' && validity) {
    const children = childrenOf(column).map((child) => {
      const both = child.validity ? intersectBits(validity, child.validity, length) : validity;
      return withValidity(child, both);
    });
    return withType(column, type, children);
  }
  const hides =
    type.kind === 'union' || ((holdsBytes(type) || holdsItems(type)) && hasFilledNulls(column));
  return hides ? takeColumn(column, allRows(length)) : column;
}

/** A column of a type that is stored as integers, made value by value. Nulls stay nulls. */
export function mapToIntegers(
  { length, validity }: Column,
  type: DataType,
  valueOf: (row: number) => bigint,
): Column {
  const width = widthOf(type);
  const values = allocateBytes(length * width);
  for (let row = 0; row < length; row++) {
    if (isValid(validity, row)) writeBigInt(values, row * width, width, valueOf(row));
  }
  return makeColumn(type, length, validity, values);
}
