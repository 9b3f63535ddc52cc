/**
 * The flatbuffer of an uncompressed record batch message. Its layout is fixed but for the lengths
 * of two vectors, so writing one is a copy and a few stores, where a builder takes microseconds.
 */
import { allocateBytes } from '../memory.js';
import { HEADER_TYPE, PAIR_BYTES, VERSION } from './format.js';

/** In 16-bit words. A vtable is its own size, its table's size, and where each field is. */
// prettier-ignore
const START = new Uint8Array(Uint16Array.of(
  /*  0 the root is at 16 */    16, 0,
  /*  4 Message's vtable */     12, 20, 16, 18, 4, 8,
  /* 16 Message */              12, 0,
  /* 20 its header is at 48 */  28, 0,
  /* 24 bodyLength */           0, 0, 0, 0,
  /* 32 version, header type */ VERSION.v5, HEADER_TYPE.recordBatch,
  /* 36 RecordBatch's vtable */ 10, 20, 8, 4, 16, 0,
  /* 48 RecordBatch */          12, 0,
  /* 52 its nodes are at 68 */  16, 0,
  /* 56 length */               0, 0, 0, 0,
).buffer);
const BUFFERS_POINTER = 64;

/** Every number starts as 0. Each is an int64 whose upper half stays 0. */
export class BatchHeader {
  static readonly BODY_LENGTH = 24;
  static readonly ROWS = 56;
  static readonly NODES = 72;

  readonly bytes: Uint8Array;
  /** Where the first buffer's entry is. */
  readonly buffers: number;

  /** A multiple of 8. */
  static size(nodes: number, buffers: number): number {
    return BatchHeader.NODES + 8 + (nodes + buffers) * PAIR_BYTES;
  }

  constructor(nodes: number, buffers: number) {
    this.bytes = allocateBytes(BatchHeader.size(nodes, buffers));
    this.buffers = BatchHeader.size(nodes, 0);
    this.bytes.set(START);
    this.write(BUFFERS_POINTER, this.buffers - 4 - BUFFERS_POINTER);
    this.write(BatchHeader.NODES - 4, nodes);
    this.write(this.buffers - 4, buffers);
  }

  write(position: number, value: number): void {
    const { bytes } = this;
    bytes[position] = value;
    bytes[position + 1] = value >>> 8;
    bytes[position + 2] = value >>> 16;
    bytes[position + 3] = value >>> 24;
  }
}
