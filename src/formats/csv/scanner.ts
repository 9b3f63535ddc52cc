/**
 * Splits CSV into records, and keeps what the usual libraries drop or make slow: which cells were
 * quoted. Any line end ends a record, bare cells lose their padding, and an empty one is null.
 */
import { show } from '../../store/error.js';
import { atLine } from '../reading.js';
import { countLineEnds } from '../text/decoding.js';
import type { Scanner } from '../text/scanning.js';
import { type CellRow, Quoted } from '../values/cells.js';

const [TAB, LF, CR, SPACE, QUOTE] = [9, 10, 13, 32, 34];
const UNFINISHED = -1;
const LINE = /[^\r\n]*(?:\r\n?|\n)/y;

export class CsvScanner implements Scanner<CellRow> {
  line = 1;
  readonly #delimiter: number;
  /** Inside the quotes of the record that is being scanned. */
  #lineEnds = 0;

  /** Lines before `firstLine` are passed over, whatever quotes they hold. */
  constructor(
    delimiter: string,
    private readonly firstLine = 1,
  ) {
    this.#delimiter = delimiter.charCodeAt(0);
  }

  scan(text: string, isLast: boolean, records: CellRow[]): number {
    let start = 0;
    for (; this.line < this.firstLine; this.line++) {
      LINE.lastIndex = start;
      if (!LINE.test(text) || (LINE.lastIndex === text.length && !isLast)) return start;
      start = LINE.lastIndex;
    }
    while (start < text.length) {
      const record: CellRow = { line: this.line, cells: [] };
      const end = this.#record(text, start, isLast, record);
      if (end === UNFINISHED) break;
      records.push(record);
      this.line += 1 + this.#lineEnds;
      start = end;
    }
    return start;
  }

  #record(text: string, at: number, isLast: boolean, record: CellRow): number {
    this.#lineEnds = 0;
    for (; ; at++) {
      at = this.#skipPadding(text, at);
      const isQuoted = text.charCodeAt(at) === QUOTE;
      at = isQuoted ? this.#quoted(text, at, isLast, record) : this.#bare(text, at, record);
      if (at === UNFINISHED) return UNFINISHED;
      if (at === text.length) return isLast ? at : UNFINISHED;
      const code = text.charCodeAt(at);
      if (code === this.#delimiter) continue;
      if (code === CR && at + 1 === text.length && !isLast) return UNFINISHED;
      return at + (code === CR && text.charCodeAt(at + 1) === LF ? 2 : 1);
    }
  }

  #skipPadding(text: string, at: number): number {
    for (; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if ((code !== SPACE && code !== TAB) || code === this.#delimiter) break;
    }
    return at;
  }

  #endOfCell(text: string, at: number): number {
    for (const delimiter = this.#delimiter; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (code === delimiter || code === LF || code === CR) break;
    }
    return at;
  }

  #bare(text: string, start: number, { cells }: CellRow): number {
    const end = this.#endOfCell(text, start);
    cells.push(text.slice(start, end).trim() || null);
    return end;
  }

  #quoted(text: string, start: number, isLast: boolean, record: CellRow): number {
    let close = text.indexOf('"', start + 1);
    while (close >= 0 && text.charCodeAt(close + 1) === QUOTE) close = text.indexOf('"', close + 2);
    const line = record.line + this.#lineEnds;
    if (close < 0) {
      if (!isLast) return UNFINISHED;
      throw atLine(
        line,
        `the quote before ${show(text.slice(start + 1, start + 30))} is never closed.`,
      );
    }
    const inner = text.slice(start + 1, close);
    const end = this.#endOfCell(text, close + 1);
    const lineEnds = countLineEnds(inner);
    if (end > close + 1 && text.slice(close + 1, end).trim() !== '') {
      // Tab-separated files seldom quote, so there `"Best" of all` is just what it says.
      if (this.#delimiter === TAB && lineEnds === 0 && !inner.includes('\t')) {
        return this.#bare(text, start, record);
      }
      if (end === text.length && !isLast) return UNFINISHED;
      throw atLine(
        line,
        `${show(text.slice(start, end))} goes on after its closing quote. Inside quotes, write a ` +
          'quote twice.',
      );
    }
    this.#lineEnds += lineEnds;
    record.cells.push(new Quoted(inner.includes('"') ? inner.replaceAll('""', '"') : inner));
    return end;
  }
}
