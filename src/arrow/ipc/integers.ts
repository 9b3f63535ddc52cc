/** Converts integer and timestamp columns of any width to a frame's types. A null becomes 0. */
import { invalid } from '../../store/error.js';
import { isValid } from '../bitmaps.js';
import { widthOf } from '../layout.js';
import { copyOf, elementsOf } from '../memory.js';
import { Misfit } from '../misfit.js';
import { convertNumbers, multiplyInt64 } from '../numbers.js';
import { integerAt } from '../scalars.js';
import type { Column } from '../types.js';

function refusal(column: Column, name: string, row: number, rest: string): Error {
  return invalid(`${name} is ${integerAt(column, row)} in row ${row}${rest}`);
}

/** `rest` ends the sentence that refuses a value. */
function valuesAs(
  kind: 'int64' | 'uint32',
  column: Column,
  name: string,
  rest: string,
): Uint8Array {
  const { length, validity } = column;
  let converted = column;
  try {
    if (column.type.kind !== kind) converted = convertNumbers(column, { kind });
  } catch (error) {
    throw error instanceof Misfit ? refusal(column, name, error.row, rest) : error;
  }
  if (!validity) return converted.values;
  const values = copyOf(converted.values);
  const width = widthOf(converted.type);
  for (let row = 0; row < length; row++) {
    if (!isValid(validity, row)) values.fill(0, row * width, (row + 1) * width);
  }
  return values;
}

/** `name` is the column that an error blames, and `factor` the nanoseconds in a timestamp's unit. */
export function toInt64(column: Column, name: string, factor = 1): BigInt64Array {
  const tooFar =
    ", which does not fit 64-bit nanoseconds (the years 1677 to 2262). Check the column's unit.";
  const values =
    factor === 1
      ? valuesAs('int64', column, name, ', which does not fit 64 signed bits.')
      : multiplyInt64(column, factor, (row) => refusal(column, name, row, tooFar));
  return elementsOf(BigInt64Array, values, column.length);
}

export function toUint32(column: Column, name: string): Uint32Array {
  const values = valuesAs('uint32', column, name, '. It must be from 0 to 4294967295.');
  return elementsOf(Uint32Array, values, column.length);
}
