/** The memory of columns: aligned to 8 bytes, and cheap to get in small amounts. */
import { markAsUntransferable } from 'node:worker_threads';
import { FlightrecError } from '../store/error.js';

export interface ArrayType<T> {
  readonly BYTES_PER_ELEMENT: number;
  new (buffer: ArrayBufferLike, byteOffset: number, length: number): T;
}

export const EMPTY: Uint8Array = new Uint8Array(0);
/** Offsets are signed 32-bit numbers, so no column has more rows, items or bytes than this. */
export const MAX_LENGTH = 2 ** 31 - 1;

const SLAB_BYTES = 32_768;
const MAX_SHARED_BYTES = SLAB_BYTES / 4;
/** Below this, a loop beats making a view for a native copy. */
const SHORT_COPY = 64;

let slab = new ArrayBuffer(0);
let slabUsed = 0;

export function padded(bytes: number): number {
  return Math.ceil(bytes / 8) * 8;
}

export function checkLength(length: number): number {
  if (length <= MAX_LENGTH) return length;
  throw new FlightrecError(
    'RESOURCE_EXHAUSTED',
    'A column of one batch holds less than 2GiB. Use smaller batches.',
  );
}

/** Zeros. Small arrays share a slab, since a new ArrayBuffer costs more than a one-row batch. */
export function allocate<T>(type: ArrayType<T>, length: number): T {
  const bytes = padded(checkLength(length * type.BYTES_PER_ELEMENT));
  if (bytes > MAX_SHARED_BYTES) return new type(new ArrayBuffer(bytes), 0, length);
  if (slabUsed + bytes > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    slabUsed = 0;
    // Sending one array to another thread must not take its neighbours' memory along.
    markAsUntransferable(slab);
  }
  slabUsed += bytes;
  return new type(slab, slabUsed - bytes, length);
}

export function allocateBytes(length: number): Uint8Array {
  return allocate<Uint8Array>(Uint8Array, length);
}

/** For a caller that writes every byte, and so need not pay for zeros. */
export function allocateToFill(length: number): Uint8Array {
  if (length <= MAX_SHARED_BYTES) return allocateBytes(length);
  return new Uint8Array(Buffer.allocUnsafeSlow(checkLength(length)).buffer, 0, length);
}

export function copyOf(bytes: Uint8Array): Uint8Array {
  const copy = allocateToFill(bytes.length);
  copy.set(bytes);
  return copy;
}

/** A view, or the array itself if the range is all of it. */
export function rangeOf(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return start === 0 && end === bytes.length ? bytes : bytes.subarray(start, end);
}

/** Bytes that may be a column's fixed-width values. gRPC leaves a body at any address. */
export function aligned(bytes: Uint8Array): Uint8Array {
  return bytes.byteOffset % 8 === 0 && bytes.buffer instanceof ArrayBuffer ? bytes : copyOf(bytes);
}

/** The first `length` elements of `bytes`. They are copied only if their address demands it. */
export function elementsOf<T>(
  type: ArrayType<T>,
  bytes: Uint8Array,
  length = bytes.length / type.BYTES_PER_ELEMENT,
): T {
  const width = type.BYTES_PER_ELEMENT;
  const source = bytes.byteOffset % width === 0 ? bytes : copyOf(rangeOf(bytes, 0, length * width));
  return new type(source.buffer, source.byteOffset, length);
}

export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}

/** @internal */
export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function copyBytes(
  source: Uint8Array,
  start: number,
  length: number,
  target: Uint8Array,
  position: number,
): void {
  if (length >= SHORT_COPY) target.set(rangeOf(source, start, start + length), position);
  else
    for (let index = 0; index < length; index++) target[position + index] = source[start + index];
}
