/** Builds IPC messages buffer by buffer, so that a test can send any layout, right or wrong. */
import zstd from '@foxglove/wasm-zstd';
import * as arrow from 'apache-arrow';
import {
  BodyCompression,
  BufferRegion,
  DictionaryBatch,
  FieldNode,
  Message,
  RecordBatch,
} from 'apache-arrow/ipc/metadata/message';
import { compressLz4 } from './lz4.js';

await zstd.isLoaded;

export const CODECS = {
  lz4: { id: 0, compress: compressLz4 },
  zstd: { id: 1, compress: (bytes) => zstd.compress(bytes) },
};

export const FRAME_TYPES = { time: new arrow.TimestampNanosecond('UTC'), data: new arrow.Binary() };

function bytesOf(array) {
  return Buffer.from(array.buffer, array.byteOffset, array.byteLength);
}

export function int64(value) {
  return bytesOf(BigInt64Array.of(BigInt(value)));
}

/** `types` is an object, or a list of [name, type]. */
export function schema(types = FRAME_TYPES, metadata = {}) {
  const entries = Array.isArray(types) ? types : Object.entries(types);
  const fields = entries.map(([name, type]) => new arrow.Field(name, type, true));
  const message = Message.from(new arrow.Schema(fields, new Map(Object.entries(metadata))));
  return { data_header: Buffer.from(Message.encode(message)) };
}

function column(values, buffers, variadic) {
  const validity = new Uint8Array(Math.ceil(values.length / 8));
  values.forEach((value, row) => (validity[row >> 3] |= Number(value !== null) << (row & 7)));
  const nulls = values.filter((value) => value === null).length;
  const bitmap = nulls > 0 ? validity : new Uint8Array(0);
  return { rows: values.length, nulls, buffers: [bitmap, ...buffers], variadic };
}

/** A null's slot holds a value that is out of every range, since readers must not look at it. */
export function integers(ArrayType, values) {
  const convert = ArrayType.BYTES_PER_ELEMENT === 8 ? BigInt : Number;
  return column(values, [ArrayType.from(values, (value) => convert(value ?? -1))]);
}

export function times(values) {
  return integers(BigInt64Array, values);
}

/** `skip` bytes come before the first value, as in a slice of a longer array. */
export function binaries(values, { large = false, skip = 0 } = {}) {
  const payloads = values.map((value) => Buffer.from(value ?? ''));
  const offsets = [skip];
  for (const payload of payloads) offsets.push(offsets.at(-1) + payload.length);
  return column(values, [
    large ? BigInt64Array.from(offsets, BigInt) : Int32Array.from(offsets),
    Buffer.concat([Buffer.alloc(skip, '#'), ...payloads]),
  ]);
}

export function fixedBinaries(values) {
  return column(values, [Buffer.from(values.join(''))]);
}

/** Each distinct long value gets a data buffer of its own. */
export function views(values) {
  const long = [...new Set(values.filter((value) => value.length > 12))];
  const entries = Buffer.alloc(16 * values.length);
  values.forEach((value, row) => {
    entries.writeInt32LE(value.length, 16 * row);
    entries.write(value, 16 * row + 4, value.length > 12 ? 4 : 12);
    if (value.length > 12) entries.writeInt32LE(long.indexOf(value), 16 * row + 8);
  });
  return column(values, [entries, ...long.map((value) => Buffer.from(value))], long.length);
}

function withChildren(column) {
  return [column, ...(column.children ?? []).flatMap(withChildren)];
}

/** `pack` may replace what a codec makes of each buffer. */
function layOut(columns, { rows = columns[0].rows, codec, pack }) {
  const nodes = columns.flatMap((column) => withChildren({ ...column, rows }));
  const regions = [];
  const parts = [];
  let offset = 0;
  for (let bytes of nodes.flatMap(({ buffers }) => buffers.map(bytesOf))) {
    if (codec && bytes.length > 0) {
      bytes = pack?.(bytes) ?? Buffer.concat([int64(bytes.length), codec.compress(bytes)]);
    }
    const padding = Buffer.alloc(-bytes.length & 7);
    regions.push(new BufferRegion(offset, bytes.length));
    parts.push(bytes, padding);
    offset += bytes.length + padding.length;
  }
  const header = new RecordBatch(
    rows,
    nodes.map((node) => new FieldNode(node.rows, node.nulls)),
    regions,
    codec ? new BodyCompression(codec.id) : null,
    nodes.flatMap(({ variadic }) => variadic ?? []),
  );
  return { header, body: Buffer.concat(parts) };
}

function toMessage(header, body) {
  const data_header = Buffer.from(Message.encode(Message.from(header, body.length)));
  return { data_header, data_body: body };
}

export function batch(columns, options = {}) {
  const { header, body } = layOut(columns, options);
  return toMessage(header, body);
}

export function dictionary(id, values, options = {}) {
  const { header, body } = layOut([values], options);
  return toMessage(new DictionaryBatch(header, id, options.delta ?? false), body);
}

/** A batch for `FRAME_TYPES`, from [time, data] pairs. */
export function frames(...pairs) {
  return batch([times(pairs.map(([time]) => time)), binaries(pairs.map(([, data]) => data))]);
}

/** Reads FlightData messages with apache-arrow, which shares no code with our decoder. */
export function readWithArrow(messages) {
  const stream = messages.flatMap(({ data_header, data_body = Buffer.alloc(0) }) => {
    const padding = Buffer.alloc(-data_header.length & 7);
    const prefix = bytesOf(Int32Array.of(-1, data_header.length + padding.length));
    return [prefix, data_header, padding, data_body];
  });
  return arrow.tableFromIPC(new Uint8Array(Buffer.concat(stream)));
}

/** The messages that apache-arrow writes for a table. */
export function writeWithArrow(table) {
  const stream = Buffer.from(arrow.tableToIPC(table, 'stream'));
  const messages = [];
  for (let position = 0; stream.readInt32LE(position + 4) > 0;) {
    const body = position + 8 + stream.readInt32LE(position + 4);
    const data_header = stream.subarray(position + 8, body);
    position = body + Message.decode(data_header).bodyLength;
    messages.push({ data_header, data_body: stream.subarray(body, position) });
  }
  return messages;
}
