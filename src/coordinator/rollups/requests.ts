/** Checks the arguments of the calls on rollups, once for every API. It loads nothing native. */
import { invalid, show } from '../../store/error.js';
import { checkRollupName, checkTableName, type StreamName } from '../../store/names.js';
import { checkBoolean, checkKeys } from '../../store/options.js';
import { parseDatabase } from '../../store/requests.js';
import { parseRange, parseTime } from '../../store/time.js';
import type { DatabaseOption } from '../../store/types.js';
import { formatDuration, parseDuration } from '../../store/units.js';
import type { RollupOptions, RollupRunOptions } from './types.js';

/** Each window ends in a commit to the archive. */
const MIN_EVERY_MS = 1000;
/** It keeps the arithmetic of windows well inside 64-bit nanoseconds. */
const MAX_DURATION_MS = 3650 * 86_400_000;
const DEFAULT_LAG = '1m';

export interface SaveRequest extends StreamName {
  query: string;
  target: string;
  everyMs: number;
  lagMs: number;
  start: bigint | undefined;
  adopts: boolean;
}

export interface RunRequest extends StreamName {
  from: bigint | undefined;
  to: bigint | undefined;
}

function parseSpan(value: unknown, name: string, leastMs: number): number {
  const spanMs = parseDuration(value, name);
  if (spanMs >= leastMs && spanMs <= MAX_DURATION_MS) return spanMs;
  const [least, most, given] = [leastMs, MAX_DURATION_MS, spanMs].map(formatDuration);
  throw invalid(`${name} must be from ${least} to ${most}, not ${given}.`);
}

export function parseRollup(name: string, options: DatabaseOption): StreamName {
  return checkRollupName(name, parseDatabase(options));
}

export function parseSave(name: string, options: RollupOptions): SaveRequest {
  checkKeys(options, ['database', 'query', 'target', 'every', 'lag', 'start', 'adopt']);
  const { database, query, target, every, lag, start } = options as Partial<RollupOptions>;
  if (query === undefined || target === undefined || every === undefined) {
    throw invalid('A rollup needs query, target and every.');
  }
  if (typeof query !== 'string') throw invalid(`query must be SQL text, not ${show(query)}.`);
  return {
    ...checkRollupName(name, database),
    query,
    target: checkTableName(target).name,
    everyMs: parseSpan(every, 'every', MIN_EVERY_MS),
    lagMs: parseSpan(lag === undefined ? DEFAULT_LAG : lag, 'lag', 0),
    start: start === undefined ? undefined : parseTime(start, 'start'),
    adopts: checkBoolean(options.adopt, 'adopt'),
  };
}

export function parseRun(name: string, options: RollupRunOptions): RunRequest {
  checkKeys(options, ['database', 'from', 'to']);
  const { from, to } = parseRange(options);
  return {
    ...checkRollupName(name, options.database),
    from: options.from === undefined ? undefined : from,
    to: options.to === undefined ? undefined : to,
  };
}
