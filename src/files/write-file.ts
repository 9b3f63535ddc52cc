/** A table's rows in a format, and those bytes as a file that is whole or absent. */
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { writeCsv } from '../formats/csv-writer.js';
import { writeJsonLines } from '../formats/json-writer.js';
import { lineProtocolOf, whatLinesLose } from '../formats/line-protocol/index.js';
import type { Notes } from '../formats/reading.js';
import type { Rows } from '../formats/text-rows.js';
import { invalid, toFlightrecError } from '../store/error.js';
import { writeArrow } from './arrow.js';
import { type ExportFormat, isGzipName } from './formats.js';
import type { KnownTable } from './pieces.js';
import type { Scratch } from './scratch.js';
import { evenBatches, metadataOf } from './typed-table.js';

export interface ExportRequest {
  table: KnownTable;
  format: ExportFormat;
  raw?: boolean;
  scratch: Scratch;
  signal: AbortSignal;
  notes: Notes;
}

export type Output = AsyncIterable<string | Uint8Array, void>;

async function* writeLines({ fields, batches }: Rows, { table, notes }: ExportRequest): Output {
  const layout = { time: table.time, tags: table.key ?? [] };
  for (const loss of whatLinesLose(fields, layout)) notes.add(loss);
  if (table.key === null) {
    notes.add(
      'The table has no key. Read back as line protocol, rows with the same time become one.',
    );
  }
  for await (const batch of batches) yield lineProtocolOf(table.name, batch, layout);
}

export async function* encodeRows(rows: Rows, request: ExportRequest): Output {
  const { table, format, raw, scratch, signal } = request;
  const even = { ...rows, batches: evenBatches(rows.batches) };
  switch (format) {
    case 'csv':
    case 'tsv':
      return yield* writeCsv(rows, {
        raw,
        showsTypes: true,
        delimiter: format === 'csv' ? ',' : '\t',
      });
    case 'jsonl':
      return yield* writeJsonLines(rows);
    case 'lp':
      return yield* writeLines(rows, request);
    case 'parquet': {
      const { writeParquet } = await import('./parquet-writer.js');
      return yield* writeParquet(even, metadataOf(table), scratch, signal);
    }
    default:
      return yield* writeArrow(even, metadataOf(table), format === 'arrow' ? 'file' : 'stream');
  }
}

function pour(
  output: Output,
  file: fs.WriteStream,
  isGzip: boolean,
  signal: AbortSignal,
): Promise<void> {
  return isGzip
    ? pipeline(output, createGzip(), file, { signal })
    : pipeline(output, file, { signal });
}

/** The file takes its name only once it is whole and on disk. A pipe or a device is written as it is. */
export async function saveFile(output: Output, path: string, signal: AbortSignal): Promise<void> {
  let partial: string | undefined;
  try {
    const old = fs.statSync(path, { throwIfNoEntry: false });
    if (old?.isDirectory()) throw invalid(`${path} is a folder. Name a file with --out.`);
    if (old && !old.isFile()) {
      await pour(output, fs.createWriteStream(path), isGzipName(path), signal);
      return;
    }
    const final = old ? fs.realpathSync(path) : path;
    const name = join(
      dirname(final),
      `.${basename(final).slice(0, 40)}.${randomBytes(4).toString('hex')}.partial`,
    );
    const fd = fs.openSync(name, 'wx', old?.mode);
    partial = name;
    await pour(output, fs.createWriteStream(name, { fd, flush: true }), isGzipName(path), signal);
    fs.renameSync(name, final);
  } catch (error) {
    if (partial !== undefined) fs.rmSync(partial, { force: true });
    throw toFlightrecError(error, `Cannot write ${path}`);
  }
}
