/** Prints a statement's result, no faster than standard output takes it. */
import { setImmediate } from 'node:timers/promises';
import type { AnswerResult } from '../../coordinator/sql-result.js';
import { writeCsv } from '../../formats/csv-writer.js';
import { writeJson } from '../../formats/json-writer.js';
import type { Rows } from '../../formats/text-rows.js';
import { plural } from '../listing.js';
import { outputClosed, print, printable, write } from '../output.js';
import { writeTable } from './table-writer.js';

export interface FormatFlags {
  format: 'table' | 'csv' | 'json';
  raw?: boolean;
}

function textOf(rows: Rows, { format, raw }: FormatFlags): AsyncIterable<string> {
  if (format === 'csv') return writeCsv(rows, { raw });
  return format === 'json' ? writeJson(rows) : writeTable(rows);
}

/** CSV has no place for a count, and a line of it would spoil a script's other results. */
async function printCount(rows: number, { format }: FormatFlags): Promise<void> {
  if (format === 'json') await print(JSON.stringify({ rows_affected: rows }));
  if (format === 'table') await print(rows === 0 ? 'Done.' : `Done: ${plural(rows, 'row')}.`);
}

export async function printResult(
  result: AnswerResult,
  flags: FormatFlags,
  signal: AbortSignal,
): Promise<void> {
  if (result.rowsAffected !== undefined) return printCount(result.rowsAffected, flags);
  const rows = { fields: result.fields, batches: result.batches() };
  for await (const piece of textOf(rows, flags)) {
    await write(process.stdout.isTTY ? printable(piece, '\n') : piece);
    // A write to a terminal or a file never waits, so Ctrl-C would go unheard.
    await setImmediate();
    signal.throwIfAborted();
    if (outputClosed.aborted) return;
  }
}
