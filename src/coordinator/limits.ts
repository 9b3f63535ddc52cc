/** The limits on tables and queries. They hold for a read-only store too. */
import { totalmem } from 'node:os';
import { invalid, show } from '../store/error.js';
import { checkInteger } from '../store/options.js';
import type { Duration, Size } from '../store/types.js';
import { formatSize, MiB, parseDuration, parseSize } from '../store/units.js';

export interface LimitOptions {
  /** The longest that a query may run; `5m` by default. */
  queryTimeout?: Duration;
  /** The memory that queries may use; a quarter of memory by default. */
  queryMemory?: Size;
  /** The most queries that run at once; 16 by default. */
  maxQueries?: number;
  /** The longest SQL text; `1MiB` by default. */
  maxSqlSize?: Size;
  /** The most columns of a table; 1,000 by default. */
  maxColumns?: number;
  /** How deep lists, structs and maps may nest; 64 by default. */
  maxNesting?: number;
}

export interface Limits {
  queryTimeoutMs: number;
  queryMemory: number;
  maxQueries: number;
  maxSqlSize: number;
  maxColumns: number;
  maxNesting: number;
}

/** A timer that is set for longer than 2^31 ms fires at once. */
const LONGEST_TIMEOUT_MS = 24 * 86_400_000;
/** Nested types are walked by recursion, here and in the SQL engine. */
const DEEPEST_NESTING = 256;

/** `name` is what an error blames. */
type Rule = (value: unknown, name: string) => number;

function sizeOfAtLeast(least: number): Rule {
  return (value, name) => {
    const bytes = parseSize(value, name);
    if (bytes >= least) return bytes;
    throw invalid(`${name} must be at least ${formatSize(least)}, not ${show(value)}.`);
  };
}

const count: Rule = (value, name) => checkInteger(value, name, 1);

export const LIMIT_RULES: Record<keyof LimitOptions, Rule> = {
  queryTimeout(value, name) {
    const timeoutMs = parseDuration(value, name);
    if (timeoutMs >= 1 && timeoutMs <= LONGEST_TIMEOUT_MS) return timeoutMs;
    throw invalid(`${name} must be from 1ms to 24d.`);
  },
  queryMemory: sizeOfAtLeast(MiB),
  maxQueries: count,
  maxSqlSize: sizeOfAtLeast(1),
  maxColumns: count,
  maxNesting(value, name) {
    const depth = count(value, name);
    if (depth <= DEEPEST_NESTING) return depth;
    throw invalid(`${name} must be at most ${DEEPEST_NESTING}, not ${depth}.`);
  },
};

export const LIMIT_KEYS = Object.keys(LIMIT_RULES) as (keyof LimitOptions)[];

/** A container's limit counts, where there is one. */
function memoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

export function parseLimits(options: LimitOptions): Limits {
  const parse = (key: keyof LimitOptions, fallback: number | string): number =>
    LIMIT_RULES[key](options[key] ?? fallback, key);
  return {
    queryTimeoutMs: parse('queryTimeout', '5m'),
    queryMemory: parse('queryMemory', Math.floor(memoryBytes() / 4)),
    maxQueries: parse('maxQueries', 16),
    maxSqlSize: parse('maxSqlSize', MiB),
    maxColumns: parse('maxColumns', 1000),
    maxNesting: parse('maxNesting', 64),
  };
}
