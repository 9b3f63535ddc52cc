/** The rows of a CSV or TSV file, without what people and spreadsheets put around them. */
import { show } from '../../store/error.js';
import { undefused } from '../csv-writer.js';
import { atLine, type Notes, type ReadingOptions, type TextSource } from '../reading.js';
import { countLineEnds } from '../text/decoding.js';
import { headOf, scanText } from '../text/scanning.js';
import { type Cell, type CellRow, type CellSource, Quoted, textOf } from '../values/cells.js';
import { looksLikeDate } from '../values/moments.js';
import { findLayout, isNumeral, type Layout } from './layout.js';
import { CsvScanner } from './scanner.js';

const HEAD_LENGTH = 64 * 1024;
const LEAST_HEAD_LINES = 20;
const TOTAL =
  /^(?:(?:grand )?totals?|totale|totaal|sum|summe|gesamt|somme|suma|итого|合计|合計):?$/i;
const REMARK = /^(?:#|```|\x1a$)/; // eslint-disable-line no-control-regex

function isEmpty(cell: Cell | undefined): boolean {
  return typeof cell !== 'string' && textOf(cell) === '';
}

function withoutApostrophe(cell: Cell | undefined): Cell | undefined {
  const text = textOf(cell);
  if (!text.startsWith("'")) return cell;
  const plain = undefused(text);
  return plain === text ? cell : new Quoted(plain);
}

/** Its label, or its gap, is where rows of data have their time or a number. */
function isTotal({ cells }: CellRow, model: CellRow | undefined): boolean {
  const texts = cells.map(textOf);
  const label = texts.findIndex((text) => text !== '');
  if (!model || !TOTAL.test(texts[label]) || texts.some(looksLikeDate)) return false;
  const above = model.cells.map(textOf);
  return above.some(looksLikeDate) || isNumeral(above.at(label) ?? '');
}

class CsvSource implements CellSource {
  readonly names: string[];
  readonly prefersPoint: boolean;
  readonly isJson = false;
  readonly #header: string[];
  /** Without the empty names that trailing delimiters leave. */
  readonly #width: number;

  constructor(
    private readonly text: TextSource,
    private readonly layout: Layout,
    private readonly options: ReadingOptions,
    private readonly notes: Notes,
  ) {
    this.#header = layout.header?.cells.map(textOf) ?? [];
    const names = this.#header.map((name, at) => {
      const bare = (at === 0 ? name.replace(/^# /, '') : name).trim();
      return options.raw ? bare : undefused(bare);
    });
    this.names = options.columns ?? names;
    this.#width = this.names.findLastIndex((name) => name !== '') + 1;
    this.prefersPoint = layout.delimiter === ',';
  }

  async *rows(): AsyncGenerator<CellRow[], void> {
    const { delimiter, firstLine, model } = this.layout;
    const odd = new Map<string, { line: number; count: number }>();
    const tell = (what: string, { line }: CellRow): void => {
      const seen = odd.get(what) ?? { line, count: 0 };
      odd.set(what, { ...seen, count: seen.count + 1 });
    };
    // Held back, since only the last row can be one of totals.
    let last: CellRow | undefined;
    for await (const records of scanText(this.text(), new CsvScanner(delimiter, firstLine))) {
      const rows: CellRow[] = [];
      for (const record of records) {
        if (record.cells.every(isEmpty)) continue;
        const aside = this.#aside(record);
        if (aside !== undefined) {
          tell(`Left out ${aside}`, record);
          continue;
        }
        if (record.cells.length < this.#width) tell('Filled a short row with NULL', record);
        if (last) rows.push(last);
        last = this.#checked(record);
      }
      yield rows;
    }
    if (last && this.options.time !== false && isTotal(last, model)) {
      tell('Left out a row of totals', last);
    } else if (last) yield [last];
    for (const [what, { line, count }] of odd) {
      this.notes.add(`${what} at line ${line}${count > 1 ? `, and ${count - 1} more` : ''}.`);
    }
  }

  /** What a record is, if it is not data. */
  #aside({ cells }: CellRow): string | undefined {
    const [first] = cells;
    if (cells.length === 1 && this.#width > 1 && typeof first === 'string' && REMARK.test(first)) {
      return 'a comment';
    }
    const isHeader =
      this.options.time !== false &&
      cells.length === this.#header.length &&
      cells.every((cell, at) => textOf(cell) === this.#header[at]);
    return isHeader ? 'a repeated header' : undefined;
  }

  #checked(record: CellRow): CellRow {
    const { cells, line } = record;
    const extra =
      cells.length > this.names.length &&
      cells.slice(this.names.length).find((cell) => !isEmpty(cell));
    if (extra) {
      throw atLine(
        line,
        `${show(textOf(extra))} is beyond the header's ${this.names.length} columns. Put quotes ` +
          `around values that hold ${show(this.layout.delimiter)}, or check --delimiter and ` +
          '--header-line.',
      );
    }
    if (!this.options.raw) cells.forEach((cell, at) => (cells[at] = withoutApostrophe(cell)));
    return record;
  }
}

export async function openCsv(
  text: TextSource,
  options: ReadingOptions,
  notes: Notes,
): Promise<CellSource> {
  let head = await headOf(text(), HEAD_LENGTH);
  // Very long rows must still leave a header and some data to look at.
  const lines = (options.headerLine ?? 0) + LEAST_HEAD_LINES;
  if (!head.isWhole && countLineEnds(head.text) < lines) {
    head = await headOf(text(), 64 * HEAD_LENGTH);
  }
  const layout = findLayout(head, options);
  const { header, skipped } = layout;
  if (header && skipped > 0) {
    const lines = skipped === 1 ? '1 other line' : `${skipped} other lines`;
    notes.add(`Took line ${header.line} as the header, and left out ${lines} above the data.`);
  }
  return new CsvSource(text, layout, options, notes);
}
