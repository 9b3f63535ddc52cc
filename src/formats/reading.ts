/** What a reader of files is told, and what it gives. Its messages name the flags of `import`. */
import type { Batch, DataType, Field } from '../arrow/types.js';
import { type FlightrecError, invalid, show } from '../store/error.js';

export type DecimalMark = '.' | ',';
export type DateOrder = 'dmy' | 'mdy' | 'ymd';
/** `excel` counts days since 30 December 1899, in local time. */
export type EpochUnit = 's' | 'ms' | 'us' | 'ns' | 'excel';

/** Each settles something that a file can leave open. */
export interface ReadingOptions {
  encoding?: string;
  delimiter?: string;
  headerLine?: number;
  /** The names for a file that has no header. */
  columns?: string[];
  decimal?: DecimalMark;
  dateOrder?: DateOrder;
  timezone?: string;
  /** Which instant a local time means when the clocks change. */
  dst?: 'earlier' | 'later';
  precision?: EpochUnit;
  /** One name, or those of a date and a time of day with a comma between. */
  timeColumn?: string;
  /** False for a look-up table. */
  time?: boolean;
  /** Values that stand for null in every column. */
  null?: string[];
  type?: Field[];
  /** Keeps an apostrophe that only stops a spreadsheet from running text. */
  raw?: boolean;
}

/** The table that the rows are for, if it exists already. */
export interface Guide {
  columns: Field[];
  time: string | null;
}

/** A value, and where it is. */
export interface Sample {
  line: number;
  text: string;
}

export interface PlacedBatch {
  batch: Batch;
  /** The line of each row. A format without lines has none. */
  lines?: ArrayLike<number>;
}

/** The rows of a file that holds one table. */
export interface FileTable {
  fields: Field[];
  time: string | null;
  key?: readonly string[];
  /** Reads the file again at each call. */
  batches(): AsyncIterable<PlacedBatch>;
}

/** Reads a file's text from its start at each call. */
export type TextSource = () => AsyncIterable<string>;

/** What was assumed or left out, for the summary. A second pass adds nothing twice. */
export type Notes = Set<string>;

/** A record that never ends must not fill memory. */
export const MAX_RECORD_LENGTH = 64 * 1024 * 1024;

export function atLine(line: number, message: string): FlightrecError {
  return invalid(`Line ${line}: ${message}`);
}

export function atValue({ line, text }: Sample, column: string, message: string): FlightrecError {
  return atLine(line, `${show(text)} in the column ${show(column)} ${message}`);
}

/** Names are the same if they differ only in case, or in how their accents are composed. */
export function nameKey(name: string): string {
  return name.normalize('NFC').toLowerCase();
}

export function findNamed<T extends { name: string }>(
  items: readonly T[] | undefined,
  name: string,
): T | undefined {
  const key = nameKey(name);
  return (
    items?.find((item) => item.name === name) ?? items?.find((item) => nameKey(item.name) === key)
  );
}

/** For a name that `flag` gave. */
export function requireNamed<T extends { name: string }>(
  items: readonly T[],
  name: string,
  flag: string,
): T {
  const item = findNamed(items, name);
  if (item) return item;
  const names = items.slice(0, 20).map((other) => show(other.name));
  throw invalid(`${flag} names ${show(name)}, but the columns are ${names.join(', ')}.`);
}

/** The type that a flag or the table gives a column. */
export function wantedType(
  name: string,
  options: ReadingOptions,
  guide: Guide | undefined,
): DataType | undefined {
  return (findNamed(options.type, name) ?? findNamed(guide?.columns, name))?.type;
}
