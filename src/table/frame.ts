/**
 * A batch of rows as a frame. Its entry has the greatest time as `time`, the least as `aux`, and
 * the number of rows as `flags`. Its payload is, with each part padded to 8 bytes:
 *
 *     fingerprint, count, column numbers | Arrow record batch message | its body
 */
import { nullColumn } from '../arrow/columns.js';
import { encodeBatch } from '../arrow/ipc/batch-encoder.js';
import { readBatch } from '../arrow/ipc/batch-reader.js';
import type { Batch, Column, Field } from '../arrow/types.js';
import { roundUp } from '../store/format/layout.js';
import { native } from '../store/native.js';
import type { TableShape } from './types.js';

export interface TableFrame {
  rows: number;
  /** Both 0 in a look-up table. */
  minTime: bigint;
  maxTime: bigint;
  payload: Uint8Array;
}

const COUNT_AT = 4;
const NUMBERS_AT = 6;
const ALIGNMENT = 8;
/** Arrow's marker, and the length of the message. */
const PREFIX_BYTES = 8;
const CONTINUATION = 0xffff_ffff;

function messageAt(columns: number): number {
  return roundUp(NUMBERS_AT + 2 * columns, ALIGNMENT) + PREFIX_BYTES;
}

/** What a frame takes beside its encoded batch, at most. */
export function frameOverhead(columns: number): number {
  return messageAt(columns) + ALIGNMENT;
}

const fingerprints = new WeakMap<TableShape, number[]>();

/**
 * A checksum of the first `count` columns. Frames name columns by number, and are read unchecked,
 * so one must never be read by a definition that gives its numbers to other columns.
 */
function fingerprint(shape: TableShape, count: number): number {
  let sums = fingerprints.get(shape);
  if (!sums) fingerprints.set(shape, (sums = [0]));
  for (let at = sums.length - 1; at < count; at++) {
    sums.push(native.crc32c(Buffer.from(JSON.stringify(shape.columns[at])), sums[at]));
  }
  return sums[count];
}

function timeBounds({ values, length }: Column): [bigint, bigint] {
  // Times are compared as two halves, so that no bigint is made for each row.
  const words = new Int32Array(values.buffer, values.byteOffset, 2 * length);
  const isBefore = (a: number, b: number): boolean =>
    words[a + 1] < words[b + 1] ||
    (words[a + 1] === words[b + 1] && words[a] >>> 0 < words[b] >>> 0);
  let [least, greatest] = [0, 0];
  for (let at = 2; at < words.length; at += 2) {
    if (isBefore(greatest, at)) greatest = at;
    else if (isBefore(at, least)) least = at;
  }
  const times = new BigInt64Array(values.buffer, values.byteOffset, length);
  return [times[least / 2], times[greatest / 2]];
}

/** `batch` has rows, and holds the shape's columns with these `numbers`, which rise. */
export function encodeFrame(shape: TableShape, numbers: number[], batch: Batch): TableFrame {
  const { header, body } = encodeBatch(batch);
  const start = messageAt(numbers.length);
  const end = start + header.length + body.length;
  const payload = Buffer.allocUnsafe(roundUp(end, ALIGNMENT)).fill(0, 0, start).fill(0, end);
  payload.writeUInt32LE(fingerprint(shape, (numbers.at(-1) ?? -1) + 1));
  payload.writeUInt16LE(numbers.length, COUNT_AT);
  numbers.forEach((number, at) => payload.writeUInt16LE(number, NUMBERS_AT + 2 * at));
  payload.writeUInt32LE(CONTINUATION, start - PREFIX_BYTES);
  payload.writeUInt32LE(header.length, start - 4);
  payload.set(header, start);
  payload.set(body, start + header.length);
  const time = batch.fields.findIndex(({ name }) => name === shape.time);
  const [minTime, maxTime] = time < 0 ? [0n, 0n] : timeBounds(batch.columns[time]);
  return { rows: batch.length, minTime, maxTime, payload };
}

/** How to read the frames that start with `head`. */
interface Layout {
  head: Buffer;
  carried: Field[];
  /** The places among `carried` of the columns that are read. */
  wanted: number[];
  /** For each column of the result, its place among `wanted`, or -1. */
  places: number[];
}

/** Reads some columns out of frames that passed their checksums. */
export class FrameReader {
  readonly fields: Field[];
  /** The last one. Neighbouring frames mostly carry the same columns. */
  #layout: Layout | undefined;

  constructor(
    private readonly shape: TableShape,
    private readonly numbers: number[],
  ) {
    this.fields = numbers.map((number) => shape.columns[number]);
  }

  /** Undefined if the frame was written under a definition that the shape did not grow from. */
  read(payload: Buffer, rows: number): Batch | undefined {
    const start = messageAt(payload.readUInt16LE(COUNT_AT));
    const layout = this.#layoutOf(payload, start - PREFIX_BYTES);
    if (!layout) return undefined;
    const bodyAt = start + payload.readUInt32LE(start - 4);
    const [header, body] = [payload.subarray(start, bodyAt), payload.subarray(bodyAt)];
    const found = readBatch(layout.carried, header, body, layout.wanted).columns;
    const columns = layout.places.map((place, at) =>
      place < 0 ? nullColumn(this.fields[at].type, rows) : found[place],
    );
    return { fields: this.fields, length: rows, columns };
  }

  #layoutOf(payload: Buffer, headBytes: number): Layout | undefined {
    if (this.#layout?.head.compare(payload, 0, headBytes) === 0) return this.#layout;
    const { columns } = this.shape;
    const all = Array.from({ length: payload.readUInt16LE(COUNT_AT) }, (_, at) =>
      payload.readUInt16LE(NUMBERS_AT + 2 * at),
    );
    const count = (all.at(-1) ?? -1) + 1;
    if (count > columns.length || payload.readUInt32LE() !== fingerprint(this.shape, count)) {
      return undefined;
    }
    const placeInFrame = new Map(all.map((number, place) => [number, place]));
    const wanted: number[] = [];
    const places = this.numbers.map((number) => {
      const place = placeInFrame.get(number);
      return place === undefined ? -1 : wanted.push(place) - 1;
    });
    const head = Buffer.from(payload.subarray(0, headBytes));
    return (this.#layout = { head, carried: all.map((number) => columns[number]), wanted, places });
  }
}
