/** Brings every physical layout of a flat column into one form: its values, end to end. */
import { type Body, NO_BYTES, overLimit } from './body.js';
import { malformed, readInt64 } from './flatbuffer.js';
import { MAX_INLINE_VIEW_BYTES, VIEW_BYTES } from './format.js';
import type { ColumnType } from './schema.js';

/** Value `i` is `data[offsets[i] .. offsets[i + 1]]`, or without offsets the `i`th of `width`. */
export interface Values {
  rows: number;
  data: Buffer;
  width: number;
  /** They never fall, and stay inside `data`. */
  offsets?: Int32Array;
  /** A set bit for each value that is not null. Absent when none is. */
  validity?: Uint8Array;
}

export function isNull(validity: Uint8Array | undefined, row: number): boolean {
  return validity !== undefined && (validity[row >> 3] & (1 << (row & 7))) === 0;
}

export function startOf({ offsets, width }: Values, row: number): number {
  return offsets ? offsets[row] : row * width;
}

interface ArrayType<T> {
  readonly BYTES_PER_ELEMENT: number;
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): T;
}

/** gRPC and protobuf leave a body at any address, and a typed array needs an aligned one. */
export function typedArray<T>(type: ArrayType<T>, bytes: Buffer, length: number): T {
  let aligned = bytes;
  if (bytes.byteOffset % type.BYTES_PER_ELEMENT !== 0) {
    aligned = Buffer.allocUnsafe(length * type.BYTES_PER_ELEMENT);
    aligned.set(bytes.length === aligned.length ? bytes : bytes.subarray(0, aligned.length));
  }
  return new type(aligned.buffer, aligned.byteOffset, length);
}

function badOffsets(): Error {
  return malformed('the offsets of a binary column fall, or leave its data');
}

function readBinary(body: Body, offsetBytes: 4 | 8): Pick<Values, 'data' | 'offsets'> {
  const { rows } = body;
  // Some writers give an empty column no offsets at all.
  const encoded = body.buffer(rows && (rows + 1) * offsetBytes);
  const data = body.buffer(0);
  if (rows === 0) return { data: NO_BYTES, offsets: new Int32Array(1) };
  const large = offsetBytes === 8;
  const offsets = large ? new Int32Array(rows + 1) : typedArray(Int32Array, encoded, rows + 1);
  for (let row = 0, previous = 0; row <= rows; row++) {
    const offset = large ? readInt64(encoded, row * 8) : offsets[row];
    if (offset < previous || offset > data.length) throw badOffsets();
    if (large) offsets[row] = offset;
    previous = offset;
  }
  return { data, offsets };
}

/**
 * Packs values that lie anywhere. `lengthOf` is asked for every row before anything is copied:
 * many rows can point at one large value, so a small message can stand for a huge column.
 */
export function gather(
  { rows, limit }: Body,
  lengthOf: (row: number) => number,
  copy: (row: number, target: Buffer, position: number) => void,
): Pick<Values, 'data' | 'offsets'> {
  const offsets = new Int32Array(rows + 1);
  let total = 0;
  for (let row = 0; row < rows; row++) {
    total += lengthOf(row);
    if (total > limit) throw overLimit('A column, with its repeated values written out,', limit);
    offsets[row + 1] = total;
  }
  const data = Buffer.alloc(total);
  for (let row = 0; row < rows; row++) {
    if (offsets[row + 1] > offsets[row]) copy(row, data, offsets[row]);
  }
  return { data, offsets };
}

function readViews(body: Body, validity?: Uint8Array): Pick<Values, 'data' | 'offsets'> {
  const views = body.buffer(body.rows * VIEW_BYTES);
  const buffers = body.variadicBuffers();
  const word = (row: number, index: number): number =>
    views.readInt32LE(row * VIEW_BYTES + 4 * index);
  const lengthOf = (row: number): number => {
    if (isNull(validity, row)) return 0;
    const length = word(row, 0);
    if (length >= 0 && length <= MAX_INLINE_VIEW_BYTES) return length;
    const [index, start] = [word(row, 2), word(row, 3)];
    if (length < 0 || start < 0 || !(index in buffers) || start + length > buffers[index].length) {
      throw malformed('a binary view points outside its data');
    }
    return length;
  };
  return gather(body, lengthOf, (row, target, position) => {
    const length = word(row, 0);
    const inline = length <= MAX_INLINE_VIEW_BYTES;
    const start = inline ? row * VIEW_BYTES + 4 : word(row, 3);
    (inline ? views : buffers[word(row, 2)]).copy(target, position, start, start + length);
  });
}

/** Takes the body's next column. Only views are copied. */
export function readValues(body: Body, type: ColumnType): Values {
  const { rows } = body;
  const validity = body.column();
  if ('width' in type) {
    const { width } = type;
    return { rows, data: body.buffer(rows * width), width, offsets: undefined, validity };
  }
  const { data, offsets } =
    type.kind === 'binary view'
      ? readViews(body, validity)
      : readBinary(body, type.kind === 'large binary' ? 8 : 4);
  return { rows, data, width: 0, offsets, validity };
}
