/**
 * Line protocol: `measurement[,tag=value…] field=value[,field=value…] [time]`.
 *
 * A line most likely has the names of the last one of its table, so those are tried first, byte
 * against byte. Only a name that comes as a surprise is made into a string and looked up.
 */
import { show } from '../../store/error.js';
import type { Cell, Role } from '../points/cell.js';
import { MAX_CELLS, type TableBuilder } from '../points/collector.js';
import { type Outcome, readFloat, readInteger } from '../points/numbers.js';
import { scaleTime, TIME_RANGE } from '../points/precision.js';
import {
  afterLineEnd,
  isLineEnd,
  LineParser,
  NEWLINE,
  type ParserOptions,
  skipSpaces,
  SPACE,
  UNFINISHED,
} from './line-parser.js';
import {
  BACKSLASH,
  closingQuote,
  COMMA,
  endsValue,
  EQUALS,
  includes,
  MEASUREMENT,
  plainEnd,
  QUOTE,
  skipSpelling,
  spell,
  STRING_ESCAPES,
  textOf,
  tokenEnd,
  unescape,
  valueEnd,
  WORD,
} from './tokens.js';

/** What a step returns in place of the position after it, once it has noted the fault. */
const FAULT = -2;
const [NINE, LETTER_I, LETTER_U] = Buffer.from('9iu');
const TRUES = ['t', 'true', 'T', 'True', 'TRUE'].map((word) => spell(word, WORD));
const FALSES = ['f', 'false', 'F', 'False', 'FALSE'].map((word) => spell(word, WORD));
const SHOWN_BYTES = 60;

/** `name` is that of the tag or field, and `rest` is the line from the fault on. Both are quoted. */
type Cause = (name: string, rest: string) => string;

const CAUSES = {
  measurement: (_, rest) => `A line starts with a measurement, not ${rest}.`,
  name: (_, rest) => `The name of a tag or field is missing before ${rest}.`,
  equals: (name, rest) => `${name} must be followed by = and a value, not ${rest}.`,
  tagValue: (name) => `The tag ${name} has no value. Give it one, or leave it out.`,
  stray: (_, rest) => `A comma or a space must come before ${rest}. Escape an = with a backslash.`,
  noFields: () => 'The line has no field. It must read: measurement,tag=a field=1 time.',
  tooMany: () => `The line has more than ${MAX_CELLS} tags and fields.`,
  unclosed: (name) => `The string of the field ${name} has no closing quote, or has a bare one.`,
  malformed: (name, rest) =>
    `The field ${name} has no valid value at ${rest}. Write 1.5, 1i, 1u, true or "text".`,
  'out of range': (name, rest) => `The number of the field ${name} is beyond 64 bits: ${rest}.`,
  time: (_, rest) => `Only a time, as an integer, may follow the fields, not ${rest}.`,
  timeRange: (_, rest) => `The time ${rest} is ${TIME_RANGE}. Check the precision.`,
  utf8: () => 'The line is not valid UTF-8.',
} satisfies Record<string, Cause>;

export class LineProtocolParser extends LineParser {
  /** That of this line, once its measurement is read. Undefined for one that is new. */
  #table: TableBuilder | undefined;
  #tableName = '';
  #cause: Cause = CAUSES.measurement;
  #faultAt = 0;
  /** Whether a string of this line has a newline in it. */
  #spansLines = false;

  constructor(options: ParserOptions = {}) {
    super(options, false);
  }

  protected readLine(bytes: Buffer, start: number): number {
    const { collector, point, line } = this;
    const end = this.#readPoint(bytes, start);
    if (end === UNFINISHED) return end;
    if (end === FAULT) return this.#refuse(bytes, start);
    if (this.isUtf8(bytes, start, end)) {
      this.#table ??= collector.table(line, this.#tableName);
      if (this.#table) collector.add(line, this.#table, point);
    } else collector.bad.add(line, CAUSES.utf8);
    if (this.#spansLines) this.line += countNewlines(bytes, start, end - 1);
    return end;
  }

  #readPoint(bytes: Buffer, start: number): number {
    this.#spansLines = false;
    this.point.length = 0;
    let at = this.#readMeasurement(bytes, start);
    while (at >= 0 && bytes[at] === COMMA) at = this.#readTag(bytes, at + 1);
    if (at < 0) return at;
    const fields = skipSpaces(bytes, at);
    if (isLineEnd(bytes, fields)) return this.#fail(fields, CAUSES.noFields);
    if (fields === at) return this.#fail(at, CAUSES.stray);
    at = this.#readField(bytes, fields);
    while (at >= 0 && bytes[at] === COMMA) at = this.#readField(bytes, at + 1);
    return at < 0 ? at : this.#readTime(bytes, skipSpaces(bytes, at));
  }

  #readMeasurement(bytes: Buffer, start: number): number {
    const last = this.#table;
    if (last) {
      const end = skipSpelling(bytes, start, (last.spelling ??= spell(last.name, MEASUREMENT)));
      if (end > start && (bytes[end] === COMMA || bytes[end] === SPACE)) return end;
    }
    const end = tokenEnd(bytes, start, MEASUREMENT);
    if (end === start) return this.#fail(start, CAUSES.measurement);
    if (isLineEnd(bytes, end)) return this.#fail(end, CAUSES.noFields);
    this.#tableName = textOf(bytes, start, end, MEASUREMENT);
    this.#table = this.collector.find(this.#tableName);
    return end;
  }

  /** Takes a cell for the name, and returns where its value starts. */
  #readName(bytes: Buffer, start: number, role: Role): number {
    const { point } = this;
    if (point.length === MAX_CELLS) return this.#fail(start, CAUSES.tooMany);
    const likely = this.#table?.recent[point.length];
    const cell = point.nextCell();
    cell.role = role;
    if (likely) {
      const end = skipSpelling(bytes, start, (likely.spelling ??= spell(likely.name, WORD)));
      if (end > start && bytes[end] === EQUALS) {
        cell.column = likely;
        cell.name = likely.name;
        return end + 1;
      }
    }
    const end = tokenEnd(bytes, start, WORD);
    if (end === start) return this.#fail(start, CAUSES.name);
    cell.column = undefined;
    cell.name = textOf(bytes, start, end, WORD);
    return bytes[end] === EQUALS ? end + 1 : this.#fail(end, CAUSES.equals);
  }

  get #cell(): Cell {
    return this.point.cells[this.point.length - 1];
  }

  #readTag(bytes: Buffer, at: number): number {
    const start = this.#readName(bytes, at, 'tag');
    if (start < 0) return start;
    let end = plainEnd(bytes, start, WORD.plain);
    if (bytes[end] === BACKSLASH) {
      end = tokenEnd(bytes, end, WORD);
      const text = unescape(bytes, start, end, WORD.escapes);
      this.#cell.setBytes('utf8', text, 0, text.length);
    } else this.#cell.setBytes('utf8', bytes, start, end);
    return end > start ? end : this.#fail(start, CAUSES.tagValue);
  }

  #readField(bytes: Buffer, at: number): number {
    const start = this.#readName(bytes, at, 'field');
    if (start < 0) return start;
    if (bytes[start] === QUOTE) return this.#readString(bytes, start + 1);
    const end = valueEnd(bytes, start);
    const outcome = readScalar(bytes, start, end, this.#cell);
    if (outcome !== 'ok') return this.#fail(start, CAUSES[outcome]);
    return endsValue(bytes, end) ? end : this.#fail(start, CAUSES.malformed);
  }

  #readString(bytes: Buffer, start: number): number {
    const end = closingQuote(bytes, start);
    if (end < 0 && !this.hasEnded) return UNFINISHED;
    if (end < 0 || !endsValue(bytes, end + 1)) return this.#fail(start, CAUSES.unclosed);
    this.#spansLines ||= includes(bytes, start, end, NEWLINE);
    if (includes(bytes, start, end, BACKSLASH)) {
      const text = unescape(bytes, start, end, STRING_ESCAPES);
      this.#cell.setBytes('utf8', text, 0, text.length);
    } else this.#cell.setBytes('utf8', bytes, start, end);
    return end + 1;
  }

  #readTime(bytes: Buffer, start: number): number {
    if (isLineEnd(bytes, start)) {
      this.useNow();
      return afterLineEnd(bytes, start);
    }
    const { time } = this.point;
    const end = valueEnd(bytes, start);
    const outcome = readInteger(bytes, start, end, 'int64', time);
    const lineEnd = skipSpaces(bytes, end);
    if (outcome === 'malformed' || !isLineEnd(bytes, lineEnd))
      return this.#fail(start, CAUSES.time);
    if (outcome !== 'ok' || !scaleTime(time, this.unit)) return this.#fail(start, CAUSES.timeRange);
    return afterLineEnd(bytes, lineEnd);
  }

  #fail(at: number, cause: Cause): number {
    this.#faultAt = at;
    this.#cause = cause;
    return FAULT;
  }

  #refuse(bytes: Buffer, start: number): number {
    const end = this.#endOfBadLine(bytes);
    if (end === UNFINISHED) return end;
    const { line, point } = this;
    this.line += countNewlines(bytes, start, end - 1);
    this.collector.bad.add(line, () => {
      const name = point.length > 0 ? show(this.#cell.name) : '';
      const cause = this.#cause(name, showRest(bytes, this.#faultAt));
      return this.line === line ? cause : `${cause} With its strings it ends in line ${this.line}.`;
    });
    return end;
  }

  /**
   * A whole string is passed over, or the lines in it would be read as points. A quote that is not
   * closed as a string's is counts for nothing, or it would take good lines along.
   */
  #endOfBadLine(bytes: Buffer): number {
    let isAmongFields = this.point.length > 0 && this.#cell.role === 'field';
    let at = this.#faultAt;
    for (; bytes[at] !== NEWLINE; at++) {
      if (bytes[at] === BACKSLASH && WORD.escapes[bytes[at + 1]]) at++;
      else if (bytes[at] === SPACE) isAmongFields = true;
      else if (isAmongFields && bytes[at] === EQUALS && bytes[at + 1] === QUOTE) {
        const end = closingQuote(bytes, at + 2);
        if (end < 0 && !this.hasEnded) return UNFINISHED;
        if (end >= 0 && endsValue(bytes, end + 1)) at = end;
      }
    }
    return at + 1;
  }
}

function readScalar(bytes: Buffer, start: number, end: number, cell: Cell): Outcome {
  if (bytes[start] > NINE) return readBool(bytes, start, end, cell);
  const suffix = bytes[end - 1];
  if (suffix === LETTER_I) return readInteger(bytes, start, end - 1, 'int64', cell);
  if (suffix === LETTER_U) return readInteger(bytes, start, end - 1, 'uint64', cell);
  return readFloat(bytes, start, end, cell);
}

function readBool(bytes: Buffer, start: number, end: number, cell: Cell): Outcome {
  const isTrue = isOneOf(TRUES, bytes, start, end);
  cell.setBool(isTrue);
  return isTrue || isOneOf(FALSES, bytes, start, end) ? 'ok' : 'malformed';
}

function isOneOf(words: Uint8Array[], bytes: Buffer, start: number, end: number): boolean {
  for (const word of words) if (skipSpelling(bytes, start, word) === end) return true;
  return false;
}

function countNewlines(bytes: Buffer, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; at++) if (bytes[at] === NEWLINE) count++;
  return count;
}

function showRest(bytes: Buffer, start: number): string {
  let end = start;
  while (!isLineEnd(bytes, end) && end < start + SHOWN_BYTES) end++;
  if (end === start) return 'the end of the line';
  return show(bytes.toString('utf8', start, end) + (isLineEnd(bytes, end) ? '' : '…'));
}
