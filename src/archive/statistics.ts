/** What the log says of each file's rows, by which flightrec and other engines pass files over. */
import { LosslessNumber, parse, stringify } from 'lossless-json';
import { quoteName } from '../arrow/type-names.js';
import type { Session } from '../duckdb/session.js';
import { isFlat } from '../table/column-rules.js';
import { ALL_TIME, NS_PER_MS, type TimeRange } from '../store/time.js';
import type { AddFile } from './delta/actions.js';
import { type Layout, sortOrder, type StoredColumn } from './layout.js';

/** As Delta's own default. The key and the time are always among them. */
const COVERED_COLUMNS = 32;
const LAST_CHARACTER = '\u{10ffff}';
/** As much of a text as a bound keeps. Whatever follows it is below `LAST_CHARACTER`. */
const TEXT_START = /^.{0,64}\u{10ffff}*/su;
const MAX_TEXT_LENGTH = 256;

/** By stored name. Values are text, and a column with no bounds may hold anything. */
export interface Statistics {
  rows: number;
  bounds: Map<string, { least: string; greatest: string }>;
  nulls: Map<string, number>;
}

function coveredColumns(layout: Layout): StoredColumn[] {
  const always = sortOrder(layout);
  return layout.columns.filter(
    ({ stored, type }, at) => isFlat(type) && (at < COVERED_COLUMNS || always.includes(stored)),
  );
}

/**
 * The table properties that tell other engines which statistics to use, as of its first commit.
 * Python's deltalake skips a file that lacks a bound, so they name only columns that always have
 * them: no floats or dates, and none that is added later.
 */
export function skippingProperties(layout: Layout): Record<string, string> {
  const names = coveredColumns(layout)
    .filter(({ type }) => /^(u?int|decimal|timestamp|utf8)/.test(type.kind))
    .flatMap(({ stored, readable }) => (readable === undefined ? [stored] : [readable, stored]));
  if (names.length === 0) return { 'delta.dataSkippingNumIndexedCols': '0' };
  return { 'delta.dataSkippingStatsColumns': names.map((name) => `\`${name}\``).join(',') };
}

/** Shortens long texts, outwards. */
function textBounds(least: string, greatest: string): string[] {
  const [low, high] = [least, greatest].map((text) => TEXT_START.exec(text)?.[0] ?? text);
  return [low, high === greatest ? high : high + LAST_CHARACTER];
}

/** Whether Delta's JSON can hold the value. It has no NaN, and no day after the year 9999. */
function isWritable(text: string, { type: { kind } }: StoredColumn): boolean {
  if (kind === 'utf8') return text.length <= MAX_TEXT_LENGTH;
  return kind === 'date' ? /^\d{4}-\d\d-\d\d$/.test(text) : /^-?\d/.test(text);
}

/** `rows` is a query of stored columns. */
export async function measure(session: Session, layout: Layout, rows: string): Promise<Statistics> {
  const columns = coveredColumns(layout);
  const items = columns.flatMap(({ stored, type: { kind } }) => {
    const name = quoteName(stored);
    // A float's shortest text is not the double that other engines read from it.
    const value = kind === 'float32' ? `${name}::DOUBLE` : name;
    const edge = (of: string): string =>
      kind === 'binary' || kind === 'bool' ? 'NULL' : `${of}(${value})::VARCHAR`;
    return [edge('min'), edge('max'), `count(${name})`];
  });
  const [[count, ...found]] = await session.rows(
    `SELECT ${['count(*)', ...items].join(', ')} FROM (${rows})`,
  );
  const statistics: Statistics = { rows: Number(count), bounds: new Map(), nulls: new Map() };
  columns.forEach((column, at) => {
    const [min, max, filled] = found.slice(3 * at, 3 * at + 3);
    statistics.nulls.set(column.stored, statistics.rows - Number(filled));
    if (typeof min !== 'string' || typeof max !== 'string') return;
    const [least, greatest] = column.type.kind === 'utf8' ? textBounds(min, max) : [min, max];
    if (!isWritable(least, column) || !isWritable(greatest, column)) return;
    statistics.bounds.set(column.stored, { least, greatest });
  });
  return statistics;
}

/** Delta states times in milliseconds, so each bound is rounded outwards. */
function millisecondText(nanoseconds: string, outwards: 1 | -1): string {
  const time = BigInt(nanoseconds);
  const isShort = (time % NS_PER_MS) * BigInt(outwards) > 0n;
  return new Date(Number(time / NS_PER_MS) + (isShort ? outwards : 0)).toISOString();
}

export function statisticsJson({ rows, bounds, nulls }: Statistics, layout: Layout): string {
  const [minValues, maxValues, nullCount]: Record<string, unknown>[] = [{}, {}, {}];
  for (const { stored, readable, type } of coveredColumns(layout)) {
    nullCount[stored] = nulls.get(stored);
    if (readable !== undefined) nullCount[readable] = nulls.get(stored);
    const edges = bounds.get(stored);
    if (!edges) continue;
    const isText = type.kind === 'utf8' || type.kind === 'date';
    [minValues[stored], maxValues[stored]] = [edges.least, edges.greatest].map((text) =>
      isText ? text : new LosslessNumber(text),
    );
    if (readable === undefined) continue;
    minValues[readable] = millisecondText(edges.least, -1);
    maxValues[readable] = millisecondText(edges.greatest, 1);
  }
  return stringify({ numRecords: rows, minValues, maxValues, nullCount }) as string;
}

const known = new WeakMap<AddFile, Statistics>();

export function statisticsOf(file: AddFile): Statistics {
  let statistics = known.get(file);
  if (statistics) return statistics;
  type Texts = Partial<Record<string, unknown>>;
  const stated = parse(file.stats ?? '{}', null, String) as Partial<Record<string, Texts>>;
  const { numRecords = 0, minValues = {}, maxValues = {}, nullCount = {} } = stated;
  statistics = { rows: Number(numRecords), bounds: new Map(), nulls: new Map() };
  for (const [name, count] of Object.entries(nullCount)) statistics.nulls.set(name, Number(count));
  for (const [name, least] of Object.entries(minValues)) {
    const greatest = maxValues[name];
    if (typeof least !== 'string' || typeof greatest !== 'string') continue;
    statistics.bounds.set(name, { least, greatest });
  }
  known.set(file, statistics);
  return statistics;
}

export function rangeIn({ bounds }: Statistics, { time }: Layout): TimeRange {
  const edges = time === null ? undefined : bounds.get(time);
  return edges ? { from: BigInt(edges.least), to: BigInt(edges.greatest) + 1n } : ALL_TIME;
}

export function rangeOfFile(file: AddFile, layout: Layout): TimeRange {
  return rangeIn(statisticsOf(file), layout);
}

export function overlaps(a: TimeRange, b: TimeRange): boolean {
  return a.from < b.to && b.from < a.to && a.from < a.to && b.from < b.to;
}

/** False only if no row of one has the key and time of a row of the other. */
export function mayCollide(a: Statistics, b: Statistics, layout: Layout): boolean {
  const isApart = ({ stored, type }: StoredColumn): boolean => {
    const [first, second] = [a.bounds.get(stored), b.bounds.get(stored)];
    if (!first || !second || (a.nulls.get(stored) !== 0 && b.nulls.get(stored) !== 0)) return false;
    const isBelow = (left: string, right: string): boolean =>
      type.kind === 'utf8'
        ? Buffer.compare(Buffer.from(left), Buffer.from(right)) < 0
        : Number(left) < Number(right);
    return isBelow(first.greatest, second.least) || isBelow(second.greatest, first.least);
  };
  const key = layout.columns.filter(({ stored }) => layout.key?.includes(stored));
  return overlaps(rangeIn(a, layout), rangeIn(b, layout)) && !key.some(isApart);
}
