/**
 * Splits JSON into its top-level objects: one on each line, spread over many, or in one long list.
 * Numbers stay the text that they were, and Python's bare `NaN` and `Infinity` are taken.
 */
import { show } from '../store/error.js';
import { atLine, nameKey, type TextSource } from './reading.js';
import { countLineEnds } from './text/decoding.js';
import { type Scanner, scanText } from './text/scanning.js';
import { type Cell, type CellRow, type CellSource, Quoted } from './values/cells.js';

const MAX_DEPTH = 64;
/** Far above a table's limit. It stops objects whose keys are data from filling memory. */
const MAX_KEYS = 65_536;
const WORD = /[\w.+-]*/y;
const LITERAL = /^(?:-?(?:(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|Infinity)|NaN|true|false)$/;
/** White space, JSON-seq's separator, a comment or a code fence. */
const FILLER = /[\s\x1e]+|(?:\/\/|#|```)[^\r\n]*/y; // eslint-disable-line no-control-regex
const [QUOTE, BACKSLASH] = [34, 92];

/** The text is not JSON at `at`. If that is its end, more text may yet mend it. */
class Fault extends Error {
  constructor(
    readonly at: number,
    expected: string,
  ) {
    super(expected);
  }
}

class Parser {
  constructor(
    private readonly text: string,
    public at: number,
  ) {}

  value(depth = 0): Cell {
    const next = this.peek();
    if (next === '"') return new Quoted(this.#string());
    if (next !== '{' && next !== '[') return this.#literal();
    if (depth > MAX_DEPTH) throw new Fault(this.at, `nesting at most ${MAX_DEPTH} deep`);
    this.at++;
    return next === '{' ? this.#object(depth + 1) : this.#list(depth + 1);
  }

  peek(): string {
    while (this.at < this.text.length && this.text.charCodeAt(this.at) <= 32) this.at++;
    return this.text.charAt(this.at);
  }

  #object(depth: number): Map<string, Cell> {
    const members = new Map<string, Cell>();
    while (this.peek() !== '}') {
      const start = this.at;
      if (this.peek() !== '"') throw new Fault(start, 'a key in double quotes');
      const key = this.#string();
      if (members.has(key)) throw new Fault(start, 'each key only once');
      if (this.peek() !== ':') throw new Fault(this.at, 'a colon');
      this.at++;
      members.set(key, this.value(depth));
      this.#separator('}');
    }
    this.at++;
    return members;
  }

  #list(depth: number): Cell[] {
    const items: Cell[] = [];
    while (this.peek() !== ']') {
      items.push(this.value(depth));
      this.#separator(']');
    }
    this.at++;
    return items;
  }

  #separator(closer: string): void {
    const next = this.peek();
    if (next === ',') this.at++;
    else if (next !== closer) throw new Fault(this.at, `a comma or ${closer}`);
  }

  #literal(): Cell {
    const start = (WORD.lastIndex = this.at);
    WORD.test(this.text);
    const word = this.text.slice(start, (this.at = WORD.lastIndex));
    if (word === 'null') return null;
    if (LITERAL.test(word)) return word;
    throw new Fault(this.at === this.text.length ? this.at : start, 'a value');
  }

  #string(): string {
    const { text, at: start } = this;
    let [end, isPlain] = [start + 1, true];
    for (let code; end < text.length && (code = text.charCodeAt(end)) !== QUOTE; end++) {
      if (code === 10 || code === 13) throw new Fault(start, 'a closing quote on the same line');
      if (code === BACKSLASH) [end, isPlain] = [end + 1, false];
    }
    if (end >= text.length) throw new Fault(text.length, 'a closing quote');
    this.at = end + 1;
    if (isPlain) return text.slice(start + 1, end);
    try {
      const string = JSON.parse(text.slice(start, this.at)) as string;
      if (string.isWellFormed()) return string;
    } catch {
      // The fault below covers this too.
    }
    throw new Fault(start, 'a string with valid escapes');
  }
}

/** Undefined unless the text is one JSON value. */
export function parseJsonCell(text: string): Cell | undefined {
  try {
    const parser = new Parser(text, 0);
    const cell = parser.value();
    return parser.peek() === '' ? cell : undefined;
  } catch (error) {
    if (error instanceof Fault) return undefined;
    throw error;
  }
}

interface JsonRecord {
  line: number;
  members: Map<string, Cell>;
}

class JsonScanner implements Scanner<JsonRecord> {
  line = 1;
  #isInList = false;

  scan(text: string, isLast: boolean, records: JsonRecord[]): number {
    let start = 0;
    try {
      while (start < text.length) {
        const end = this.#step(text, start, isLast, records);
        if (end === start) break;
        this.line += countLineEnds(text.slice(start, end));
        start = end;
      }
      if (isLast && this.#isInList) throw new Fault(text.length, 'the ] that ends the list');
    } catch (error) {
      if (!(error instanceof Fault)) throw error;
      const { at, message } = error;
      if (at >= text.length && !isLast) return start;
      const found =
        at < text.length ? show(text.slice(at, at + 30).split(/[\r\n]/)[0]) : 'the end of the file';
      const line = this.line + (at < text.length ? countLineEnds(text.slice(start, at)) : 0);
      throw atLine(line, `JSON needs ${message} here, not ${found}.`);
    }
    return start;
  }

  #step(text: string, start: number, isLast: boolean, records: JsonRecord[]): number {
    const next = text[start];
    if (next === '{') {
      const parser = new Parser(text, start);
      records.push({ line: this.line, members: parser.value() as Map<string, Cell> });
      return parser.at;
    }
    if (next === (this.#isInList ? ']' : '[')) this.#isInList = !this.#isInList;
    else if (next !== ',') {
      FILLER.lastIndex = start;
      const end = FILLER.test(text) ? FILLER.lastIndex : start;
      // Half of a comment, or of a CRLF, waits for the rest, and so does enough to show in a message.
      if (!isLast && (end === text.length || (end === start && text.length < start + 30)))
        return start;
      if (end > start) return end;
      throw new Fault(start, 'an object for each row');
    }
    return start + 1;
  }
}

/** Keys that differ only in letter case are one column, under the first spelling. */
export function openJson(text: TextSource): CellSource {
  const names: string[] = [];
  const [bySpelling, byKey] = [new Map<string, number>(), new Map<string, number>()];

  function numberOf(name: string, line: number): number {
    let number = bySpelling.get(name);
    if (number !== undefined) return number;
    if (bySpelling.size === MAX_KEYS) throw atLine(line, `there are more than ${MAX_KEYS} keys.`);
    number = byKey.get(nameKey(name)) ?? names.push(name) - 1;
    byKey.set(nameKey(name), number);
    bySpelling.set(name, number);
    return number;
  }

  function rowOf({ line, members }: JsonRecord): CellRow {
    const cells: CellRow['cells'] = [];
    for (const [name, cell] of members) {
      const number = numberOf(name, line);
      if (cells[number] !== undefined) {
        throw atLine(line, `two keys differ from ${show(name)} only in letter case. Rename one.`);
      }
      cells[number] = cell;
    }
    return { line, cells };
  }

  async function* rows(): AsyncGenerator<CellRow[], void> {
    for await (const records of scanText(text(), new JsonScanner())) yield records.map(rowOf);
  }

  return { names, prefersPoint: true, isJson: true, rows };
}
