/**
 * SQL for a table's rows. "Stored rows" are a query with each of a layout's stored columns, in
 * order and in its stored type. Files, the ring and merges all meet in that form.
 */
import { quoteName, typeName } from '../arrow/type-names.js';
import type { Batch, Field } from '../arrow/types.js';
import { quotePath } from '../duckdb/quoting.js';
import { rowNumberName } from '../duckdb/scan-function.js';
import type { Session } from '../duckdb/session.js';
import { MAX_TIME, MIN_TIME, type TimeRange } from '../store/time.js';
import { type Layout, sortOrder, storedName } from './layout.js';
import { plainColumn, plainType, restored, storedType } from './stored-types.js';

/** Beside the stored columns: a row's file, and its place there or in the order of writing. */
export const FILE = '"#file"';
export const ROW = '"#row"';

/** Rows that have not been archived, in the order of writing. */
export interface NewRows {
  fields: Field[];
  rows: number;
  read(columns: number[]): Iterable<Batch>;
}

export function storedList({ columns }: Layout): string {
  return columns.map(({ stored }) => quoteName(stored)).join(', ');
}

/** `valueOf` gives the SQL of a stored column, if the source has it. */
function castToStored(layout: Layout, valueOf: (stored: string) => string | undefined): string {
  const items = layout.columns.map(
    ({ stored, type }) =>
      `CAST(${valueOf(stored) ?? 'NULL'} AS ${typeName(storedType(type))}) AS ${quoteName(stored)}`,
  );
  return items.join(', ');
}

/** Stored rows. An older file lacks the newer columns, and the empty query supplies them. */
export function fileRows(layout: Layout, paths: string[], withPlaces = false): string {
  const places = withPlaces ? `, filename = '#file', file_row_number = true` : '';
  const files = `read_parquet([${paths.map(quotePath).join(', ')}], union_by_name = true, hive_partitioning = false${places})`;
  const none = `SELECT ${castToStored(layout, () => undefined)}, '' AS ${FILE}, 0 AS file_row_number WHERE false`;
  const items = storedList(layout) + (withPlaces ? `, ${FILE}, file_row_number AS ${ROW}` : '');
  return `SELECT ${items} FROM (${none}${paths.length > 0 ? ` UNION ALL BY NAME FROM ${files}` : ''})`;
}

/** Stored rows, with `ROW`. */
export function newRows(session: Session, layout: Layout, source: NewRows): string {
  const fields = source.fields.map((field) => ({
    name: storedName(layout, field),
    type: plainType(field.type),
  }));
  const scan = session.offer({
    fields,
    rows: source.rows,
    *read(columns) {
      for (const batch of source.read(columns))
        yield { ...batch, columns: batch.columns.map(plainColumn) };
    },
  });
  const names = new Set(fields.map(({ name }) => name));
  const items = castToStored(layout, (stored) =>
    names.has(stored) ? quoteName(stored) : undefined,
  );
  return `SELECT ${items}, ${quoteName(rowNumberName(fields))} AS ${ROW} FROM ${scan}`;
}

/**
 * Folds the rows that agree in `identity` into one. Each other column is the last, by `order`, that
 * has a value. Filters on those columns apply to the outcome, and a range of time never parts the
 * rows of a group, so the answer is the same under any filter.
 */
export function overwritten(
  from: string,
  columns: string[],
  identity: string[],
  order: string,
): string {
  const items = columns.map((name) => {
    const column = quoteName(name);
    return identity.includes(name) ? column : `arg_max(s.${column}, ${order}) AS ${column}`;
  });
  const groups = identity.map((name) => `s.${quoteName(name)}`);
  return `SELECT ${items.join(', ')} FROM ${from} s GROUP BY ${groups.join(', ')}`;
}

/** Stored rows: those of `newer`, which have `ROW`, written over those of `older`. */
export function merged(layout: Layout, newer: string, older?: string): string {
  if (!layout.key) return `SELECT ${storedList(layout)} FROM (${newer})`;
  const all =
    older === undefined ? newer : `SELECT *, -1 AS ${ROW} FROM (${older}) UNION ALL (${newer})`;
  const columns = layout.columns.map(({ stored }) => stored);
  return overwritten(`(${all})`, columns, sortOrder(layout), ROW);
}

/** A condition on stored rows, which Parquet's own statistics can answer for a group of them. */
export function inRange({ time }: Layout, { from, to }: TimeRange): string {
  if (time === null || from >= to) return String(time === null);
  const column = quoteName(time);
  const conditions = [
    ...(from > MIN_TIME ? [`${column} >= ${from}`] : []),
    ...(to <= MAX_TIME ? [`${column} < ${to}`] : []),
  ];
  return `(${conditions.join(' AND ') || 'true'})`;
}

/** From stored rows back to these fields of the table. */
export function tableItems(layout: Layout, fields: Field[]): string {
  const items = fields.map((field) => {
    const value = restored(`s.${quoteName(storedName(layout, field))}`, field.type);
    return `${value} AS ${quoteName(field.name)}`;
  });
  return items.join(', ');
}

export function tableRows(layout: Layout, fields: Field[], storedRows: string): string {
  return `SELECT ${tableItems(layout, fields)} FROM (${storedRows}) s`;
}

/** SQL for a division that rounds down, also before 1970. */
export function floorDivide(value: string, divisor: bigint): string {
  return `(${value} // ${divisor} - (${value} % ${divisor} < 0)::INTEGER)`;
}
