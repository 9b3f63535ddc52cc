/** Converts integer and timestamp columns of any width to a frame's types. A null becomes 0. */
import { invalid } from '../../store/error.js';
import type { IntegerType } from './schema.js';
import { isNull, typedArray, type Values } from './values.js';

type Integers = ArrayLike<number> | ArrayLike<bigint>;

/** The column in its own type. */
export function integersOf({ data, rows }: Values, { width, signed }: IntegerType): Integers {
  if (width === 1) return signed ? typedArray(Int8Array, data, rows) : data;
  if (width === 2) return typedArray<Integers>(signed ? Int16Array : Uint16Array, data, rows);
  if (width === 4) return typedArray<Integers>(signed ? Int32Array : Uint32Array, data, rows);
  return typedArray<Integers>(signed ? BigInt64Array : BigUint64Array, data, rows);
}

/** Scales a timestamp to nanoseconds. `name` is the column that an error blames. */
export function toInt64(values: Values, type: IntegerType, name: string): BigInt64Array {
  const { rows, validity } = values;
  const source = integersOf(values, type);
  if (source instanceof BigInt64Array && type.scale === 1n && !validity) return source;
  const result = new BigInt64Array(rows);
  for (let row = 0; row < rows; row++) {
    if (isNull(validity, row)) continue;
    const value = BigInt(source[row]) * type.scale;
    result[row] = value;
    if (result[row] !== value) {
      const range =
        type.kind === 'timestamp'
          ? "64-bit nanoseconds (the years 1677 to 2262). Check the column's unit"
          : '64 signed bits';
      throw invalid(`${name} is ${source[row]} in row ${row}, which does not fit ${range}.`);
    }
  }
  return result;
}

export function toUint32(values: Values, type: IntegerType, name: string): Uint32Array {
  const { rows, validity } = values;
  const source = integersOf(values, type);
  if (source instanceof Uint32Array && !validity) return source;
  const result = new Uint32Array(rows);
  for (let row = 0; row < rows; row++) {
    if (isNull(validity, row)) continue;
    const value = Number(source[row]);
    result[row] = value;
    if (result[row] !== value) {
      throw invalid(`${name} is ${source[row]} in row ${row}. It must be from 0 to 4294967295.`);
    }
  }
  return result;
}
