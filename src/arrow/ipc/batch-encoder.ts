/** Writes a batch as one IPC record batch message, for the schema that `encodeSchema` writes. */
import { bitmapBytes } from '../bitmaps.js';
import { sliceColumn } from '../columns.js';
import { childrenOf, holdsBytes, holdsItems, offsetsOf, widthOf } from '../layout.js';
import { allocateBytes, bytesOf, copyBytes, padded } from '../memory.js';
import { nullCount } from '../nulls.js';
import type { Batch, Column, DataType, EncodedBatch } from '../types.js';
import { BatchHeader } from './batch-header.js';
import { PAIR_BYTES } from './format.js';

/** The buffers of a column of this type, without its children's. */
export function bufferCount(type: DataType): number {
  if (type.kind === 'null') return 0;
  return type.kind === 'struct' ? 1 : holdsBytes(type) ? 3 : 2;
}

function countNodes(columns: Column[]): number {
  let count = columns.length;
  for (const { children } of columns) if (children) count += countNodes(children);
  return count;
}

function countBuffers(columns: Column[]): number {
  let count = 0;
  for (const { type, children } of columns) {
    count += bufferCount(type) + (children ? countBuffers(children) : 0);
  }
  return count;
}

export function headerBytes(columns: Column[]): number {
  return BatchHeader.size(countNodes(columns), countBuffers(columns));
}

/** What these rows take in a body. They take less if there is a bitmap and none of them is null. */
export function bodyBytes(column: Column, start: number, end: number): number {
  const { type } = column;
  const rows = end - start;
  if (type.kind === 'null') return 0;
  if (type.kind === 'union') {
    return childrenOf(sliceColumn(column, start, end)).reduce(
      (bytes, child) => bytes + bodyBytes(child, 0, child.length),
      padded(rows) + padded(4 * rows),
    );
  }
  let bytes = column.validity ? padded(bitmapBytes(rows)) : 0;
  if (type.kind === 'bool') return bytes + padded(bitmapBytes(rows));
  if (type.kind === 'struct') {
    for (const child of childrenOf(column)) bytes += bodyBytes(child, start, end);
    return bytes;
  }
  const width = widthOf(type);
  if (width > 0) return bytes + padded(rows * width);
  const offsets = offsetsOf(column);
  bytes += padded(4 * (rows + 1));
  if (holdsBytes(type)) return bytes + padded(offsets[end] - offsets[start]);
  return bytes + bodyBytes(childrenOf(column)[0], offsets[start], offsets[end]);
}

class BatchWriter {
  readonly header: BatchHeader;
  /** It starts as zeros, so the padding needs no writing. */
  readonly body: Uint8Array;
  written = 0;
  #nextNode = BatchHeader.NODES;
  #nextBuffer: number;

  constructor(columns: Column[]) {
    let bytes = 0;
    for (const column of columns) bytes += bodyBytes(column, 0, column.length);
    this.header = new BatchHeader(countNodes(columns), countBuffers(columns));
    this.body = allocateBytes(bytes);
    this.#nextBuffer = this.header.buffers;
  }

  column(column: Column): void {
    const { type, length, validity, values } = column;
    const nulls = type.kind === 'union' ? 0 : nullCount(column);
    this.header.write(this.#nextNode, length);
    this.header.write(this.#nextNode + 8, nulls);
    this.#nextNode += PAIR_BYTES;
    if (type.kind === 'null') return;
    if (type.kind === 'union') {
      this.#bytes(values, length);
      this.#offsets(offsetsOf(column), length);
    } else {
      if (validity && nulls > 0) this.#bits(validity, length);
      else this.#buffer(0);
      if (type.kind === 'bool') this.#bits(values, length);
      else if (holdsItems(type)) this.#offsets(offsetsOf(column), length + 1);
      else if (holdsBytes(type)) {
        this.#offsets(offsetsOf(column), length + 1);
        this.#bytes(values, offsetsOf(column)[length]);
      } else if (type.kind !== 'struct') this.#bytes(values, length * widthOf(type));
    }
    for (const child of childrenOf(column)) this.column(child);
  }

  /** Enters the next buffer in the header, and returns its place in the body. */
  #buffer(bytes: number): number {
    const position = this.written;
    this.header.write(this.#nextBuffer, position);
    this.header.write(this.#nextBuffer + 8, bytes);
    this.#nextBuffer += PAIR_BYTES;
    this.written += padded(bytes);
    return position;
  }

  #bytes(source: Uint8Array, length: number): number {
    const position = this.#buffer(length);
    copyBytes(source, 0, length, this.body, position);
    return position;
  }

  #bits(bitmap: Uint8Array, bits: number): void {
    const position = this.#bytes(bitmap, bitmapBytes(bits));
    // The rest of a slice's last byte belongs to other rows.
    if (bits & 7) this.body[position + (bits >> 3)] &= (1 << (bits & 7)) - 1;
  }

  #offsets(offsets: Int32Array, count: number): void {
    this.#bytes(bytesOf(offsets), 4 * count);
  }
}

/** The result shares no memory with the batch. Its body starts at a multiple of 8. */
export function encodeBatch({ length, columns }: Batch): EncodedBatch {
  const writer = new BatchWriter(columns);
  for (const column of columns) writer.column(column);
  const { header, body, written } = writer;
  header.write(BatchHeader.ROWS, length);
  header.write(BatchHeader.BODY_LENGTH, written);
  return {
    length,
    header: header.bytes,
    body: written === body.length ? body : body.subarray(0, written),
  };
}
