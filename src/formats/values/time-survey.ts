/** What a whole column of times shows of how they are written. */
import type { DateOrder, EpochUnit, Sample } from '../reading.js';
import { DATE_ORDERS, type Moment, parseMoment } from './moments.js';
import { plainNumber } from './numerals.js';

/** Each unit takes the numbers that it puts between March 1973 and the year 5138. */
const UNITS: [below: number, unit: EpochUnit | undefined][] = [
  [1e8, undefined],
  [1e11, 's'],
  [1e14, 'ms'],
  [1e17, 'us'],
  [Infinity, 'ns'],
];

export class DateSurvey {
  /** The orders under which every value is a date. */
  orders: readonly DateOrder[];
  /** The first value that reads in more than one way. */
  dispute: Sample | undefined;
  doubt: Moment['doubt'];
  hasClock = false;

  constructor(
    order: DateOrder | undefined,
    private readonly isWanted: boolean,
  ) {
    this.orders = order ? [order] : DATE_ORDERS;
  }

  /** False once the column cannot be dates. */
  add(text: string, line: number): boolean {
    const first = parseMoment(text, this.orders[0], this.isWanted);
    const moment = first && !first.doubt ? first : this.#narrow(text, line);
    this.hasClock ||= moment?.clock !== undefined;
    return moment !== undefined;
  }

  #narrow(text: string, line: number): Moment | undefined {
    const moments = this.orders.map((order) => parseMoment(text, order, this.isWanted));
    const fitting = moments.filter((moment) => moment !== undefined);
    if (fitting.length === 0) return undefined;
    this.orders = this.orders.filter((_, at) => moments[at]);
    if (fitting.some(({ days }) => days !== fitting[0].days)) this.dispute ??= { text, line };
    if (this.doubt !== 'order') this.doubt = fitting[0].doubt;
    return fitting[0];
  }
}

/** A count since 1970 with one separator has a fraction, whichever the mark. */
export function plainEpoch(text: string): string | undefined {
  const plain = plainNumber(text.replace(/^(-?\d+),(?=\d+$)/, '$1.'), '.');
  return plain !== undefined && Number.isFinite(Number(plain)) ? plain : undefined;
}

export class EpochSurvey {
  unit: EpochUnit | undefined;
  /** The first value that is too small to tell its unit, or tells another than those before. */
  dispute: Sample | undefined;
  /** The first value that a spreadsheet has cut down to a few digits, such as 1.77E+12. */
  rounded: Sample | undefined;

  add(text: string, line: number): boolean {
    const plain = plainEpoch(text);
    if (plain === undefined) return false;
    const size = Math.abs(Number(plain));
    const unit = UNITS.find(([below]) => size < below)?.[1];
    if (unit === undefined || unit !== (this.unit ??= unit)) this.dispute ??= { text, line };
    if (/^\d\.\d{1,5}E\+\d\d$/.test(plain)) this.rounded ??= { text, line };
    return true;
  }
}
