/** Makes flat columns of JavaScript values that are known to be of one kind. */
import { NS_PER_MS, parseTime } from '../store/time.js';
import { allocateBits, clearBit, setBit } from './bitmaps.js';
import { makeColumn } from './layout.js';
import { allocate, allocateBytes, bufferOf, bytesOf, checkLength } from './memory.js';
import { Misfit } from './misfit.js';
import { fitsInt64 } from './scalars.js';
import type { Column, DataType } from './types.js';

/** A column's values, where null, undefined and a hole all stand for null. */
export type Values<T> = readonly (T | null | undefined)[];

export function isAbsent(value: unknown): value is null | undefined {
  return value === null || value === undefined;
}

export function validityOf(values: Values<unknown>): Uint8Array | undefined {
  let validity: Uint8Array | undefined;
  for (let row = 0; row < values.length; row++) {
    if (!isAbsent(values[row])) continue;
    validity ??= allocateBits(values.length).fill(0xff);
    clearBit(validity, row);
  }
  return validity;
}

export function offsetsBy<T>(
  values: Values<T>,
  sizeOf: (value: T, row: number) => number,
): Int32Array {
  const offsets = allocate(Int32Array, values.length + 1);
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    offsets[row + 1] = checkLength(offsets[row] + (isAbsent(value) ? 0 : sizeOf(value, row)));
  }
  return offsets;
}

export function floats(values: Values<number>): Column {
  const floats = allocate(Float64Array, values.length);
  for (let row = 0; row < values.length; row++) floats[row] = values[row] ?? 0;
  return makeColumn({ kind: 'float64' }, values.length, validityOf(values), bytesOf(floats));
}

export function booleans(values: Values<boolean>): Column {
  const bits = allocateBits(values.length);
  for (let row = 0; row < values.length; row++) if (values[row]) setBit(bits, row);
  return makeColumn({ kind: 'bool' }, values.length, validityOf(values), bits);
}

function words<T>(
  type: DataType,
  values: Values<T>,
  read: (value: T, row: number) => bigint,
): Column {
  const words = allocate(BigInt64Array, values.length);
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    if (!isAbsent(value)) words[row] = read(value, row);
  }
  return makeColumn(type, values.length, validityOf(values), bytesOf(words));
}

export function integers(values: Values<bigint | number>): Column {
  const isUnsigned = values.some((value) => typeof value === 'bigint' && value >= 2n ** 63n);
  return words({ kind: isUnsigned ? 'uint64' : 'int64' }, values, (given, row) => {
    const value = BigInt(given);
    if (isUnsigned ? BigInt.asUintN(64, value) === value : fitsInt64(value)) return value;
    const advice = 'Its integers must all fit 64 signed bits, or all fit 64 unsigned bits.';
    throw new Misfit(row, `the bigint ${value}`, `${advice} Send a longer decimal as a string.`);
  });
}

export function dates(values: Values<Date>): Column {
  return words({ kind: 'timestamp' }, values, (date, row) => {
    const time = Number.isNaN(date.getTime()) ? undefined : BigInt(date.getTime()) * NS_PER_MS;
    if (time !== undefined && fitsInt64(time)) return time;
    const what = time === undefined ? 'an invalid Date' : `the Date ${date.toISOString()}`;
    throw new Misfit(row, what, 'A timestamp lies in the years 1677 to 2262.');
  });
}

export function times(values: Values<unknown>, name: string): Column {
  return words({ kind: 'timestamp' }, values, (value, row) => {
    if (typeof value === 'bigint' && fitsInt64(value)) return value;
    return parseTime(value, `${name} in row ${row}`);
  });
}

export function strings(values: Values<string>): Column {
  const offsets = offsetsBy(values, (text, row) => {
    if (text.isWellFormed()) return Buffer.byteLength(text);
    throw new Misfit(row, 'a string with half a surrogate pair', 'UTF-8 cannot hold that.');
  });
  const bytes = bufferOf(allocateBytes(offsets[values.length]));
  values.forEach((text, row) => text && bytes.write(text, offsets[row]));
  return makeColumn({ kind: 'utf8' }, values.length, validityOf(values), bytes, offsets);
}

export function binaries(values: Values<Uint8Array>): Column {
  const offsets = offsetsBy(values, ({ length }) => length);
  const bytes = allocateBytes(offsets[values.length]);
  values.forEach((value, row) => value && bytes.set(value, offsets[row]));
  return makeColumn({ kind: 'binary' }, values.length, validityOf(values), bytes, offsets);
}
