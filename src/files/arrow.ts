/** Arrow's stream and file formats, a message at a time. */
import { setImmediate } from 'node:timers/promises';
import { BatchDecoder } from '../arrow/ipc/batch-decoder.js';
import { encodeBatch } from '../arrow/ipc/batch-encoder.js';
import { loadCodecs, needsCodecs } from '../arrow/ipc/compression.js';
import { FIELD, SCHEMA, TEMPORAL } from '../arrow/ipc/format.js';
import { openSchema } from '../arrow/ipc/message.js';
import { encodeFooter, encodeSchema, type FileBlock } from '../arrow/ipc/schema-encoder.js';
import { END_OF_STREAM, FILE_MAGIC, frameMessage, readMessages } from '../arrow/ipc/stream.js';
import { MAX_FIELDS } from '../arrow/layout.js';
import { MAX_LENGTH } from '../arrow/memory.js';
import type { Batch, Field } from '../arrow/types.js';
import type { Rows } from '../formats/text-rows.js';
import { invalid } from '../store/error.js';
import type { Input } from './input.js';
import type { TypedSource } from './typed-table.js';

/** The table's own limits apply after these. */
const LIMITS = { limit: MAX_LENGTH, maxColumns: MAX_FIELDS, maxDepth: 256 };

function localColumns(schema: Buffer, fields: Field[]): number[] {
  return [...openSchema(schema).tables(SCHEMA.fields)].flatMap((field, at) => {
    if (fields[at].type.kind !== 'timestamp') return [];
    return field.table(FIELD.type)?.string(TEMPORAL.timestampZone).length ? [] : [at];
  });
}

export function openArrow(input: Input): TypedSource {
  const schema = readMessages(input).next().value?.header;
  if (!schema) throw invalid('The Arrow data is empty. It needs at least a schema.');
  const { fields, metadata } = new BatchDecoder(schema, LIMITS);

  async function* batches(schema: Buffer): AsyncGenerator<Batch, void> {
    const decoder = new BatchDecoder(schema, LIMITS);
    const messages = readMessages(input);
    let done = 0;
    messages.next();
    for (const { header, body } of messages) {
      await (needsCodecs(header) ? loadCodecs() : undefined);
      await setImmediate();
      input.signal.throwIfAborted();
      input.onProgress((done += header.length + body.length), input.length);
      const batch = decoder.decode(header, body);
      if (batch) yield batch;
    }
  }

  return { fields, metadata, local: localColumns(schema, fields), batches: () => batches(schema) };
}

/** One batch as a whole stream, which is how a table's writer takes columns. */
export function streamOf(batch: Batch, metadata?: Map<string, string>): Uint8Array {
  const { header, body } = encodeBatch(batch);
  return Buffer.concat([
    frameMessage(encodeSchema(batch.fields, metadata)),
    frameMessage(header),
    body,
  ]);
}

/** A file is a stream between two marks, with an index of its batches. */
export async function* writeArrow(
  { fields, batches }: Rows,
  metadata: Map<string, string>,
  form: 'stream' | 'file',
): AsyncGenerator<Uint8Array, void> {
  const mark = form === 'file' ? [FILE_MAGIC, Buffer.alloc(2)] : [];
  const head = Buffer.concat([...mark, frameMessage(encodeSchema(fields, metadata))]);
  yield head;
  const blocks: FileBlock[] = [];
  let position = head.length;
  for await (const batch of batches) {
    const { header, body } = encodeBatch(batch);
    const framed = frameMessage(header);
    if (form === 'file')
      blocks.push({ position, headerBytes: framed.length, bodyBytes: body.length });
    position += framed.length + body.length;
    yield Buffer.concat([framed, body]);
  }
  yield Buffer.from(END_OF_STREAM);
  if (form === 'stream') return;
  const footer = encodeFooter(fields, metadata, blocks);
  const length = Buffer.alloc(4);
  length.writeInt32LE(footer.length);
  yield Buffer.concat([footer, length, FILE_MAGIC]);
}
