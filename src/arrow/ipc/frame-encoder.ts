/**
 * Writes frames as IPC messages, already wrapped as Flight's FlightData.
 *
 * A batch costs one allocation: a ready header is copied and its numbers are patched, and each
 * column is copied once, to its place.
 */
import { bufferOf, padded } from '../memory.js';
import { BatchHeader } from './batch-header.js';
import { PAIR_BYTES } from './format.js';
import { encodeSchema, type SchemaField } from './schema-encoder.js';
import { frameMessage } from './stream.js';

const KINDS = {
  time: 'timestamp',
  seq: 'uint64',
  flags: 'uint32',
  aux: 'int64',
  data: 'binary',
} as const;

/** The protobuf keys of FlightData's fields: the field's number, then "length-delimited". */
const DATA_HEADER_KEY = (2 << 3) | 2;
const APP_METADATA_KEY = (3 << 3) | 2;
const DATA_BODY_KEY = (1000 << 3) | 2;
/** Three keys and three lengths, as varints. */
const MAX_FRAMING_BYTES = 4 + 3 * 5;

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
  readonly #fields: SchemaField[];
  readonly #header: BatchHeader;

  constructor(names: (keyof typeof KINDS)[]) {
    this.#fields = names.map((name) => ({ name, type: { kind: KINDS[name] }, nullable: false }));
    this.#header = new BatchHeader(names.length, 2 * names.length + 1);
  }

  /** The bare flatbuffer, for FlightData's `data_header`. */
  schemaHeader(metadata?: Map<string, string>): Buffer {
    return bufferOf(encodeSchema(this.#fields, metadata));
  }

  /** The whole IPC message, for FlightInfo and SchemaResult. */
  schemaMessage(): Buffer {
    return bufferOf(frameMessage(this.schemaHeader()));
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
    const template = this.#header.bytes;
    const bodyBytes = parts.reduce((total, part) => total + padded(part.byteLength), 0);
    const message = allocate(
      MAX_FRAMING_BYTES + template.length + (appMetadata?.length ?? 0) + bodyBytes,
    );
    const header = startField(message, 0, DATA_HEADER_KEY, template.length);
    message.set(template, header);
    let position = header + template.length;
    if (appMetadata) {
      position = startField(message, position, APP_METADATA_KEY, appMetadata.length);
      position += appMetadata.copy(message, position);
    }
    const body = startField(message, position, DATA_BODY_KEY, bodyBytes);

    message.writeUInt32LE(bodyBytes, header + BatchHeader.BODY_LENGTH);
    message.writeUInt32LE(rows, header + BatchHeader.ROWS);
    let entry = header + this.#header.buffers;
    let offset = 0;
    const addBuffer = (bytes: number): void => {
      message.writeUInt32LE(offset, entry);
      message.writeUInt32LE(bytes, entry + 8);
      entry += PAIR_BYTES;
    };
    parts.forEach(({ buffer, byteOffset, byteLength }, index) => {
      if (index < this.#fields.length) {
        message.writeUInt32LE(rows, header + BatchHeader.NODES + index * PAIR_BYTES);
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
