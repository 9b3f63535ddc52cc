/** Finds the delimiter, the header and the first row of data from the start of a CSV file. */
import { FlightrecError } from '../../store/error.js';
import { atLine, nameKey, type ReadingOptions } from '../reading.js';
import { countLineEnds } from '../text/decoding.js';
import { isTimeName } from '../time-column.js';
import { type CellRow, textOf } from '../values/cells.js';
import { looksLikeDate } from '../values/moments.js';
import { plainNumber } from '../values/numerals.js';
import { CsvScanner } from './scanner.js';

/** In a tie the earlier wins: a comma is the likeliest to be part of a value. */
const DELIMITERS = ['\t', ';', '|', ','];
const SAMPLE_RECORDS = 200;
/** More rows of mere words than this are data, and no header with its units. */
const MAX_LABEL_ROWS = 4;

export interface Layout {
  delimiter: string;
  /** Absent if the file has no records, or its columns were named by a flag. */
  header?: CellRow;
  /** Records before this line are not data. */
  firstLine: number;
  /** How many of them, other than the header, held anything. */
  skipped: number;
  /** The first row of data. */
  model?: CellRow;
}

/** A record, and what kinds of cells it has. */
interface Profile {
  record: CellRow;
  texts: string[];
  dates: number;
  numbers: number;
}

export function isNumeral(text: string): boolean {
  return (plainNumber(text, '.') ?? plainNumber(text, ',')) !== undefined;
}

/** The start of a file. */
export interface Head {
  text: string;
  isWhole: boolean;
}

function profilesOf({ text, isWhole }: Head, delimiter: string, firstLine: number): Profile[] {
  const records: CellRow[] = [];
  try {
    new CsvScanner(delimiter, firstLine).scan(text, isWhole, records);
  } catch (error) {
    // The delimiter may be the wrong one. If it is not, reading the file meets the fault again.
    if (!(error instanceof FlightrecError)) throw error;
  }
  return records
    .map((record) => ({ record, texts: record.cells.map((cell) => textOf(cell).trim()) }))
    .map(({ record, texts }) => ({ record, texts: texts.filter((cell) => cell !== '') }))
    .filter(({ texts }) => texts.length > 0)
    .slice(0, SAMPLE_RECORDS)
    .map(({ record, texts }) => {
      const [dates, numbers] = [looksLikeDate, isNumeral].map((test) => texts.filter(test).length);
      return { record, texts, dates, numbers };
    });
}

/** The right delimiter gives records of one width, and leaves their times whole. */
function scoreOf(profiles: Profile[]): number {
  const counts = new Map<number, number>();
  for (const { record } of profiles) {
    const width = record.cells.length;
    if (width > 1) counts.set(width, (counts.get(width) ?? 0) + 1);
  }
  const dated = profiles.filter(({ dates }) => dates > 0).length;
  return Math.max(0, ...counts.values()) + 2 * dated;
}

function findDelimiter(head: Head, firstLine: number): string {
  const scores = DELIMITERS.map((delimiter) =>
    head.text.includes(delimiter) ? scoreOf(profilesOf(head, delimiter, firstLine)) : 0,
  );
  const best = Math.max(...scores);
  return best === 0 ? ',' : DELIMITERS[scores.indexOf(best)];
}

function hasValues({ dates, numbers }: Profile): boolean {
  return dates + numbers > 0;
}

function findHeader(profiles: Profile[], { timeColumn, time }: ReadingOptions): Profile {
  const widths = profiles.slice(profiles.length >> 1).map(({ texts }) => texts.length);
  const usual = widths.sort((a, b) => a - b)[widths.length >> 1];
  // A header may leave one cell empty, as pandas does above its index.
  const least = Math.max(Math.min(usual, 2), usual - 1);
  const labels = profiles.filter(
    ({ texts, dates, numbers }, at) =>
      texts.length >= least &&
      dates === 0 &&
      (numbers === 0 || (at === 0 && numbers < texts.length)),
  );
  const told = timeColumn?.split(',').map(nameKey);
  const namesTime = (name: string): boolean => told?.includes(nameKey(name)) ?? isTimeName(name);
  const lastData = profiles.findLast(hasValues)?.record.line ?? Infinity;
  const above = labels.filter(({ record }) => record.line <= lastData);
  const named = time === false ? undefined : above.find(({ texts }) => texts.some(namesTime));
  const first = named ?? above.at(0);
  if (!first) {
    // A header with gaps, or with numbers for names.
    const sparse = profiles.find(({ texts, dates }) => dates === 0 && texts.some(namesTime));
    if (sparse) return sparse;
    throw atLine(
      profiles[0].record.line,
      'no header names the columns. Name them, as in --columns time,sensor,value, or give the ' +
        "header's line with --header-line.",
    );
  }
  const rest = profiles.slice(profiles.indexOf(first) + 1);
  const run = [first, ...rest.slice(0, Math.max(0, rest.findIndex(hasValues)))];
  if (time === false || run.length > MAX_LABEL_ROWS) return first;
  const widest = Math.max(...run.map(({ texts }) => texts.length));
  const rivals = run.filter(({ texts }) => texts.length === widest);
  if (named) return rivals.find(({ texts }) => texts.some(namesTime)) ?? named;
  if (rivals.length === 1) return rivals[0];
  const [one, other] = rivals.map(({ record }) => record.line);
  throw atLine(one, `this or line ${other} could be the header. Say which with --header-line.`);
}

function lineAfter({ line, cells }: CellRow): number {
  return line + 1 + countLineEnds(cells.map(textOf).join());
}

export function findLayout(head: Head, options: ReadingOptions): Layout {
  const declared = /^"?sep=([^\r\n])"?[^\w\r\n]*[\r\n]/i.exec(head.text)?.[1];
  const { headerLine, columns } = options;
  const firstLine = headerLine ?? (declared === undefined ? 1 : 2);
  const delimiter = options.delimiter ?? declared ?? findDelimiter(head, firstLine);
  const profiles = profilesOf(head, delimiter, firstLine);
  if (headerLine === undefined && (columns || profiles.length === 0)) {
    return { delimiter, firstLine, skipped: 0, model: profiles.at(0)?.record };
  }
  const header =
    headerLine === undefined
      ? findHeader(profiles, options)
      : profiles.find(({ record }) => record.line === headerLine);
  if (!header) throw atLine(headerLine ?? 0, 'no header starts here. Check --header-line.');
  const at = profiles.indexOf(header);
  const below = profiles.slice(at + 1);
  // Every row of data has a time, so words between the header and the first value are units.
  const labelRows = options.time === false ? 0 : below.findIndex(hasValues);
  const units = labelRows > 0 && labelRows < MAX_LABEL_ROWS ? labelRows : 0;
  return {
    delimiter,
    header: header.record,
    firstLine: lineAfter(profiles[at + units].record),
    skipped: at + units,
    model: below.at(units)?.record,
  };
}
