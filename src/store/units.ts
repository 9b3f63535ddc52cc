/** Sizes and durations, to and from text. `name` is the setting that an error blames. */
import { invalid, show } from './error.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const BINARY_UNITS = { TiB: 1024 * GiB, GiB, MiB, KiB };
const SIZE_UNITS = new Map(
  Object.entries({ ...BINARY_UNITS, TB: 1e12, GB: 1e9, MB: 1e6, kB: 1e3, B: 1, '': 1 }).map(
    ([unit, bytes]) => [unit.toLowerCase(), bytes],
  ),
);
const DURATION_UNITS = new Map(
  Object.entries({ w: 604_800_000, d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1 }),
);

function scale(value: unknown, unitOf: (unit: string) => number | undefined): number | undefined {
  let result = value;
  if (typeof value === 'string') {
    const match = /^(\d+(?:\.\d+)?) ?([a-z]*)$/i.exec(value.trim());
    result = match && Math.round(Number(match[1]) * (unitOf(match[2]) ?? NaN));
  }
  return typeof result === 'number' && Number.isSafeInteger(result) && result >= 0
    ? result
    : undefined;
}

export function parseSize(value: unknown, name: string): number {
  const bytes = scale(value, (unit) => SIZE_UNITS.get(unit.toLowerCase()));
  if (bytes !== undefined) return bytes;
  throw invalid(`${name} must be a size such as 4MiB or 1GB, not ${show(value)}.`);
}

/** Returns milliseconds. Text needs its unit: a bare `5` could be seconds as well. */
export function parseDuration(value: unknown, name: string): number {
  const durationMs = scale(value, (unit) => DURATION_UNITS.get(unit));
  if (durationMs !== undefined) return durationMs;
  throw invalid(`${name} must be a duration such as 250ms, 1s or 7d, not ${show(value)}.`);
}

/** For people: rounded to two decimals. */
export function formatSize(bytes: number): string {
  const [unit, size] = Object.entries(BINARY_UNITS).find(([, size]) => bytes >= size) ?? ['B', 1];
  return `${Number((bytes / size).toFixed(2))}${unit}`;
}

/** Exact, in the largest unit that divides it. */
export function formatDuration(durationMs: number): string {
  const [unit, size] = [...DURATION_UNITS].find(
    ([unit, size]) => unit !== 'w' && durationMs >= size && durationMs % size === 0,
  ) ?? ['ms', 1];
  return `${durationMs / size}${unit}`;
}
