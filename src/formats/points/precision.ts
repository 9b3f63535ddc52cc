/** The units in which points give their times. */
import { invalid, show } from '../../store/error.js';
import { parseTimeText } from '../../store/time.js';
import type { Cell } from './cell.js';

const NANOSECONDS = { ns: 1, us: 1e3, ms: 1e6, s: 1e9, m: 60e9, h: 3600e9 };

export type Precision = keyof typeof NANOSECONDS | 'auto';

const NAMES = new Map<string, Precision>([
  ...(['ns', 'us', 'ms', 's', 'm', 'h', 'auto'] as const).map((name) => [name, name] as const),
  ['n', 'ns'],
  ['u', 'us'],
  ['µs', 'us'],
  ['nanosecond', 'ns'],
  ['microsecond', 'us'],
  ['millisecond', 'ms'],
  ['second', 's'],
]);

export const TIME_RANGE = 'outside 64-bit nanoseconds (the years 1677 to 2262)';

export function parsePrecision(name: unknown): Precision {
  const precision = NAMES.get(name as string);
  if (precision) return precision;
  throw invalid(`precision must be one of ${[...NAMES.keys()].join(', ')}, not ${show(name)}.`);
}

/** The nanoseconds in a unit, or 0 if each time's magnitude tells. */
export function unitOf(precision: Precision): number {
  return precision === 'auto' ? 0 : NANOSECONDS[precision];
}

/** Right for any time from March 1970 to 2128. */
export function unitByMagnitude(time: number): number {
  const size = Math.abs(time);
  if (size < 5e9) return NANOSECONDS.s;
  if (size < 5e12) return NANOSECONDS.ms;
  return size < 5e15 ? NANOSECONDS.us : NANOSECONDS.ns;
}

/** Turns the integer in `time` from `unit`s into nanoseconds. False if that is out of range. */
export function scaleTime(time: Cell, unit: number): boolean {
  const { near, low } = time;
  const factor = unit || unitByMagnitude(near);
  return time.setInteger('timestamp', near * factor, Math.imul(low, factor));
}

/** For a time that is no number. Returns the fault, if there is one. */
export function readDateTime(text: string, time: Cell): string | undefined {
  const nanoseconds = parseTimeText(text);
  if (nanoseconds === undefined) {
    return `The time ${show(text)} is neither a number nor like 2026-01-01T00:00:00Z.`;
  }
  return time.setBigInt('timestamp', nanoseconds)
    ? undefined
    : `The time ${show(text)} is ${TIME_RANGE}.`;
}
