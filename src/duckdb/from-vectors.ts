/** Copies DuckDB's vectors into columns. A value that does not fit its result type is an error. */
import { type DuckDBDataChunk, type DuckDBType, DuckDBVector } from '@duckdb/node-api';
import { DuckDBTypeId as Id } from '@duckdb/node-api';
import duckdb, { type Vector } from '@duckdb/node-bindings';
import { type Batch, type Column, type Field, WIDTHS } from '../arrow/types.js';
import { FlightrecError, show } from '../store/error.js';
import { decimalBytes, fromDuckType, MAX_INLINE_BYTES, STRING_BYTES } from './types.js';

const NO_BYTES = new Uint8Array();
const NANOSECONDS: Partial<Record<Id, bigint>> = {
  [Id.TIMESTAMP_S]: 1_000_000_000n,
  [Id.TIMESTAMP_MS]: 1_000_000n,
  [Id.TIMESTAMP]: 1000n,
  [Id.TIMESTAMP_TZ]: 1000n,
};
const MICROSECONDS_PER_DAY = 86_400_000_000n;
const INFINITE_DAY = 2 ** 31 - 1;
/** Arrow's offsets have 31 bits. */
const MAX_STRING_BYTES = 2 ** 31 - 1;

/** Some rows of a vector that has `size`. Other rows, and those under a null, may hold anything. */
interface Selection {
  vector: Vector;
  size: number;
  /** -1 stands for a null. Undefined is all rows, in order. */
  rows: Int32Array | undefined;
  /** The result's column, for errors. */
  name: string;
}

function isValid(validity: Uint8Array | undefined, row: number): boolean {
  return !validity || (validity[row >> 3] & (1 << (row & 7))) !== 0;
}

function readValidity({ vector, size, rows }: Selection): Uint8Array | undefined {
  const bytes = Math.ceil(size / 8);
  const stored = (duckdb.vector_get_validity(vector, bytes) as Uint8Array | null) ?? undefined;
  if (!rows) return stored && new Uint8Array(stored);
  const validity = new Uint8Array(Math.ceil(rows.length / 8));
  rows.forEach((row, at) => {
    if (row >= 0 && isValid(stored, row)) validity[at >> 3] |= 1 << (at & 7);
  });
  return validity;
}

/** A copy, with zeros under each null. */
function readSlots(from: Selection, width: number, validity: Uint8Array | undefined): Uint8Array {
  const { vector, size, rows } = from;
  const stored = size > 0 ? duckdb.vector_get_data(vector, size * width) : NO_BYTES;
  if (!validity) return new Uint8Array(stored);
  const length = rows?.length ?? size;
  const slots = rows ? new Uint8Array(length * width) : new Uint8Array(stored);
  for (let at = 0; at < length; at++) {
    const isSet = isValid(validity, at);
    if (!rows && !isSet) for (let byte = 0; byte < width; byte++) slots[at * width + byte] = 0;
    else if (rows && isSet) {
      for (let byte = 0; byte < width; byte++)
        slots[at * width + byte] = stored[rows[at] * width + byte];
    }
  }
  return slots;
}

function tooLarge(name: string, problem: string): FlightrecError {
  return new FlightrecError('OUT_OF_RANGE', `A value of the column ${show(name)} ${problem}.`);
}

function readStrings(slots: Uint8Array, name: string): Pick<Column, 'values' | 'offsets'> {
  const words = new Uint32Array(slots.buffer);
  const length = slots.length / STRING_BYTES;
  const offsets = new Int32Array(length + 1);
  for (let row = 0, total = 0; row < length; row++) {
    offsets[row + 1] = total += words[4 * row];
    if (total > MAX_STRING_BYTES)
      throw tooLarge(name, 'is too long to be sent with its neighbours');
  }
  const values = new Uint8Array(offsets[length]);
  for (let row = 0; row < length;) {
    const [first, bytes] = [row++, words[4 * row - 4]];
    if (bytes <= MAX_INLINE_BYTES) {
      const [to, from] = [offsets[first], first * STRING_BYTES + 4];
      for (let at = 0; at < bytes; at++) values[to + at] = slots[from + at];
      continue;
    }
    // Long strings that lie end to end are fetched together.
    const follows = (next: number): boolean =>
      words[4 * next] > MAX_INLINE_BYTES &&
      words[4 * next + 3] === words[4 * first + 3] &&
      words[4 * next + 2] === words[4 * first + 2] + offsets[next] - offsets[first];
    while (row < length && follows(row)) row++;
    const [address, total] = [first * STRING_BYTES + 8, offsets[row] - offsets[first]];
    values.set(
      duckdb.get_data_from_pointer(slots.buffer as ArrayBuffer, address, total),
      offsets[first],
    );
  }
  return { values, offsets };
}

function textColumn(texts: string[]): Pick<Column, 'values' | 'offsets'> {
  const offsets = new Int32Array(texts.length + 1);
  texts.forEach((text, row) => (offsets[row + 1] = offsets[row] + Buffer.byteLength(text)));
  return { values: Buffer.from(texts.join('')), offsets };
}

function int64s(length: number, valueAt: (row: number) => bigint, fail: () => Error): Uint8Array {
  const values = new BigInt64Array(length);
  for (let row = 0; row < length; row++) {
    const value = (values[row] = valueAt(row));
    if (values[row] !== value) throw fail();
  }
  return new Uint8Array(values.buffer);
}

function readFixed(from: Selection, type: DuckDBType, validity?: Uint8Array): Uint8Array {
  const length = from.rows?.length ?? from.size;
  const slots = (width: number): Uint8Array => readSlots(from, width, validity);
  const scale = NANOSECONDS[type.typeId];
  if (scale) {
    const stored = new BigInt64Array(slots(8).buffer);
    const problem = 'lies outside 64-bit nanoseconds (the years 1677 to 2262). Cast it to VARCHAR';
    return int64s(
      length,
      (row) => stored[row] * scale,
      () => tooLarge(from.name, problem),
    );
  }
  switch (type.typeId) {
    case Id.BOOLEAN: {
      const bits = new Uint8Array(Math.ceil(length / 8));
      slots(1).forEach((value, row) => (bits[row >> 3] |= (value ? 1 : 0) << (row & 7)));
      return bits;
    }
    case Id.HUGEINT:
    case Id.UHUGEINT: {
      const halves = new BigInt64Array(slots(16).buffer);
      const low = (row: number): bigint => {
        const sign = type.typeId === Id.HUGEINT ? halves[2 * row] >> 63n : 0n;
        return halves[2 * row + 1] === sign ? halves[2 * row] : 2n ** 64n;
      };
      const problem = 'overflows a 64-bit integer. Cast it to DOUBLE or DECIMAL(38, 0)';
      return int64s(length, low, () => tooLarge(from.name, problem));
    }
    case Id.INTERVAL: {
      const { buffer } = slots(16);
      const [words, longs] = [new Int32Array(buffer), new BigInt64Array(buffer)];
      // A month is 30 days, as it is when DuckDB compares intervals.
      const nanoseconds = (row: number): bigint =>
        (BigInt(words[4 * row] * 30 + words[4 * row + 1]) * MICROSECONDS_PER_DAY +
          longs[2 * row + 1]) *
        1000n;
      const problem = 'is longer than 64-bit nanoseconds (292 years). Cast it to VARCHAR';
      return int64s(length, nanoseconds, () => tooLarge(from.name, problem));
    }
    case Id.DECIMAL: {
      const halves = decimalBytes(type.width) / 2;
      const stored = new Int16Array(slots(2 * halves).buffer);
      const wide = new Int16Array(8 * length).map((_, at) => {
        const first = (at >> 3) * halves;
        return (at & 7) < halves ? stored[first + (at & 7)] : stored[first + halves - 1] >> 15;
      });
      return new Uint8Array(wide.buffer);
    }
    case Id.DATE: {
      const days = new Int32Array(slots(4).buffer);
      if (!days.some((day) => Math.abs(day) === INFINITE_DAY)) return new Uint8Array(days.buffer);
      throw tooLarge(from.name, 'is infinite, and so not a day. Cast it to VARCHAR');
    }
    case Id.TIME: {
      const times = new BigInt64Array(slots(8).buffer);
      if (!times.includes(MICROSECONDS_PER_DAY)) return new Uint8Array(times.buffer);
      throw tooLarge(from.name, 'is 24:00:00, which to Arrow is not a time of day');
    }
    default:
      return slots(WIDTHS[fromDuckType(type).kind as keyof typeof WIDTHS]);
  }
}

/** Where the items of each list are in the child vector. */
function readItems(
  from: Selection,
  type: DuckDBType,
  validity?: Uint8Array,
): [Int32Array, Selection] {
  const length = from.rows?.length ?? from.size;
  const fixed = type.typeId === Id.ARRAY ? type.length : 0;
  const entries = fixed ? undefined : new Uint32Array(readSlots(from, 16, validity).buffer);
  const offsets = new Int32Array(length + 1);
  for (let at = 0; at < length; at++) {
    offsets[at + 1] = offsets[at] + (entries?.[4 * at + 2] ?? (isValid(validity, at) ? fixed : 0));
  }
  const rows = new Int32Array(offsets[length]);
  for (let at = 0; at < length; at++) {
    const first = entries?.[4 * at] ?? (from.rows?.[at] ?? at) * fixed;
    for (let item = offsets[at]; item < offsets[at + 1]; item++)
      rows[item] = first + item - offsets[at];
  }
  const [vector, size] = fixed
    ? [duckdb.array_vector_get_child(from.vector), from.size * fixed]
    : [duckdb.list_vector_get_child(from.vector), duckdb.list_vector_get_size(from.vector)];
  return [offsets, { vector, size, rows, name: from.name }];
}

function readFields(
  from: Selection,
  types: readonly DuckDBType[],
  validity?: Uint8Array,
): Column[] {
  const rows =
    validity &&
    Int32Array.from({ length: from.rows?.length ?? from.size }, (_, at) =>
      isValid(validity, at) ? (from.rows?.[at] ?? at) : -1,
    );
  return types.map((type, at) => {
    const vector = duckdb.struct_vector_get_child(from.vector, at);
    return readVector({ ...from, vector, rows: rows ?? from.rows }, type);
  });
}

function readVector(from: Selection, duckType: DuckDBType): Column {
  const type = fromDuckType(duckType);
  const validity = readValidity(from);
  const column = { type, length: from.rows?.length ?? from.size, validity, values: NO_BYTES };
  switch (duckType.typeId) {
    case Id.VARCHAR:
    case Id.BLOB:
      return { ...column, ...readStrings(readSlots(from, STRING_BYTES, validity), from.name) };
    case Id.STRUCT:
      return { ...column, children: readFields(from, duckType.entryTypes, validity) };
    case Id.LIST:
    case Id.ARRAY: {
      const [offsets, items] = readItems(from, duckType, validity);
      return { ...column, offsets, children: [readVector(items, duckType.valueType)] };
    }
    case Id.MAP: {
      const [offsets, items] = readItems(from, duckType, validity);
      const children = readFields(items, [duckType.keyType, duckType.valueType]);
      const fields = children.map((child, at) => ({
        name: ['key', 'value'][at],
        type: child.type,
      }));
      const pairs = { length: offsets[column.length], values: NO_BYTES, children };
      return { ...column, offsets, children: [{ ...pairs, type: { kind: 'struct', fields } }] };
    }
    default: {
      if (type.kind !== 'utf8') return { ...column, values: readFixed(from, duckType, validity) };
      const items = DuckDBVector.create(from.vector, from.size, duckType);
      const texts = Array.from({ length: column.length }, (_, at) =>
        isValid(validity, at) ? String(items.getItem(from.rows?.[at] ?? at)) : '',
      );
      return { ...column, ...textColumn(texts) };
    }
  }
}

export function readChunk(chunk: DuckDBDataChunk, types: DuckDBType[], fields: Field[]): Batch {
  const size = chunk.rowCount;
  const columns = fields.map(({ name }, at) => {
    const vector = duckdb.data_chunk_get_vector(chunk.chunk, at);
    return readVector({ vector, size, rows: undefined, name }, types[at]);
  });
  // Its strings would otherwise wait for the collector, which does not know their size.
  chunk.reset();
  return { fields, length: size, columns };
}
