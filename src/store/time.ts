/** Time is signed 64-bit nanoseconds since the Unix epoch, and is never rounded. */
import { invalid, show } from './error.js';

export const MIN_TIME = -(2n ** 63n);
export const MAX_TIME = 2n ** 63n - 1n;
/** The exclusive bound of a range with no end. It is not itself a time. */
export const END_OF_TIME = MAX_TIME + 1n;
export const NS_PER_MS = 1_000_000n;
const NS_PER_SECOND = 1_000_000_000n;

const RFC_3339 =
  /^(\d{4}-\d\d-\d\d)[Tt ](\d\d:\d\d:\d\d)(?:\.(\d{1,9})0*)?(?:[Zz]|([+-])([01]\d|2[0-3]):([0-5]\d))$/;

/** RFC 3339 or digits. The result may be out of range. */
export function parseTimeText(text: string): bigint | undefined {
  if (/^-?\d{1,30}$/.test(text)) return BigInt(text);
  const match = RFC_3339.exec(text);
  if (!match) return undefined;
  const [, day, clock, fraction = '', sign = '+', hours = '0', minutes = '0'] = match;
  const date = new Date(`${day}T${clock}Z`);
  // Date rolls 30 February over into March; printing it again shows that.
  if (Number.isNaN(date.getTime()) || !date.toISOString().startsWith(day)) return undefined;
  const offsetMs = Number(`${sign}1`) * (Number(hours) * 60 + Number(minutes)) * 60_000;
  return BigInt(date.getTime() - offsetMs) * NS_PER_MS + BigInt(fraction.padEnd(9, '0'));
}

function toNanoseconds(value: unknown): bigint | undefined {
  if (typeof value === 'bigint') return value;
  if (typeof value === 'string') return parseTimeText(value);
  if (Number.isSafeInteger(value)) return BigInt(value as number);
  if (value instanceof Date && !Number.isNaN(value.getTime())) {
    return BigInt(value.getTime()) * NS_PER_MS;
  }
  return undefined;
}

/** Takes any form of `Time`. `name` is the field that an error blames. */
export function parseTime(value: unknown, name: string): bigint {
  const time = toNanoseconds(value);
  if (time === undefined) {
    throw invalid(
      `${name} must be an RFC 3339 time with a zone, such as 2026-01-01T00:00:00Z, or exact ` +
        `nanoseconds since 1970 (above 2^53, a bigint or digits), not ${show(value)}.`,
    );
  }
  if (time < MIN_TIME || time > MAX_TIME) {
    throw invalid(
      `${name} is ${show(value)}, outside 64-bit nanoseconds (the years 1677 to 2262).`,
    );
  }
  return time;
}

export interface TimeRange {
  from: bigint;
  to: bigint;
}

export const ALL_TIME: TimeRange = { from: MIN_TIME, to: END_OF_TIME };

export function parseRange(range: { from?: unknown; to?: unknown }): TimeRange {
  const from = range.from === undefined ? MIN_TIME : parseTime(range.from, 'from');
  const to = range.to === undefined ? END_OF_TIME : parseTime(range.to, 'to');
  if (from > to) {
    throw invalid(`from (${formatTime(from)}) is after to (${formatTime(to)}). Swap them.`);
  }
  return { from, to };
}

/** RFC 3339 in UTC, with as many digits of the second as it needs. */
export function formatTime(time: bigint): string {
  const fraction = ((time % NS_PER_SECOND) + NS_PER_SECOND) % NS_PER_SECOND;
  const whole = new Date(Number((time - fraction) / NS_PER_MS)).toISOString().slice(0, 19);
  const digits = String(fraction)
    .padStart(9, '0')
    .replace(/(000)+$/, '');
  return digits === '' ? `${whole}Z` : `${whole}.${digits}Z`;
}

export function now(): bigint {
  return BigInt(Date.now()) * NS_PER_MS;
}
