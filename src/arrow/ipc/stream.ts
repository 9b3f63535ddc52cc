/** The framing that puts IPC messages into one run of bytes: Arrow's stream and file formats. */
import { allocateBytes, bufferOf, padded } from '../memory.js';
import { malformed, readInt64, Table } from './flatbuffer.js';
import { BLOCK_BYTES, FOOTER, HEADER_TYPE, MESSAGE, VERSION } from './format.js';

export interface IpcMessage {
  header: Buffer;
  body: Buffer;
}

/** A Buffer, or a file that is read as its parts are asked for. */
export interface ByteRanges {
  readonly length: number;
  subarray(start: number, end: number): Buffer;
}

const CONTINUATION = -1;
export const FILE_MAGIC: Uint8Array = Buffer.from('ARROW1');

/** What goes before a message's body: a marker, the header's length, the header and its padding. */
export function frameMessage(header: Uint8Array): Uint8Array {
  const message = bufferOf(allocateBytes(8 + padded(header.length)));
  message.writeInt32LE(CONTINUATION, 0);
  message.writeInt32LE(message.length - 8, 4);
  message.set(header, 8);
  return message;
}

export const END_OF_STREAM: Uint8Array = Uint8Array.of(0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0);

function span(bytes: ByteRanges, start: number, length: number): Buffer {
  if (start >= 0 && length >= 0 && start + length <= bytes.length) {
    return bytes.subarray(start, start + length);
  }
  throw malformed(`the ${bytes.length} bytes are cut short, or are not Arrow IPC at all`);
}

/** There is no message at the mark that ends a stream. */
function messageAt(bytes: ByteRanges, position: number): { message?: IpcMessage; end: number } {
  // Writers before Arrow 0.15 put no marker before the length.
  const start = position + (span(bytes, position, 4).readInt32LE() === CONTINUATION ? 8 : 4);
  const header = span(bytes, start, span(bytes, start - 4, 4).readInt32LE());
  if (header.length === 0) return { end: start };
  const bodyLength = Table.root(header).integer(MESSAGE.bodyLength, 8);
  const body = span(bytes, start + header.length, bodyLength);
  return { message: { header, body }, end: start + header.length + body.length };
}

function* splitStream(bytes: ByteRanges): Generator<IpcMessage, void> {
  for (let position = 0; position < bytes.length;) {
    const { message, end } = messageAt(bytes, position);
    if (message) yield message;
    // What follows could be a second stream, whose rows must not be dropped in silence.
    else if (end < bytes.length) throw malformed('more bytes follow the end of the stream');
    position = end;
  }
}

/** A footer holds a bare schema. This puts a Message before the footer, which points into it. */
function schemaMessageOf(footer: Table): IpcMessage {
  const schema = footer.table(FOOTER.schema);
  if (!schema) throw malformed("the file's footer has no schema");
  // The root's position; a vtable of three fields; and the table, with its reference last.
  const words = Uint16Array.of(16, 0, 10, 12, 4, 6, 8, 0, 12, 0, VERSION.v5, HEADER_TYPE.schema);
  const header = Buffer.concat([new Uint8Array(words.buffer), Buffer.alloc(8), footer.bytes]);
  header.writeUInt32LE(8 + schema.position, words.byteLength);
  return { header, body: Buffer.alloc(0) };
}

/** Only the footer is sure to describe a file: some writers put no stream's schema at its start. */
function* splitFile(bytes: ByteRanges): Generator<IpcMessage, void> {
  const tail = bytes.length - FILE_MAGIC.length - 4;
  if (!span(bytes, tail + 4, FILE_MAGIC.length).equals(FILE_MAGIC)) {
    throw malformed('the file is cut short');
  }
  const footerBytes = span(bytes, tail, 4).readInt32LE();
  const footer = Table.root(span(bytes, tail - footerBytes, footerBytes));
  yield schemaMessageOf(footer);
  let unclaimed = bytes.length;
  for (const slot of [FOOTER.dictionaries, FOOTER.recordBatches]) {
    const { start, length } = footer.vector(slot, BLOCK_BYTES);
    for (let block = 0; block < length; block++) {
      const position = readInt64(footer.bytes, start + block * BLOCK_BYTES);
      const { message, end } = messageAt(bytes, position);
      unclaimed -= end - position;
      if (!message || unclaimed < 0) throw malformed("the file's footer does not match the file");
      yield message;
    }
  }
}

/** The messages of a stream or a file, schema first. Their bodies are views of `bytes`. */
export function splitMessages(bytes: Uint8Array): Iterable<IpcMessage> {
  return readMessages(bufferOf(bytes));
}

/** As `splitMessages`, and it asks for one message at a time. */
export function readMessages(bytes: ByteRanges): Generator<IpcMessage, void> {
  const isFile = bytes.subarray(0, Math.min(FILE_MAGIC.length, bytes.length)).equals(FILE_MAGIC);
  return isFile ? splitFile(bytes) : splitStream(bytes);
}
