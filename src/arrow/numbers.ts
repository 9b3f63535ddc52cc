/** Converts among integers, floats and decimals. A value that would change is a Misfit. */
import { isValid } from './bitmaps.js';
import { fitsPrecision, formatDecimal, formatFloat, parseDecimal, rescale } from './decimals.js';
import { makeColumn, widthOf } from './layout.js';
import { allocate, type ArrayType, bytesOf, elementsOf } from './memory.js';
import { mapToIntegers, Misfit } from './misfit.js';
import { integerAt, numberAt, WORD, writeBigInt } from './scalars.js';
import type { Column, DataType } from './types.js';

interface Numbers extends ArrayBufferView {
  readonly length: number;
  [row: number]: number;
  set(values: ArrayLike<number>): void;
}

/** The kinds whose every value a double holds. */
const ARRAY_TYPES: Partial<Record<DataType['kind'], ArrayType<Numbers>>> = {
  int8: Int8Array,
  int16: Int16Array,
  int32: Int32Array,
  uint8: Uint8Array,
  uint16: Uint16Array,
  uint32: Uint32Array,
  float32: Float32Array,
  float64: Float64Array,
};

function isWide({ kind }: DataType): boolean {
  return kind === 'int64' || kind === 'uint64';
}

function isFloat(kind: DataType['kind']): kind is 'float32' | 'float64' {
  return kind === 'float32' || kind === 'float64';
}

export function isNumeric(type: DataType): boolean {
  return type.kind in ARRAY_TYPES || isWide(type) || type.kind === 'decimal';
}

export function inexact(row: number): never {
  throw new Misfit(row, '');
}

/** Integers or floats as doubles. A 64-bit integer is rounded, but only if it is not a safe one. */
export function doublesOf({ type, length, values }: Column): Float64Array {
  if (type.kind === 'float64') return elementsOf(Float64Array, values, length);
  const doubles = allocate(Float64Array, length);
  const arrayType = ARRAY_TYPES[type.kind];
  if (arrayType) {
    doubles.set(elementsOf(arrayType, values, length));
    return doubles;
  }
  const words = elementsOf(Int32Array, values, 2 * length);
  const isUnsigned = type.kind === 'uint64';
  for (let row = 0; row < length; row++) {
    const high = words[2 * row + 1];
    doubles[row] = (isUnsigned ? high >>> 0 : high) * WORD + (words[2 * row] >>> 0);
  }
  return doubles;
}

/** Integers as row numbers. One that is no row's number comes out negative. */
export function indicesOf(column: Column): Int32Array {
  const { type, length, values } = column;
  const indices = allocate(Int32Array, length);
  const arrayType = ARRAY_TYPES[type.kind];
  if (arrayType) indices.set(elementsOf(arrayType, values, length));
  else {
    const words = elementsOf(Int32Array, values, 2 * length);
    for (let row = 0; row < length; row++) indices[row] = words[2 * row + 1] ? -1 : words[2 * row];
  }
  return indices;
}

function fitsWide(value: bigint, { kind }: DataType): boolean {
  return (kind === 'uint64' ? BigInt.asUintN(64, value) : BigInt.asIntN(64, value)) === value;
}

function toNarrow(column: Column, type: DataType, arrayType: ArrayType<Numbers>): Column {
  const { length, validity } = column;
  const doubles = doublesOf(column);
  const narrow = allocate(arrayType, length);
  narrow.set(doubles);
  const mayBeRounded = isWide(column.type);
  const keepsNaN = isFloat(type.kind);
  for (let row = 0; row < length; row++) {
    const value = doubles[row];
    const isExact =
      narrow[row] === value
        ? !mayBeRounded ||
          Math.abs(value) <= Number.MAX_SAFE_INTEGER ||
          BigInt(value) === integerAt(column, row)
        : keepsNaN && Number.isNaN(value);
    if (!isExact && isValid(validity, row)) inexact(row);
  }
  return makeColumn(type, length, validity, bytesOf(narrow));
}

function toWide(column: Column, type: DataType): Column {
  const { length, validity } = column;
  const doubles = doublesOf(column);
  const words = allocate(Int32Array, 2 * length);
  const values = bytesOf(words);
  const least = type.kind === 'uint64' ? 0 : Number.MIN_SAFE_INTEGER;
  for (let row = 0; row < length; row++) {
    const value = doubles[row];
    if (value >= least && value <= Number.MAX_SAFE_INTEGER && Math.floor(value) === value) {
      const high = Math.floor(value / WORD);
      words[2 * row] = value - high * WORD;
      words[2 * row + 1] = high;
    } else if (isValid(validity, row)) {
      if (!Number.isInteger(value)) inexact(row);
      const exact = isWide(column.type) ? integerAt(column, row) : BigInt(value);
      writeBigInt(values, 8 * row, 8, fitsWide(exact, type) ? exact : inexact(row));
    }
  }
  return makeColumn(type, length, validity, values);
}

/** A float stands for its shortest text, which is what its sender wrote: 0.1 is one tenth. */
function digitsAt(column: Column, row: number, scale: number): bigint | undefined {
  const { type } = column;
  if (isFloat(type.kind)) return parseDecimal(formatFloat(numberAt(column, row), type.kind), scale);
  return rescale(integerAt(column, row), type.kind === 'decimal' ? type.scale : 0, scale);
}

function decimalsToFloats(column: Column, scale: number, kind: 'float32' | 'float64'): Column {
  const { length, validity } = column;
  const floats = allocate<Numbers>(kind === 'float32' ? Float32Array : Float64Array, length);
  for (let row = 0; row < length; row++) {
    if (!isValid(validity, row)) continue;
    const digits = integerAt(column, row);
    floats[row] = Number(formatDecimal(digits, scale));
    if (parseDecimal(formatFloat(floats[row], kind), scale) !== digits) inexact(row);
  }
  return makeColumn({ kind }, length, validity, bytesOf(floats));
}

function decimalsToIntegers(column: Column, type: DataType): Column {
  const bits = 8 * widthOf(type);
  const isUnsigned = type.kind.startsWith('u');
  return mapToIntegers(column, type, (row) => {
    const value = digitsAt(column, row, 0) ?? inexact(row);
    const kept = isUnsigned ? BigInt.asUintN(bits, value) : BigInt.asIntN(bits, value);
    return kept === value ? value : inexact(row);
  });
}

/** Both types are numeric. Only decimals, and integers beyond 2^53, cost a bigint. */
export function convertNumbers(column: Column, type: DataType): Column {
  if (type.kind === 'decimal') {
    return mapToIntegers(column, type, (row) => {
      const digits = digitsAt(column, row, type.scale) ?? inexact(row);
      return fitsPrecision(digits, type.precision) ? digits : inexact(row);
    });
  }
  if (column.type.kind === 'decimal') {
    return isFloat(type.kind)
      ? decimalsToFloats(column, column.type.scale, type.kind)
      : decimalsToIntegers(column, type);
  }
  const arrayType = ARRAY_TYPES[type.kind];
  return arrayType ? toNarrow(column, type, arrayType) : toWide(column, type);
}

/**
 * Multiplies signed 64-bit integers by a whole `factor` of up to 10^9, in 32-bit halves. `overflow`
 * gives what to throw for the first value, not null, whose product does not fit.
 */
export function multiplyInt64(
  { length, validity, values }: Column,
  factor: number,
  overflow: (row: number) => Error,
): Uint8Array {
  if (factor === 1) return values;
  const source = elementsOf(Int32Array, values, 2 * length);
  const products = allocate(Int32Array, 2 * length);
  for (let row = 0; row < length; row++) {
    const low = Math.imul(source[2 * row], factor);
    // The double is off by 2^9 at most, and the true carry is a whole multiple of 2^32.
    const carry = Math.floor(((source[2 * row] >>> 0) * factor - (low >>> 0)) / WORD + 0.5);
    const high = source[2 * row + 1] * factor + carry;
    if ((high | 0) !== high && isValid(validity, row)) throw overflow(row);
    products[2 * row] = low;
    products[2 * row + 1] = high;
  }
  return bytesOf(products);
}

/** The first signed 64-bit integer that is neither null nor a multiple of 1000, or -1. */
export function findFinerThanThousands({ length, validity, values }: Column): number {
  const words = elementsOf(Int32Array, values, 2 * length);
  for (let row = 0; row < length; row++) {
    const rest = ((words[2 * row + 1] % 1000) * (WORD % 1000) + (words[2 * row] >>> 0)) % 1000;
    if (rest !== 0 && isValid(validity, row)) return row;
  }
  return -1;
}
