/** Writes a result as CSV: a header, then a line for each row. Null is nothing, and empty text is `""`. */
import { textAt } from '../arrow/text.js';
import type { Column } from '../arrow/types.js';
import { piecesOf, type Rows, withPoint } from './text-rows.js';

export interface CsvOptions {
  /** Leaves text as it is, also where a spreadsheet would run it as a formula. */
  raw?: boolean;
  /** Quotes all text and gives each float a point, so that a reader can tell the types. */
  showsTypes?: boolean;
  delimiter?: ',' | '\t';
}

/**
 * Spreadsheets look past white space, and in East Asian locales take the full-width signs too. Text
 * that looks defused already gets an apostrophe more, so that taking one off always restores it.
 */
const FORMULA = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
/** Some locales split at semicolons, and some readers at tabs or after trimming spaces. */
const NEEDS_QUOTES = /^$|[",;\t\r\n]|^\s|\s$/;

function inQuotes(text: string): string {
  return `"${text.replaceAll('"', '""')}"`;
}

function quoted(text: string): string {
  return NEEDS_QUOTES.test(text) ? inQuotes(text) : text;
}

/** A leading apostrophe is how spreadsheets themselves mark a cell as text. */
function defused(text: string): string {
  return FORMULA.test(text) ? `'${text}` : text;
}

export function undefused(text: string): string {
  return text.startsWith("'") && FORMULA.test(text) ? text.slice(1) : text;
}

/** Other types can start with no sign but a number's minus, which has to stay a number. */
function isFreeText({ type }: Column): boolean {
  return type.kind === 'utf8' || type.kind === 'binary';
}

export function writeCsv(
  { fields, batches }: Rows,
  { raw = false, showsTypes = false, delimiter = ',' }: CsvOptions = {},
): AsyncGenerator<string, void> {
  const safe = raw ? (text: string): string => text : defused;
  const quote = showsTypes ? inQuotes : quoted;
  const head = `${fields.map(({ name }) => quoted(safe(name))).join(delimiter)}\n`;
  return piecesOf(batches, head, ({ columns }, row) => {
    const cells = columns.map((column) => {
      const text = textAt(column, row);
      if (text === null) return '';
      if (isFreeText(column)) return quote(safe(text));
      return quoted(showsTypes ? withPoint(column, text) : text);
    });
    return `${cells.join(delimiter)}\n`;
  });
}
