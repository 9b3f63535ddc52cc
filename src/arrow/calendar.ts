/** Dates, times of day and durations as text, in ISO 8601's forms. */
import { formatDecimal } from './decimals.js';

export const MS_PER_DAY = 86_400_000;
export const US_PER_DAY = 86_400_000_000;
export const NS_PER_DAY = 86_400_000_000_000n;
/** SQL takes a date that is further from 1970, in either direction, for infinity. */
export const MAX_DAYS = 2 ** 31 - 2;

/** The calendar repeats every 400 years, which carries `Date` beyond its own range. */
const DAYS_PER_CYCLE = 146_097;
const DATE = /^(\d{4}|[+-]\d{6,7})-(\d\d)-(\d\d)$/;
const TIME_OF_DAY = /^([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d)(?:\.(\d{1,6})0*)?)?$/;

function digits(value: number, count: number): string {
  return String(value).padStart(count, '0');
}

/** A year before 0 or after 9999 has a sign and at least six digits. */
export function formatDate(days: number): string {
  if (Math.abs(days) > MAX_DAYS) return days < 0 ? '-infinity' : 'infinity';
  const cycles = Math.floor(days / DAYS_PER_CYCLE);
  const date = new Date((days - cycles * DAYS_PER_CYCLE) * MS_PER_DAY);
  const year = date.getUTCFullYear() + 400 * cycles;
  const rest = `-${digits(date.getUTCMonth() + 1, 2)}-${digits(date.getUTCDate(), 2)}`;
  if (year >= 0 && year <= 9999) return digits(year, 4) + rest;
  return (year < 0 ? '-' : '+') + digits(Math.abs(year), 6) + rest;
}

export function parseDate(text: string): number | undefined {
  const match = DATE.exec(text);
  if (!match) return undefined;
  const [year, month, day] = match.slice(1).map(Number);
  const cycles = Math.floor((year - 2000) / 400);
  const days = Date.UTC(year - 400 * cycles, month - 1, day) / MS_PER_DAY + cycles * DAYS_PER_CYCLE;
  // Date rolls 30 February over into March; printing it again shows that.
  return formatDate(days) === text ? days : undefined;
}

export function formatTimeOfDay(microseconds: number): string {
  const seconds = Math.floor(microseconds / 1e6);
  const clock = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  return `${clock.map((part) => digits(part, 2)).join(':')}.${digits(microseconds % 1e6, 6)}`;
}

/** Microseconds since midnight. */
export function parseTimeOfDay(text: string): number | undefined {
  const match = TIME_OF_DAY.exec(text);
  if (!match) return undefined;
  const [, hours, minutes, seconds = '0', fraction = ''] = match;
  const whole = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return whole * 1e6 + Number(fraction.padEnd(6, '0'));
}

/** Such as `PT36H5M0.25S`. It names no days, since a calendar's are not all of one length. */
export function formatDuration(nanoseconds: bigint): string {
  if (nanoseconds < 0n) return `-${formatDuration(-nanoseconds)}`;
  const minutes = Number(nanoseconds / 60_000_000_000n);
  const seconds = formatDecimal(nanoseconds % 60_000_000_000n, 9).replace(/\.?0+$/, '');
  return (
    'PT' +
    (minutes >= 60 ? `${Math.floor(minutes / 60)}H` : '') +
    (minutes % 60 > 0 ? `${minutes % 60}M` : '') +
    (seconds !== '0' || minutes === 0 ? `${seconds}S` : '')
  );
}
