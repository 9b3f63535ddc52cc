/** Reads one value, once its column's type and spelling are known. Undefined means that it is none. */
import { MS_PER_DAY, parseDate } from '../../arrow/calendar.js';
import { fitsPrecision, formatFloat, parseDecimal } from '../../arrow/decimals.js';
import { fitsInt64 } from '../../arrow/scalars.js';
import { WIDTHS } from '../../arrow/types.js';

import { parseBoolean } from './cells.js';
import { type Moment, parseClock, parseIsoDuration, parseMoment } from './moments.js';
import { outgrowsDouble, plainNumber } from './numerals.js';
import { plainEpoch } from './time-survey.js';
import { Unreadable } from './unreadable.js';
import type { Reading } from './verdicts.js';
import type { Zone } from './zone.js';

const UNIT_DIGITS = { s: 9, ms: 6, us: 3, ns: 0 };
const EXCEL_DAYS_TO_1970 = 25_569;
const FLAGS = new Map(Object.entries({ 1: true, t: true, y: true, yes: true, on: true }));
for (const word of ['0', 'f', 'n', 'no', 'off']) FLAGS.set(word, false);

export function readBoolean(text: string): boolean | undefined {
  return parseBoolean(text) ?? FLAGS.get(text.toLowerCase());
}

export function readFloat(text: string, { type, mark = '.' }: Reading): number | undefined {
  const plain = plainNumber(text, mark);
  if (plain === undefined || (!plain.includes('.') && outgrowsDouble(plain))) return undefined;
  const value = Number(plain);
  if (type.kind === 'float64' || !Number.isFinite(value)) return value;
  const single = Math.fround(value);
  return single === value || Number(formatFloat(single, 'float32')) === value ? single : undefined;
}

export function readBinary(text: string): Uint8Array | undefined {
  const bytes = Buffer.from(text, 'base64');
  return bytes.toString('base64') === text ? bytes : undefined;
}

function instantOf({ days, clock }: Moment, zone: Zone): bigint {
  const nanoseconds = clock?.nanoseconds ?? 0;
  const midnight = days * 86_400;
  const offset = clock?.offset ?? zone.offsetOfLocal(midnight + Math.floor(nanoseconds / 1e9));
  return BigInt(midnight - offset) * 1_000_000_000n + BigInt(nanoseconds);
}

/** A time of day may follow, from a column of its own. */
function readSerial(text: string): Moment | undefined {
  const [, count = text, rest = ''] = /^(\d+) (.+)$/.exec(text) ?? [];
  const serial = Number(plainEpoch(count));
  // Before March 1900, spreadsheets count a leap day that never was.
  if (!(serial >= 61 && serial < 1e6)) return undefined;
  // A fraction of a day is good to a millisecond.
  const nanoseconds = Math.round((serial % 1) * MS_PER_DAY) * 1e6;
  const clock = rest === '' ? { nanoseconds, offset: undefined } : parseClock(rest);
  return clock && { days: Math.floor(serial) - EXCEL_DAYS_TO_1970, clock };
}

function readInstant(
  text: string,
  { order = 'ymd', unit }: Reading,
  zone: Zone,
): bigint | undefined {
  if (unit && unit !== 'excel') return parseDecimal(plainEpoch(text) ?? '', UNIT_DIGITS[unit]);
  const moment = unit ? readSerial(text) : parseMoment(text, order, true);
  return moment && instantOf(moment, zone);
}

function readTimestamp(text: string, reading: Reading, zone: Zone): bigint | undefined {
  const time = readInstant(text, reading, zone);
  if (time === undefined || fitsInt64(time)) return time;
  throw new Unreadable(
    'is outside the years 1677 to 2262. Use --null for it, or --type for its column.',
  );
}

function readWhole(text: string, { type, mark = '.' }: Reading): bigint | undefined {
  const plain = plainNumber(text, mark);
  if (plain === undefined) return undefined;
  if (type.kind === 'decimal') {
    const digits = parseDecimal(plain, type.scale);
    return digits !== undefined && fitsPrecision(digits, type.precision) ? digits : undefined;
  }
  const value = /^-?\d+$/.test(plain) ? BigInt(plain) : parseDecimal(plain, 0);
  if (value === undefined) return undefined;
  const bits = 8 * WIDTHS[type.kind as keyof typeof WIDTHS];
  const wrapped = type.kind.startsWith('u')
    ? BigInt.asUintN(bits, value)
    : BigInt.asIntN(bits, value);
  return wrapped === value ? value : undefined;
}

/** For every type that is stored as an integer. */
export function readInteger(text: string, reading: Reading, zone: Zone): bigint | undefined {
  switch (reading.type.kind) {
    case 'timestamp':
      return readTimestamp(text, reading, zone);
    case 'date': {
      const moment = parseMoment(text, reading.order ?? 'ymd', true);
      const days = moment && !moment.clock?.nanoseconds ? moment.days : parseDate(text);
      return days === undefined ? undefined : BigInt(days);
    }
    case 'time': {
      const { nanoseconds = NaN, offset } = parseClock(text) ?? {};
      const isExact = offset === undefined && nanoseconds % 1000 === 0;
      return isExact ? BigInt(nanoseconds / 1000) : undefined;
    }
    case 'duration': {
      const duration = parseIsoDuration(text);
      return duration !== undefined && fitsInt64(duration) ? duration : undefined;
    }
    default:
      return readWhole(text, reading);
  }
}
