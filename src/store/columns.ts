/** Checks frames before any of them is stored, and brings columns into the one packed form. */
import { invalid, show } from './error.js';
import type { FrameColumns } from './types.js';

/** `offsets` rises, has one more element than `time`, and stays inside `data`. */
export interface PackedColumns {
  time: BigInt64Array;
  data: Uint8Array;
  offsets: Int32Array | Uint32Array;
  flags?: Uint32Array;
  aux?: BigInt64Array;
}

function checkInt64(value: unknown, name: string): bigint {
  if (typeof value === 'bigint' && BigInt.asIntN(64, value) === value) return value;
  throw invalid(`${name} must be a bigint that fits 64 signed bits, not ${show(value)}.`);
}

function checkFlags(value: unknown): number {
  if (typeof value === 'number' && value >>> 0 === value) return value;
  throw invalid(`flags must be an integer from 0 to 4294967295, not ${show(value)}.`);
}

function checkData(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw invalid(`data must be a Uint8Array or a Buffer, not ${show(value)}.`);
}

export function checkFrame(time: unknown, data: unknown, flags: unknown, aux: unknown): void {
  checkInt64(time, 'time');
  checkData(data);
  checkFlags(flags);
  checkInt64(aux, 'aux');
}

function checkList(column: unknown, name: string, typed: string): unknown[] {
  // Array.from turns holes into undefined, which the checks of single values then refuse.
  if (Array.isArray(column)) return Array.from(column as unknown[]);
  throw invalid(`The column ${name} must be a ${typed} or an array, not ${show(column)}.`);
}

function packInt64(column: unknown, name: string): BigInt64Array {
  if (column instanceof BigInt64Array) return column;
  const values = checkList(column, name, 'BigInt64Array');
  return BigInt64Array.from(values, (value) => checkInt64(value, name));
}

function packFlags(column: unknown): Uint32Array {
  if (column instanceof Uint32Array) return column;
  return Uint32Array.from(checkList(column, 'flags', 'Uint32Array'), checkFlags);
}

function packData({ data, offsets }: FrameColumns): Pick<PackedColumns, 'data' | 'offsets'> {
  if (!(data instanceof Uint8Array)) {
    const payloads = checkList(data, 'data', 'Uint8Array').map(checkData);
    const ends = new Uint32Array(payloads.length + 1);
    let total = 0;
    payloads.forEach((payload, row) => (ends[row + 1] = total += payload.length));
    if (total >= 2 ** 32) throw invalid('A batch holds less than 4 GiB of data. Split it.');
    return { data: Buffer.concat(payloads, total), offsets: ends };
  }
  if (!(offsets instanceof Int32Array || offsets instanceof Uint32Array)) {
    throw invalid('Packed data needs offsets, as an Int32Array or a Uint32Array.');
  }
  let previous = 0;
  for (let row = 0; row < offsets.length; row++) {
    if (offsets[row] < previous || offsets[row] > data.length) {
      throw invalid(
        `offsets[${row}] is ${offsets[row]}. Offsets must not fall, and must stay inside the ` +
          `${data.length} bytes of data.`,
      );
    }
    previous = offsets[row];
  }
  return { data, offsets };
}

/** Typed arrays are used as they are, not copied. */
export function packColumns(columns: FrameColumns): PackedColumns {
  if (typeof columns !== 'object' || (columns as unknown) === null) {
    throw invalid(`A batch must be an object with time and data, not ${show(columns)}.`);
  }
  const time = packInt64(columns.time, 'time');
  const { data, offsets } = packData(columns);
  const flags = columns.flags === undefined ? undefined : packFlags(columns.flags);
  const aux = columns.aux === undefined ? undefined : packInt64(columns.aux, 'aux');
  checkLength('data', offsets.length - 1, time.length);
  if (flags) checkLength('flags', flags.length, time.length);
  if (aux) checkLength('aux', aux.length, time.length);
  return { time, data, offsets, flags, aux };
}

function checkLength(name: string, length: number, expected: number): void {
  if (length !== expected) {
    throw invalid(`The column ${name} has ${length} values, but time has ${expected}.`);
  }
}
