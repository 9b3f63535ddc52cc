/** From a file of any format to the pieces that are to be stored. */
import { nullColumn } from '../arrow/nulls.js';
import { type Context, readCells } from '../formats/cell-table.js';
import { openCsv } from '../formats/csv/reader.js';
import { openJson } from '../formats/json-scanner.js';
import { type FileTable, findNamed, type Notes, type ReadingOptions } from '../formats/reading.js';
import { requireNamed, type TextSource } from '../formats/reading.js';
import { checkEncoding, decodeText } from '../formats/text/decoding.js';
import { headOf } from '../formats/text/scanning.js';
import { foundingFields } from '../formats/time-column.js';
import { invalid, show } from '../store/error.js';
import { checkTableName, type StreamName } from '../store/names.js';
import { now } from '../store/time.js';
import { openArrow } from './arrow.js';
import { binaryFormatOf, type ImportFormat, tableOfName, textFormatOf } from './formats.js';
import type { Input } from './input.js';
import { readLines } from './lines.js';
import { type KnownTable, type Piece, tableKey } from './pieces.js';
import { readTyped } from './typed-table.js';

export interface ImportOptions extends ReadingOptions {
  format?: ImportFormat;
  table?: string;
  key?: string[];
  acceptPartial?: boolean;
}

export interface ImportRequest {
  input: Input;
  /** The file's name, which standard input lacks. */
  path: string | undefined;
  database: string;
  options: ImportOptions;
  /** The store's tables, by `tableKey`. */
  known: ReadonlyMap<string, KnownTable>;
  notes: Notes;
}

/** Reads the file again at each call. */
export type Pieces = () => AsyncIterable<Piece>;

type Flag = keyof ImportOptions;

const FOR_TABLES: Flag[] = ['key', 'timeColumn', 'time', 'timezone', 'dst', 'dateOrder', 'type'];
const FOR_CELLS: Flag[] = [...FOR_TABLES, 'encoding', 'decimal', 'null'];
const FOR_CSV: Flag[] = [...FOR_CELLS, 'delimiter', 'headerLine', 'columns', 'raw'];
const FOR_LINES: Flag[] = ['encoding', 'acceptPartial'];
const FLAGS: Record<ImportFormat, Flag[]> = {
  ...{ csv: FOR_CSV, tsv: FOR_CSV, jsonl: FOR_CELLS, lp: FOR_LINES, nanotdb: FOR_LINES },
  ...{ parquet: FOR_TABLES, arrow: FOR_TABLES, arrows: FOR_TABLES },
};

/** A flag that did nothing would leave its user thinking that it had. */
function checkFlags(options: ImportOptions, format: ImportFormat): void {
  const isGiven = (flag: Flag): boolean =>
    flag === 'time' ? options.time === false : options[flag] !== undefined;
  const idle = [...FOR_CSV, ...FOR_LINES].find(
    (flag) => isGiven(flag) && !FLAGS[format].includes(flag),
  );
  if (idle === undefined) return;
  const name = idle === 'time' ? 'no-time' : idle.replace(/[A-Z]/g, '-$&').toLowerCase();
  throw invalid(`--${name} does not apply to the format ${format}. Leave it out, or see --format.`);
}

async function openTable(
  input: Input,
  text: TextSource,
  format: ImportFormat,
  context: Context,
): Promise<FileTable> {
  const { options, notes } = context;
  switch (format) {
    case 'parquet': {
      const { openParquet } = await import('./parquet-reader.js');
      return readTyped(await openParquet(await input.unpacked(), notes), context);
    }
    case 'arrow':
    case 'arrows':
      return readTyped(openArrow(await input.unpacked()), context);
    case 'jsonl':
      return readCells(openJson(text), context);
    default: {
      const delimiter = options.delimiter ?? (format === 'tsv' ? '\t' : undefined);
      const time = context.guide?.time === null ? false : options.time;
      return readCells(await openCsv(text, { ...options, delimiter, time }, notes), context);
    }
  }
}

function keyOf(
  file: FileTable,
  options: ImportOptions,
  known: KnownTable | undefined,
): string[] | undefined {
  if (options.key) {
    const names = options.key.filter((name) => name !== options.timeColumn);
    return names.map((name) => requireNamed(file.fields, name, '--key').name);
  }
  // A table that exists keeps its own key, whatever the file remembers.
  return known ? undefined : file.key?.map((name) => findNamed(file.fields, name)?.name ?? name);
}

async function* piecesOf(
  file: FileTable,
  table: StreamName,
  key: string[] | undefined,
  isNew: boolean,
): AsyncGenerator<Piece, void> {
  if (file.fields.length === 0) return;
  const claim = { table, isLookUp: file.time === null };
  const fields = isNew ? foundingFields(file.fields, file.time) : file.fields;
  const columns = fields.map(({ type }) => nullColumn(type, 0));
  // A key column that comes after a second timestamp joins the key with the second batch.
  const growsKey = isNew && key !== undefined && fields !== file.fields;
  yield { ...claim, key, growsKey, batch: { fields, length: 0, columns } };
  for await (const placed of file.batches()) yield { ...claim, key, growsKey, ...placed };
}

/** Any survey of the whole file is over when this resolves. */
export async function readFile(request: ImportRequest): Promise<Pieces> {
  const { input, path, database, options, notes } = request;
  const encoding = options.encoding === undefined ? undefined : checkEncoding(options.encoding);
  const text: TextSource = () => decodeText(input.chunks(), encoding);
  const format =
    options.format ??
    binaryFormatOf(await input.head(8)) ??
    textFormatOf((await headOf(text(), 64 * 1024)).text, path ?? '');
  checkFlags(options, format);
  if (format === 'lp' || format === 'nanotdb') {
    const lines = { ...options, format, database, known: request.known, now: now() };
    return () => readLines(text, lines, notes);
  }
  const name = options.table ?? (path === undefined ? undefined : tableOfName(path));
  if (name === undefined) throw invalid('Name the table for its rows with --table.');
  const known = request.known.get(tableKey(checkTableName(name, database)));
  if (known && known.name !== name)
    notes.add(`The table ${show(known.name)} exists, so it takes the rows.`);
  const file = await openTable(input, text, format, { options, guide: known, notes });
  const key = file.fields.length === 0 ? undefined : keyOf(file, options, known);
  return () => piecesOf(file, { database, name: known?.name ?? name }, key, !known);
}
