/** Dates and times as people write them. */
import { MS_PER_DAY } from '../../arrow/calendar.js';
import type { DateOrder } from '../reading.js';

export interface Clock {
  /** Since midnight. */
  nanoseconds: number;
  /** Seconds east of UTC, if the text names a zone. */
  offset: number | undefined;
}

export interface Moment {
  /** Since 1970. */
  days: number;
  clock: Clock | undefined;
  /** Set if the order of day, month and year is not in the text. */
  doubt?: 'order' | 'dotted' | 'short year';
}

export const DATE_ORDERS: readonly DateOrder[] = ['dmy', 'mdy', 'ymd'];

const MAX_LENGTH = 80;
const ISO = /^(\d{4})-(\d\d)-(\d\d)(?:[Tt ](.+))?$/;
const REST = String.raw`(?:(?:[Tt_:]|,? +(?:at |- )?)(.+))?$`;
const NUMERIC = new RegExp(String.raw`^(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?${REST}`);
const CJK = /^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일] ?(.+)?$/;
const COMPACT =
  /^((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)?(\d\d(?:\.\d+)?)?(Z|[+-]\d{4})?)?$/;
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +/i;
const DAY_FIRST = new RegExp(
  String.raw`^(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(\p{L}{3,})\.?,?[-/ ]?(\d{4}|\d\d)${REST}`,
  'u',
);
const MONTH_FIRST = new RegExp(
  String.raw`^(\p{L}{3,})\.?[- ]+(\d\d?)(?:st|nd|rd|th)?,?[- ](\d{4})${REST}`,
  'u',
);
/** As `date` prints it, with the year last. */
const YEAR_LAST = /^(\p{L}{3}) +(\d\d?) (\d\d:.+) (\d{4})$/u;
const CLOCK = /^(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{1,9})0*)?)?(?:\s?([ap])\.?m\.?)? ?(.+)?$/i;
const OFFSET = /^(?:UTC|GMT)?([+-])(\d\d?)(?::?([0-5]\d))?(?: ?(?:\(.*\)|\[.*\]|[A-Z]{3,5}))?$/;
/** Hours east. Names such as CST and IST stand for several zones, and are left out. */
const ZONES = new Map(
  Object.entries({
    Z: 0,
    UTC: 0,
    GMT: 0,
    WET: 0,
    WEST: 1,
    CET: 1,
    CEST: 2,
    EET: 2,
    EEST: 3,
    JST: 9,
  }),
);
const LANGUAGES = ['en', 'de', 'fr', 'es', 'it', 'nl', 'pt'];

let months: Map<string, number> | undefined;

function monthOf(name: string): number {
  months ??= new Map(
    LANGUAGES.flatMap((language) =>
      (['long', 'short'] as const).flatMap((month) => {
        const format = new Intl.DateTimeFormat(language, { month, timeZone: 'UTC' });
        return Array.from({ length: 12 }, (_, at): [string, number] => [
          format.format(Date.UTC(2000, at)).toLowerCase().replace('.', ''),
          at + 1,
        ]);
      }),
    ),
  );
  return months.get(name.toLowerCase()) ?? NaN;
}

/** Seconds east of UTC, or NaN. */
export function parseOffset(text: string): number {
  const hours = ZONES.get(text.toUpperCase());
  if (hours !== undefined) return hours * 3600;
  const match = OFFSET.exec(text);
  if (!match || Number(match[2]) > 23) return NaN;
  const [, sign, whole, minutes = '0'] = match;
  return Number(`${sign}1`) * (Number(whole) * 3600 + Number(minutes) * 60);
}

export function parseClock(text: string): Clock | undefined {
  const match = text.length <= MAX_LENGTH && CLOCK.exec(text);
  if (!match) return undefined;
  const [, hourText, minutes, seconds = '0', fraction = '', half = '', zone = ''] = match;
  let hours = Number(hourText);
  if (half !== '') hours = hours > 12 ? NaN : (hours % 12) + (half.toLowerCase() === 'p' ? 12 : 0);
  const whole = hours * 3600 + Number(minutes) * 60 + Number(seconds);
  const nanoseconds = whole * 1e9 + Number(fraction) * 10 ** (9 - fraction.length);
  const offset = zone === '' ? undefined : zone === 'Z' ? 0 : parseOffset(zone);
  // 24:00 ends a day.
  const isValid = nanoseconds <= 86_400e9 && Number(minutes) < 60 && Number(seconds) < 60;
  return isValid && !Number.isNaN(offset) ? { nanoseconds, offset } : undefined;
}

function momentOf(
  yearText: string,
  month: number,
  day: number,
  rest: string | undefined,
  doubt?: Moment['doubt'],
): Moment | undefined {
  let year = Number(yearText);
  // As POSIX has it: 69 is 1969, and 68 is 2068.
  if (yearText.length === 2) year += year < 69 ? 2000 : 1900;
  else if (yearText.length !== 4) return undefined;
  // Date takes the years below 100 for the 1900s. The calendar repeats every 400.
  const start = Date.UTC(year + 400, month - 1, day);
  const isDate =
    month >= 1 && month <= 12 && day >= 1 && (day <= 28 || start < Date.UTC(year + 400, month));
  const clock = rest === undefined ? undefined : parseClock(rest);
  if (!isDate || (rest !== undefined && !clock)) return undefined;
  return { days: start / MS_PER_DAY - 146_097, clock, doubt };
}

function numericMoment(match: RegExpExecArray, order: DateOrder): Moment | undefined {
  const [, first, separator, second, third, rest] = match;
  if (first.length === 4) return momentOf(first, Number(second), Number(third), rest);
  if (first.length === 3) return undefined;
  const doubt = third.length < 4 ? 'short year' : separator === '.' ? 'dotted' : 'order';
  if (order === 'dmy') return momentOf(third, Number(second), Number(first), rest, doubt);
  if (order === 'mdy') return momentOf(third, Number(first), Number(second), rest, doubt);
  return third.length > 2 ? undefined : momentOf(first, Number(second), Number(third), rest, doubt);
}

function namedMoment(text: string): Moment | undefined {
  let match = DAY_FIRST.exec(text);
  if (match) return momentOf(match[3], monthOf(match[2]), Number(match[1]), match[4]);
  match = MONTH_FIRST.exec(text);
  if (match) return momentOf(match[3], monthOf(match[1]), Number(match[2]), match[4]);
  match = YEAR_LAST.exec(text);
  return match ? momentOf(match[4], monthOf(match[1]), Number(match[2]), match[3]) : undefined;
}

/** Digits alone, such as 20260304, are a date only if they are `wanted` as one. */
export function parseMoment(text: string, order: DateOrder, wanted = false): Moment | undefined {
  if (text.length > MAX_LENGTH) return undefined;
  let match = ISO.exec(text) ?? CJK.exec(text);
  const moment = match && momentOf(match[1], Number(match[2]), Number(match[3]), match[4]);
  if (moment) return moment;
  const bare = text.replace(WEEKDAY, '');
  if ((match = NUMERIC.exec(bare))) return numericMoment(match, order);
  if (!(match = COMPACT.exec(bare))) return namedMoment(bare);
  const [, year, month, day, hours = '', minutes = '00', seconds = '00', zone = ''] = match;
  if (!wanted && !bare.includes('T')) return undefined;
  const rest = hours === '' ? undefined : `${hours}:${minutes}:${seconds}${zone}`;
  return momentOf(year, Number(month), Number(day), rest);
}

export function looksLikeDate(text: string): boolean {
  return DATE_ORDERS.some((order) => parseMoment(text, order));
}

const DURATION =
  /^(-)?P(?:(\d{1,9})D)?(?:T(?:(\d{1,9})H)?(?:(\d{1,12})M)?(?:(\d{1,15})(?:\.(\d{1,6})0*)?S)?)?$/;

/** ISO 8601 without months or years, as nanoseconds. */
export function parseIsoDuration(text: string): bigint | undefined {
  const match = DURATION.exec(text);
  if (!match || !/\d/.test(text)) return undefined;
  const [, sign = '', days = '0', hours = '0', minutes = '0', seconds = '0', fraction = ''] = match;
  const whole =
    ((BigInt(days) * 24n + BigInt(hours)) * 60n + BigInt(minutes)) * 60n + BigInt(seconds);
  return BigInt(`${sign}${whole}${fraction.padEnd(9, '0')}`);
}
