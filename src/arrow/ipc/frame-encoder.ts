/**
 * Writes frames as IPC messages, already wrapped as Flight's FlightData.
 *
 * apache-arrow builds each schema, and one batch header. A batch then costs one allocation: the
 * header is copied and its numbers are patched, and each column is copied once, to its place.
 */
import { BufferRegion, FieldNode, Message, RecordBatch } from 'apache-arrow/ipc/metadata/message';
import { Field, Schema } from 'apache-arrow/schema';
import { Binary, Int64, TimestampNanosecond, Uint32, Uint64 } from 'apache-arrow/type';
import { Table } from './flatbuffer.js';
import { MESSAGE, PAIR_BYTES, RECORD_BATCH } from './format.js';

const TYPES = {
  time: new TimestampNanosecond('UTC'),
  seq: new Uint64(),
  flags: new Uint32(),
  aux: new Int64(),
  data: new Binary(),
};

/** The protobuf keys of FlightData's fields: the field's number, then "length-delimited". */
const DATA_HEADER_KEY = (2 << 3) | 2;
const APP_METADATA_KEY = (3 << 3) | 2;
const DATA_BODY_KEY = (1000 << 3) | 2;
/** Three keys and three lengths, as varints. */
const MAX_FRAMING_BYTES = 4 + 3 * 5;
const CONTINUATION = 0xffffffff;

function padded(bytes: number): number {
  return Math.ceil(bytes / 8) * 8;
}

function writeVarint(target: Buffer, position: number, value: number): number {
  let next = position;
  let rest = value;
  for (; rest > 0x7f; rest >>>= 7) target[next++] = (rest & 0x7f) | 0x80;
  target[next] = rest;
  return next + 1;
}

function startField(target: Buffer, position: number, key: number, length: number): number {
  return writeVarint(target, writeVarint(target, position, key), length);
}

/** Encodes one list of columns, which ends with `data`. None is ever null. */
export class FrameEncoder {
  readonly #fields: Field[];
  readonly #header: Buffer;
  // Where the header's numbers are. Each is an int64 whose upper half stays 0.
  readonly #bodyLength: number;
  readonly #rows: number;
  readonly #nodes: number;
  readonly #buffers: number;

  constructor(names: (keyof typeof TYPES)[]) {
    this.#fields = names.map((name) => new Field(name, TYPES[name], false));
    const nodes = names.map(() => new FieldNode(0, 0));
    const buffers = Array.from({ length: 2 * names.length + 1 }, () => new BufferRegion(0, 0));
    // FlatBuffers leaves out a field that is 0, so the lengths start as something else.
    const template = Message.from(new RecordBatch(1, nodes, buffers, null), 8);
    this.#header = Buffer.from(Message.encode(template));
    const message = Table.root(this.#header);
    const batch = message.table(MESSAGE.header) as Table;
    this.#bodyLength = message.locate(MESSAGE.bodyLength, 8);
    this.#rows = batch.locate(RECORD_BATCH.length, 8);
    this.#nodes = batch.vector(RECORD_BATCH.nodes, PAIR_BYTES).start;
    this.#buffers = batch.vector(RECORD_BATCH.buffers, PAIR_BYTES).start;
  }

  /** The bare flatbuffer, for FlightData's `data_header`. */
  schemaHeader(metadata = new Map<string, string>()): Buffer {
    return Buffer.from(Message.encode(Message.from(new Schema(this.#fields, metadata))));
  }

  /** The whole IPC message, for FlightInfo and SchemaResult. */
  schemaMessage(): Buffer {
    const header = this.schemaHeader();
    const message = Buffer.alloc(8 + padded(header.length));
    message.writeUInt32LE(CONTINUATION, 0);
    message.writeUInt32LE(message.length - 8, 4);
    message.set(header, 8);
    return message;
  }

  /**
   * Returns a serialized FlightData. `parts` has each column's values in order, and for `data` its
   * offsets, which start at 0, and then its bytes. `allocate` may give more than is asked for.
   */
  batch(
    rows: number,
    parts: ArrayBufferView[],
    appMetadata?: Buffer,
    allocate = (bytes: number): Buffer => Buffer.allocUnsafe(bytes),
  ): Buffer {
    const bodyBytes = parts.reduce((total, part) => total + padded(part.byteLength), 0);
    const message = allocate(
      MAX_FRAMING_BYTES + this.#header.length + (appMetadata?.length ?? 0) + bodyBytes,
    );
    const header = startField(message, 0, DATA_HEADER_KEY, this.#header.length);
    let position = header + this.#header.copy(message, header);
    if (appMetadata) {
      position = startField(message, position, APP_METADATA_KEY, appMetadata.length);
      position += appMetadata.copy(message, position);
    }
    const body = startField(message, position, DATA_BODY_KEY, bodyBytes);

    message.writeUInt32LE(bodyBytes, header + this.#bodyLength);
    message.writeUInt32LE(rows, header + this.#rows);
    let entry = header + this.#buffers;
    let offset = 0;
    const addBuffer = (bytes: number): void => {
      message.writeUInt32LE(offset, entry);
      message.writeUInt32LE(bytes, entry + 8);
      entry += PAIR_BYTES;
    };
    parts.forEach(({ buffer, byteOffset, byteLength }, index) => {
      if (index < this.#fields.length) {
        message.writeUInt32LE(rows, header + this.#nodes + index * PAIR_BYTES);
        // The column's validity bitmap, which is empty.
        addBuffer(0);
      }
      addBuffer(byteLength);
      message.set(new Uint8Array(buffer, byteOffset, byteLength), body + offset);
      // The padding would otherwise send out whatever this memory held before.
      for (offset += byteLength; offset % 8 !== 0; offset++) message[body + offset] = 0;
    });
    return message.subarray(0, body + bodyBytes);
  }
}

/** What DoGet sends. */
export const READ_ENCODER = new FrameEncoder(['time', 'seq', 'flags', 'aux', 'data']);
/** What `Client` sends to DoPut. */
export const WRITE_ENCODER = new FrameEncoder(['time', 'flags', 'aux', 'data']);
