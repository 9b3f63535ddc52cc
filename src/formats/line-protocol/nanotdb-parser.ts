/** NanoTDB's lines: `database/metric value [time]`. A metric is a table with the column `value`. */
import { show } from '../../store/error.js';
import { readInteger, readLoose } from '../points/numbers.js';
import { readDateTime, scaleTime, TIME_RANGE } from '../points/precision.js';
import { LineParser, NEWLINE, type ParserOptions } from './line-parser.js';

const FORM = 'A line must read: database/metric value [time].';

export class NanoTdbParser extends LineParser {
  readonly #value = this.point.nextCell();

  constructor(options: ParserOptions = {}) {
    super(options, true);
    this.#value.name = 'value';
  }

  protected readLine(bytes: Buffer, start: number): number {
    const end = bytes.indexOf(NEWLINE, start);
    const text = bytes.toString('utf8', start, end).trim();
    if (!this.isUtf8(bytes, start, end)) this.#refuse('The line is not valid UTF-8.');
    else if (text !== '') this.#readPoint(text.split(/[ \t]+/, 4));
    return end + 1;
  }

  #readPoint(words: string[]): void {
    const { collector, line } = this;
    const [path, value] = words;
    const slash = path.indexOf('/');
    const cause =
      slash < 0 || words.length < 2 || words.length > 3
        ? FORM
        : (this.#readValue(value) ?? this.#readTime(words.at(2)));
    if (cause !== undefined) {
      this.#refuse(cause);
      return;
    }
    const table = collector.table(line, path.slice(slash + 1), path.slice(0, slash));
    this.#value.column = table?.recent[0];
    if (table) collector.add(line, table, this.point);
  }

  #refuse(cause: string): void {
    this.collector.bad.add(this.line, () => cause);
  }

  /** Returns the fault, if there is one. */
  #readValue(text: string): string | undefined {
    const bytes = Buffer.from(text);
    const outcome = text.endsWith('i')
      ? readInteger(bytes, 0, bytes.length - 1, 'int64', this.#value)
      : readLoose(bytes, 0, bytes.length, this.#value);
    if (outcome === 'ok') return undefined;
    return `The value ${show(text)} is ${outcome === 'malformed' ? 'no number' : 'beyond 64 bits'}.`;
  }

  /** Returns the fault, if there is one. */
  #readTime(text: string | undefined): string | undefined {
    const { time } = this.point;
    if (text === undefined) {
      this.useNow();
      return undefined;
    }
    const bytes = Buffer.from(text);
    const outcome = readInteger(bytes, 0, bytes.length, 'int64', time);
    if (outcome === 'ok' && scaleTime(time, this.unit)) return undefined;
    if (outcome === 'malformed') return readDateTime(text, time);
    return `The time ${show(text)} is ${TIME_RANGE}.`;
  }
}
