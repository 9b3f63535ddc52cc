/** The work of `export`: one query, whose rows are written no faster than the file takes them. */
import assert from 'node:assert';
import { quoteName } from '../../arrow/type-names.js';
import type { Batch } from '../../arrow/types.js';
import type { Recorder } from '../../coordinator/recorder.js';
import { AnswerResult } from '../../coordinator/sql-result.js';
import { EXPORT_FORMATS, type ExportFormat, formatOfName } from '../../files/formats.js';
import { type KnownTable, tableKey } from '../../files/pieces.js';
import { encodeRows, type Output, saveFile } from '../../files/write-file.js';
import type { Notes } from '../../formats/reading.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { checkTableName, describeStream, type StreamName } from '../../store/names.js';
import { formatTime, parseRange } from '../../store/time.js';
import type { RangeFlags } from '../declare.js';
import { plural } from '../listing.js';
import { notify, outputClosed, print, printable, withProgress, write } from '../output.js';
import { type Target, withRecorder } from '../target.js';
import { knownTables, runJob } from './job.js';

export interface ExportFlags extends RangeFlags {
  out: string;
  format?: ExportFormat;
  sort?: boolean;
  raw?: boolean;
}

function formatOf({
  out,
  format = out === '-' ? 'csv' : formatOfName(out),
  raw,
}: ExportFlags): ExportFormat {
  if (format === undefined) {
    throw invalid(
      `The name ${show(out)} tells no format. Give --format ${EXPORT_FORMATS.join(', ')}.`,
    );
  }
  if (raw && format !== 'csv' && format !== 'tsv') throw invalid('--raw is for CSV and TSV alone.');
  if (out !== '-') return format;
  if (process.stdout.isTTY && /^(parquet|arrow)/.test(format)) {
    throw invalid(`A terminal cannot show ${format}. Name a file with --out, or pipe it on.`);
  }
  // Whoever reads a pipe cannot go to its end for an index.
  return format === 'arrow' ? 'arrows' : format;
}

async function findTable(recorder: Recorder, name: StreamName): Promise<KnownTable> {
  const table = (await knownTables(recorder)).get(tableKey(name));
  if (table) return table;
  const streams = await recorder.streams({ database: name.database });
  if (streams.some((stream) => stream.name === name.name)) {
    throw invalid(
      `${describeStream(name)} is a stream of frames, and export writes tables. Save its frames ` +
        'with flightrec get --out, or list them with flightrec sql --format csv.',
    );
  }
  throw new FlightrecError(
    'NOT_FOUND',
    `There is no table ${describeStream(name)}. flightrec streams lists them.`,
  );
}

function queryOf({ name, time }: KnownTable, { from, to, sort }: ExportFlags): string {
  const all = `FROM ${quoteName(name)}`;
  if (from === undefined && to === undefined && !sort) return all;
  if (time === null)
    throw invalid(`The table ${show(name)} has no time column for --from, --to or --sort.`);
  const column = quoteName(time);
  const bounds = [
    ...(from === undefined ? [] : [`${column} >= '${formatTime(from)}'`]),
    ...(to === undefined ? [] : [`${column} < '${formatTime(to)}'`]),
  ];
  const where = bounds.length === 0 ? '' : ` WHERE ${bounds.join(' AND ')}`;
  return all + where + (sort ? ` ORDER BY ${column}` : '');
}

async function printAll(output: Output, signal: AbortSignal): Promise<void> {
  for await (const piece of output) {
    await write(process.stdout.isTTY ? printable(String(piece), '\n\t') : piece);
    signal.throwIfAborted();
    if (outputClosed.aborted) return;
  }
}

export async function runExport(
  target: Target,
  tableName: string,
  flags: ExportFlags,
): Promise<void> {
  const name = checkTableName(tableName, target.database);
  const { out, raw } = flags;
  const format = formatOf(flags);
  parseRange(flags);
  const notes: Notes = new Set();
  let rows = 0;

  async function* counted(
    batches: AsyncIterable<Batch>,
    report: (rows: number) => void,
  ): AsyncGenerator<Batch, void> {
    for await (const batch of batches) {
      report((rows += batch.length));
      yield batch;
    }
  }

  await runJob(async (scratch, signal) => {
    await withRecorder(target, 'read', async (recorder) => {
      const table = await findTable(recorder, name);
      const result = await recorder.sql(queryOf(table, flags), { database: name.database, signal });
      // Both recorders give this class, which has the batches that the public interface leaves out.
      assert(result instanceof AnswerResult);
      const encode = (report: (rows: number) => void): Output => {
        const all = { fields: result.fields, batches: counted(result.batches(), report) };
        return encodeRows(all, { table, format, raw, scratch, signal, notes });
      };
      try {
        if (out === '-')
          await printAll(
            encode(() => undefined),
            signal,
          );
        else await withProgress('Rows written', (report) => saveFile(encode(report), out, signal));
      } finally {
        result.close();
      }
    });
    if (out === '-') notes.forEach((note) => notify(note));
    else await print(`Exported ${plural(rows, 'row')} to ${out}.`, ...notes);
  });
}
