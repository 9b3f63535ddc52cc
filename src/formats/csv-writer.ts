/** Writes a result as CSV: a header, then a line for each row. Null is nothing, and empty text is `""`. */
import { textAt } from '../arrow/text.js';
import type { Column } from '../arrow/types.js';
import { piecesOf, type Rows } from './text-rows.js';

export interface CsvOptions {
  /** Leaves text as it is, also where a spreadsheet would run it as a formula. */
  raw?: boolean;
}

/** Spreadsheets look past white space, and in East Asian locales take the full-width signs too. */
const FORMULA = /^(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
/** Some locales split at semicolons, and some readers at tabs or after trimming spaces. */
const NEEDS_QUOTES = /^$|[",;\t\r\n]|^\s|\s$/;

function quoted(text: string): string {
  return NEEDS_QUOTES.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

/** A leading apostrophe is how spreadsheets themselves mark a cell as text. */
function defused(text: string): string {
  return quoted(FORMULA.test(text) ? `'${text}` : text);
}

/** Other types can start with no sign but a number's minus, which has to stay a number. */
function isFreeText({ type }: Column): boolean {
  return type.kind === 'utf8' || type.kind === 'binary';
}

export function writeCsv(
  { fields, batches }: Rows,
  { raw = false }: CsvOptions = {},
): AsyncGenerator<string, void> {
  const freeText = raw ? quoted : defused;
  const head = `${fields.map(({ name }) => freeText(name)).join(',')}\n`;
  return piecesOf(batches, head, ({ columns }, row) => {
    const cells = columns.map((column) => {
      const text = textAt(column, row);
      if (text === null) return '';
      return isFreeText(column) ? freeText(text) : quoted(text);
    });
    return `${cells.join(',')}\n`;
  });
}
