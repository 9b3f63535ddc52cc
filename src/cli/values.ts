/** Parses the values of flags. `name` is the flag that an error blames. */
import { numeral } from '../server/settings.js';
import { invalid, show } from '../store/error.js';
import { checkInteger } from '../store/options.js';
import { now, NS_PER_MS, parseTime } from '../store/time.js';
import type { Metadata } from '../store/types.js';
import { parseDuration } from '../store/units.js';

/** One instant for the whole command, so that `--from -5m --to now` spans exactly five minutes. */
const START = now();

export function timeValue(text: string, name: string): bigint {
  if (text === 'now') return START;
  try {
    const relative = /^(?:now)?([+-])([\d.]+[a-z]+)$/.exec(text);
    if (!relative) return parseTime(text, name);
    const offset = BigInt(parseDuration(relative[2], name)) * NS_PER_MS;
    return parseTime(relative[1] === '-' ? START - offset : START + offset, name);
  } catch {
    throw invalid(
      `${name} must be now, -5m, +1h, an RFC 3339 time with a zone such as 2026-01-01T00:00:00Z, ` +
        `or nanoseconds since 1970, in the years 1677 to 2262, not ${show(text)}.`,
    );
  }
}

export function countValue(text: string, name: string): number {
  return checkInteger(numeral(text), name, 0);
}

function integerValue(value: unknown, name: string, least: bigint, most: bigint): bigint {
  const text = String(value);
  const integer = /^(-?\d+|0x[\da-f]+)$/i.test(text) ? BigInt(text) : undefined;
  if (integer !== undefined && integer >= least && integer <= most) return integer;
  throw invalid(`${name} must be an integer from ${least} to ${most}, not ${show(text)}.`);
}

export function flagsValue(value: unknown, name: string): number {
  return Number(integerValue(value, name, 0n, 2n ** 32n - 1n));
}

export function auxValue(value: unknown, name: string): bigint {
  return integerValue(value, name, -(2n ** 63n), 2n ** 63n - 1n);
}

/** `key=value`, whose value is always text, or a JSON object. Repeats add up. */
export function metadataValue(text: string, name: string, earlier: Metadata = {}): Metadata {
  const pair = /^([^={]+)=(.*)$/s.exec(text);
  if (pair) return { ...earlier, [pair[1]]: pair[2] };
  try {
    if (text.trimStart().startsWith('{')) return { ...earlier, ...(JSON.parse(text) as Metadata) };
  } catch {
    // The message below covers this too.
  }
  throw invalid(`${name} must be key=value or a JSON object, not ${show(text)}.`);
}
