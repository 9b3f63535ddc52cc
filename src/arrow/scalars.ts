/** Reads and writes single values of a column. None of these looks at whether the row is null. */
import { offsetsOf, widthOf } from './layout.js';
import { bufferOf, copyBytes } from './memory.js';
import type { Column } from './types.js';

export const WORD = 2 ** 32;

// A value passes through here, which spares a typed view of the column for each read.
const scratchBytes = new Uint8Array(8);
const scratch = new DataView(scratchBytes.buffer);

/** For floats, dates and integers of up to 32 bits. */
export function numberAt({ type, values }: Column, row: number): number {
  const width = widthOf(type);
  copyBytes(values, row * width, width, scratchBytes, 0);
  switch (type.kind) {
    case 'float64':
      return scratch.getFloat64(0, true);
    case 'float32':
      return scratch.getFloat32(0, true);
    case 'int8':
      return scratch.getInt8(0);
    case 'uint8':
      return scratch.getUint8(0);
    case 'int16':
      return scratch.getInt16(0, true);
    case 'uint16':
      return scratch.getUint16(0, true);
    case 'uint32':
      return scratch.getUint32(0, true);
    default:
      return scratch.getInt32(0, true);
  }
}

/** A signed little-endian integer whose `width` is a multiple of 8. */
export function readBigInt(bytes: Uint8Array, position: number, width: number): bigint {
  copyBytes(bytes, position + width - 8, 8, scratchBytes, 0);
  let value = scratch.getBigInt64(0, true);
  for (let part = width - 16; part >= 0; part -= 8) {
    copyBytes(bytes, position + part, 8, scratchBytes, 0);
    value = (value << 64n) | scratch.getBigUint64(0, true);
  }
  return value;
}

/** Writes the low `width` bytes of `value`. */
export function writeBigInt(
  bytes: Uint8Array,
  position: number,
  width: number,
  value: bigint,
): void {
  for (let part = 0, rest = value; part < width; part += 8, rest >>= 64n) {
    scratch.setBigInt64(0, rest, true);
    copyBytes(scratchBytes, 0, Math.min(8, width), bytes, position + part);
  }
}

/** For every type that is stored as an integer. A decimal gives its digits, without the point. */
export function integerAt(column: Column, row: number): bigint {
  const width = widthOf(column.type);
  if (width < 8) return BigInt(numberAt(column, row));
  const value = readBigInt(column.values, row * width, width);
  return column.type.kind === 'uint64' ? BigInt.asUintN(64, value) : value;
}

/** A view, for utf8 and binary. */
export function bytesAt(column: Column, row: number): Uint8Array {
  const offsets = offsetsOf(column);
  return column.values.subarray(offsets[row], offsets[row + 1]);
}

export function stringAt(column: Column, row: number): string {
  const offsets = offsetsOf(column);
  return bufferOf(column.values).toString('utf8', offsets[row], offsets[row + 1]);
}

export function fitsInt64(value: bigint): boolean {
  return BigInt.asIntN(64, value) === value;
}
