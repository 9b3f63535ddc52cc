/** Numbers as people write them, and what a whole column of them shows. */
import { MAX_PRECISION } from '../../arrow/decimals.js';
import type { DataType } from '../../arrow/types.js';
import type { DecimalMark, Sample } from '../reading.js';

const PLAIN = /^-?\d+(?:\.\d+)?$/;
const SMALL_INTEGER = /^-?(?:0|[1-9]\d{0,14})$/;
const NOT_FINITE = /^[+-]?(?:(nan)|inf|infinity|∞)$/i;
const MAX_LENGTH = 400;

function grammar(mark: string, group: string): RegExp {
  // In thousands, or as in India in lakhs and crores.
  const grouped = String.raw`[1-9]\d{0,2}([${group} '’])(?:(?:\d{3}\2)*|(?:\d\d\2)+(?<=,))\d{3}`;
  return new RegExp(String.raw`^(${grouped}|\d*)(?:[${mark}](\d*))?([eE][+-]?\d{1,4})?$`);
}

const GRAMMARS = { '.': grammar('.', ','), ',': grammar(',', '.') };
const IP_ADDRESS = /^(?:[12]\d\d\.){3}[012]\d\d$/;
/** Such as `007` and `+4930123456`, which would not survive as numbers. */
const CODE = /^(?:[+-]?0\d|\+\d{7,}$)/;

function withoutSign(text: string): [sign: string, rest: string] {
  if (text.startsWith('(') && text.endsWith(')')) return ['-', text.slice(1, -1)];
  if (text.endsWith('-')) return ['-', text.slice(0, -1)];
  return text.startsWith('-') ? ['-', text.slice(1)] : ['', text.replace(/^\+/, '')];
}

/** The number as JavaScript spells it, with every digit. Undefined if the text is no number. */
export function plainNumber(text: string, mark: DecimalMark): string | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  if (PLAIN.test(text) && (mark === '.' || !text.includes('.'))) return text;
  // Full-width digits and no-break spaces. NFKC would also make 10² into 102.
  const ascii = text
    .replace(/[\uff01-\uff5e\u00a0\u2009\u202f]/g, (wide) => wide.normalize('NFKC'))
    .replace(/[−–]/g, '-');
  const special = NOT_FINITE.exec(ascii);
  if (special) return special[1] ? 'NaN' : `${ascii.startsWith('-') ? '-' : ''}Infinity`;
  const [sign, rest] = withoutSign(ascii);
  const match = GRAMMARS[mark].exec(rest);
  if (!match || IP_ADDRESS.test(rest)) return undefined;
  const [, whole, , fraction = '', exponent = ''] = match;
  if (whole + fraction === '') return undefined;
  const plain = `${sign}${whole.replace(/\D/g, '') || '0'}${fraction && '.'}${fraction}${exponent}`;
  const value = Math.abs(Number(plain));
  const isInRange = value < Infinity && (value > 0 || !/[1-9]/.test(whole + fraction));
  return isInRange ? plain : undefined;
}

/** Whether a double would lose digits that were meant: of an integer, or beyond the 17 it can need. */
export function outgrowsDouble(plain: string): boolean {
  if (plain.length <= 15 || !PLAIN.test(plain)) return false;
  const value = Number(plain);
  const digits = plain.replace(/^[-0.]+|\./g, '').replace(/0+$/, '');
  if (digits.length <= 17 && Math.abs(value) <= Number.MAX_SAFE_INTEGER) return false;
  return value.toExponential().replace(/^-|\.|e.*/g, '') !== digits;
}

/** A column's numbers, if they have this decimal mark. */
class Rival {
  isWhole = true;
  isTooFine = false;
  wholeDigits = 0;
  scale = 0;
  least = 0n;
  most = 0n;

  constructor(readonly mark: DecimalMark) {}

  add(plain: string): void {
    if (!PLAIN.test(plain)) {
      [this.isWhole, this.scale] = [false, Infinity];
      return;
    }
    const point = plain.indexOf('.');
    this.wholeDigits = Math.max(this.wholeDigits, point < 0 ? plain.length : point);
    this.isTooFine ||= outgrowsDouble(plain);
    if (point >= 0) {
      this.isWhole = false;
      this.scale = Math.max(this.scale, plain.length - point - 1);
      return;
    }
    const value = BigInt(plain);
    if (value < this.least) this.least = value;
    if (value > this.most) this.most = value;
  }
}

export class NumberSurvey {
  /** The first value that the two marks read differently. */
  dispute: Sample | undefined;
  /** Whether any of those has a comma. */
  disputesComma = false;
  #rivals: Rival[];
  #smallDigits = 0;
  #hasNegative = false;

  /** A column that is wanted as numbers takes `007`. */
  constructor(
    mark: DecimalMark | undefined,
    private readonly isWanted = false,
  ) {
    this.#rivals = (mark ? [mark] : (['.', ','] as const)).map((each) => new Rival(each));
  }

  /** The decimal marks under which every value is a number. */
  get marks(): DecimalMark[] {
    return this.#rivals.map(({ mark }) => mark);
  }

  /** False once the column cannot be numbers. */
  add(text: string, line: number): boolean {
    if (SMALL_INTEGER.test(text)) {
      this.#smallDigits = Math.max(this.#smallDigits, text.length);
      this.#hasNegative ||= text.startsWith('-');
      return true;
    }
    if (!this.isWanted && CODE.test(text)) return false;
    const plains = this.#rivals.map(({ mark }) => plainNumber(text, mark));
    if (plains.includes(undefined)) this.#rivals = this.#rivals.filter((_, at) => plains[at]);
    else if (plains.length > 1 && plains[0] !== plains[1]) {
      this.dispute ??= { text, line };
      this.disputesComma ||= text.includes(',');
    }
    let at = 0;
    for (const plain of plains) if (plain !== undefined) this.#rivals[at++].add(plain);
    return this.#rivals.length > 0;
  }

  /** The plainest type that holds every value. Undefined if only text keeps all their digits. */
  type(mark: DecimalMark): DataType | undefined {
    const rival = this.#rivals.find((each) => each.mark === mark) ?? this.#rivals[0];
    const { isWhole, isTooFine, least, most, scale } = rival;
    if (isWhole && least >= -(2n ** 63n) && most < 2n ** 63n) return { kind: 'int64' };
    if (isWhole && least >= 0n && !this.#hasNegative && most < 2n ** 64n) return { kind: 'uint64' };
    if (!isWhole && !isTooFine) return { kind: 'float64' };
    const digits = Math.max(rival.wholeDigits, this.#smallDigits) + scale;
    return digits > MAX_PRECISION
      ? undefined
      : { kind: 'decimal', precision: MAX_PRECISION, scale };
  }
}
