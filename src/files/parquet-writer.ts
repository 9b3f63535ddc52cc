/** Writes Parquet through DuckDB. Its scans cannot wait for rows, so those go through a file first. */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { readBatch } from '../arrow/ipc/batch-reader.js';
import { readMessages } from '../arrow/ipc/stream.js';
import { Readable } from 'node:stream';
import { quoteName, sameType, typeName } from '../arrow/type-names.js';
import type { Batch, DataType, Field } from '../arrow/types.js';
import { Database } from '../duckdb/database.js';
import { quoteText } from '../duckdb/quoting.js';
import type { Rows } from '../formats/text-rows.js';
import { writeArrow } from './arrow.js';
import { Input } from './input.js';
import { MEMORY_LIMIT, TYPE_METADATA } from './parquet-reader.js';
import type { Scratch } from './scratch.js';

/** Parquet's interval has only milliseconds, so a duration is stored as its nanoseconds. */
function storedType(type: DataType): DataType {
  switch (type.kind) {
    case 'duration':
      return { kind: 'int64' };
    case 'list':
      return { ...type, item: storedType(type.item) };
    case 'map':
      return { ...type, key: storedType(type.key), value: storedType(type.value) };
    case 'struct':
      return { ...type, fields: type.fields.map(storedField) };
    default:
      return type;
  }
}

function storedField({ name, type }: Field): Field {
  return { name, type: storedType(type) };
}

function metadataOption(metadata: Map<string, string>, fields: Field[]): string {
  const changed = fields.filter(({ type }) => !sameType(type, storedType(type)));
  const pairs = [
    ...metadata,
    ...changed.map(({ name, type }) => [TYPE_METADATA + name, typeName(type)]),
  ];
  return `KV_METADATA {${pairs.map((pair) => pair.map(quoteText).join(': ')).join(', ')}}`;
}

export async function* writeParquet(
  rows: Rows,
  metadata: Map<string, string>,
  scratch: Scratch,
  signal: AbortSignal,
): AsyncGenerator<Uint8Array, void> {
  const path = scratch.path('output.parquet');
  const fields = rows.fields.map(storedField);
  const database = await Database.open({ memoryLimit: MEMORY_LIMIT, directories: [dirname(path)] });
  const input = await Input.open(
    Readable.from(writeArrow(rows, metadata, 'stream')),
    scratch,
    signal,
  );

  function* read(columns: number[]): Generator<Batch, void> {
    const messages = readMessages(input);
    messages.next();
    for (const { header, body } of messages) yield readBatch(fields, header, body, columns);
  }

  try {
    await database.use(async (session) => {
      const names = fields.map(({ name }) => quoteName(name)).join(', ');
      await session.rows(
        `COPY (SELECT ${names} FROM ${session.offer({ fields, rows: 0, read })}) TO ${quoteText(path)}
         (FORMAT parquet, COMPRESSION zstd, ${metadataOption(metadata, rows.fields)})`,
      );
    }, signal);
  } finally {
    input.close();
  }
  yield* fs.createReadStream(path) as AsyncIterable<Buffer>;
}
