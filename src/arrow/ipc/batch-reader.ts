/**
 * Reads back what `encodeBatch` wrote, from bytes that a checksum or our own process vouches for.
 * Buffers are checked against the body, which is free, but no row is looked at.
 */
import { bitmapBytes } from '../bitmaps.js';
import { childFields, holdsBytes, holdsItems, makeColumn, widthOf } from '../layout.js';
import { aligned, bufferOf, elementsOf, EMPTY, MAX_LENGTH } from '../memory.js';
import { nullColumn } from '../nulls.js';
import type { Batch, Column, DataType, Field } from '../types.js';
import { bufferCount } from './batch-encoder.js';
import { Body } from './body.js';
import { malformed } from './flatbuffer.js';
import { HEADER_TYPE } from './format.js';
import { openMessage } from './message.js';

function skipColumn(body: Body, type: DataType): void {
  body.skipColumn(bufferCount(type));
  for (const field of childFields(type)) skipColumn(body, field.type);
}

function readChildren(body: Body, type: DataType): Column[] {
  return childFields(type).map((field) => readColumn(body, field.type));
}

function readOffsets(body: Body, count: number): Int32Array {
  return elementsOf(Int32Array, body.buffer(4 * count), count);
}

function readColumn(body: Body, type: DataType): Column {
  const length = body.column();
  if (type.kind === 'null') return nullColumn(type, length);
  if (type.kind === 'union') {
    const choices = body.buffer(length);
    const places = readOffsets(body, length);
    return makeColumn(type, length, undefined, choices, places, readChildren(body, type));
  }
  const validity = body.validity();
  const width = widthOf(type);
  if (width > 0) return makeColumn(type, length, validity, aligned(body.buffer(length * width)));
  if (type.kind === 'bool') {
    return makeColumn(type, length, validity, body.buffer(bitmapBytes(length)));
  }
  if (holdsBytes(type)) {
    const offsets = readOffsets(body, length + 1);
    return makeColumn(type, length, validity, body.buffer(offsets[length]), offsets);
  }
  const offsets = holdsItems(type) ? readOffsets(body, length + 1) : undefined;
  return makeColumn(type, length, validity, EMPTY, offsets, readChildren(body, type));
}

/** `wanted` has places in `fields`, in any order. The columns are views of `bytes` where they can be. */
export function readBatch(
  fields: Field[],
  header: Uint8Array,
  bytes: Uint8Array,
  wanted?: readonly number[],
): Batch {
  const { type, table, version } = openMessage(bufferOf(header));
  if (type !== HEADER_TYPE.recordBatch) throw malformed('it is not a record batch');
  const body = new Body(table, version, bufferOf(bytes), MAX_LENGTH);
  const isWanted = new Array<boolean>(fields.length).fill(!wanted);
  for (const index of wanted ?? []) isWanted[index] = true;
  const columns = new Array<Column>(fields.length);
  for (let index = 0; index < fields.length; index++) {
    if (isWanted[index]) columns[index] = readColumn(body, fields[index].type);
    else skipColumn(body, fields[index].type);
  }
  body.finish();
  if (!wanted) return { fields, length: body.rows, columns };
  return {
    fields: wanted.map((index) => fields[index]),
    length: body.rows,
    columns: wanted.map((index) => columns[index]),
  };
}
