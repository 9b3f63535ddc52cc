/** Copies rows of a column into a DuckDB vector, with a few native calls for all of them. */
import { isUtf8 } from 'node:buffer';
import duckdb, { type Vector } from '@duckdb/node-bindings';
import { type Column, WIDTHS } from '../arrow/types.js';
import { decimalBytes, MAX_INLINE_BYTES, STRING_BYTES } from './types.js';

function put(vector: Vector, { buffer, byteOffset, byteLength }: ArrayBufferView): void {
  duckdb.copy_data_to_vector(vector, 0, buffer as ArrayBuffer, byteOffset, byteLength);
}

function bit(bits: Uint8Array, index: number): number {
  return (bits[index >> 3] >> (index & 7)) & 1;
}

/** From bit 0. DuckDB expects the fields of a null struct to be null too, hence `parent`. */
function validityOf(
  { validity }: Column,
  start: number,
  count: number,
  parent: Uint8Array | undefined,
): Uint8Array | undefined {
  if (!validity) return parent;
  const bits = new Uint8Array(Math.ceil(count / 8));
  const [first, shift] = [start >> 3, start & 7];
  for (let at = 0; at < bits.length; at++) {
    const pair = validity[first + at] | ((validity.at(first + at + 1) ?? 0) << 8);
    bits[at] = (pair >> shift) & (parent ? parent[at] : 0xff);
  }
  return bits;
}

/**
 * All the bytes go in as one string, which the vector then owns. Each long value points into it.
 * A call for each value would cost ten times as much.
 */
function putStrings(
  vector: Vector,
  column: Column,
  start: number,
  count: number,
  validity: Uint8Array | undefined,
): void {
  const { values } = column;
  const offsets = column.offsets as Int32Array;
  const all = values.subarray(offsets[start], offsets[start + count]);
  // DuckDB refuses text that is not UTF-8, and under a null there may be any bytes.
  if (column.validity && column.type.kind === 'utf8' && !isUtf8(all)) {
    for (let row = 0; row < count; row++) {
      const end = offsets[start + row + (validity && bit(validity, row) ? 1 : 0)];
      duckdb.vector_assign_string_element_len(
        vector,
        row,
        values.subarray(offsets[start + row], end),
      );
    }
    return;
  }
  const slots = new Uint8Array(count * STRING_BYTES);
  const words = new Uint32Array(slots.buffer);
  let address: [low: number, high: number] | undefined;
  for (let row = 0; row < count; row++) {
    const from = offsets[start + row];
    const length = offsets[start + row + 1] - from;
    const copied = length <= MAX_INLINE_BYTES ? length : 4;
    words[4 * row] = length;
    for (let at = 0, to = row * STRING_BYTES + 4; at < copied; at++)
      slots[to + at] = values[from + at];
    if (length <= MAX_INLINE_BYTES) continue;
    address ??= adopt(vector, all);
    const low = address[0] + from - offsets[start];
    words[4 * row + 2] = low;
    words[4 * row + 3] = address[1] + (low >= 2 ** 32 ? 1 : 0);
  }
  put(vector, slots);
}

function adopt(vector: Vector, bytes: Uint8Array): [low: number, high: number] {
  put(vector, new Uint8Array(STRING_BYTES));
  duckdb.vector_assign_string_element_len(vector, 0, bytes);
  const [length, , low, high] = new Uint32Array(
    new Uint8Array(duckdb.vector_get_data(vector, STRING_BYTES)).buffer,
  );
  if (length !== bytes.length) throw new Error('DuckDB did not take the strings of a column');
  return [low, high];
}

function putList(vector: Vector, column: Column, start: number, count: number): void {
  const offsets = column.offsets as Int32Array;
  const entries = new Uint32Array(4 * count);
  for (let row = 0; row < count; row++) {
    entries[4 * row] = offsets[start + row] - offsets[start];
    entries[4 * row + 2] = offsets[start + row + 1] - offsets[start + row];
  }
  const items = offsets[start + count] - offsets[start];
  duckdb.list_vector_reserve(vector, items);
  const [child] = column.children as Column[];
  fillVector(duckdb.list_vector_get_child(vector), child, offsets[start], items);
  duckdb.list_vector_set_size(vector, items);
  put(vector, entries);
}

/** The fixed-width values as DuckDB lays them out. */
function fixedValues({ type, values }: Column, start: number, count: number): ArrayBufferView {
  if (type.kind === 'bool') return new Uint8Array(count).map((_, row) => bit(values, start + row));
  const width = WIDTHS[type.kind as keyof typeof WIDTHS];
  const bytes = values.subarray(start * width, (start + count) * width);
  if (type.kind === 'duration') {
    const nanoseconds = new BigInt64Array(bytes.buffer, bytes.byteOffset, count);
    const intervals = new BigInt64Array(2 * count);
    for (let row = 0; row < count; row++) intervals[2 * row + 1] = nanoseconds[row] / 1000n;
    return intervals;
  }
  const kept = type.kind === 'decimal' ? decimalBytes(type.precision) : width;
  if (kept === width) return bytes;
  const [wide, halves] = [new Uint16Array(bytes.buffer, bytes.byteOffset, 8 * count), kept / 2];
  return new Uint16Array(count * halves).map(
    (_, at) => wide[Math.floor(at / halves) * 8 + (at % halves)],
  );
}

export function fillVector(
  vector: Vector,
  column: Column,
  start: number,
  count: number,
  parentValidity?: Uint8Array,
): void {
  if (count === 0) return;
  const validity = validityOf(column, start, count, parentValidity);
  const { kind } = column.type;
  if (kind === 'utf8' || kind === 'binary') putStrings(vector, column, start, count, validity);
  else if (kind === 'list' || kind === 'map') putList(vector, column, start, count);
  else if (kind === 'struct') {
    column.children?.forEach((child, at) =>
      fillVector(duckdb.struct_vector_get_child(vector, at), child, start, count, validity),
    );
  } else put(vector, fixedValues(column, start, count));
  if (!validity) return;
  duckdb.vector_ensure_validity_writable(vector);
  duckdb.copy_data_to_vector_validity(
    vector,
    0,
    validity.buffer as ArrayBuffer,
    0,
    validity.length,
  );
}

/** Fills a BIGINT vector with `first`, `first + 1` … */
export function fillNumbers(vector: Vector, first: number, count: number): void {
  const halves = new Uint32Array(2 * count);
  for (let row = 0; row < count; row++) {
    halves[2 * row] = first + row;
    halves[2 * row + 1] = (first + row) / 2 ** 32;
  }
  put(vector, halves);
}
