/** The table that a rollup fills: whether it may, and how the table comes to have its columns. */
import { quoteName, sameType, typeName } from '../../arrow/type-names.js';
import type { Field } from '../../arrow/types.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { describeStream, foldCase, type StreamName } from '../../store/names.js';
import { findTable } from '../../table/catalog.js';
import type { TableDefinition } from '../../table/types.js';
import { emptyBatch } from '../../table/write-plan.js';
import type { RollupHost } from './host.js';
import type { QueryShape } from './query.js';

export function isSameTable(a: StreamName, b: StreamName): boolean {
  return a.database === b.database && foldCase(a.name) === foldCase(b.name);
}

function isNumber({ type }: Field): boolean {
  return /^(u?int|float|decimal)/.test(type.kind);
}

/** Whether one number fits another's column is told value by value, as in any write. */
function checkTypes(table: TableDefinition, fields: Field[]): void {
  for (const field of fields) {
    const column = table.columns.find(({ name }) => name === field.name);
    if (!column || field.type.kind === 'null' || sameType(column.type, field.type)) continue;
    if (isNumber(column) && isNumber(field)) continue;
    throw invalid(
      `The query gives ${show(field.name)} as ${typeName(field.type)}, but in the target ` +
        `${describeStream(table)} it is ${typeName(column.type)}. Cast it, or rename it.`,
    );
  }
}

function checkFit(table: TableDefinition, { fields, time }: QueryShape): void {
  const target = `The target ${describeStream(table)}`;
  if (table.key) throw invalid(`${target} has a key, but a rollup fills a table without one.`);
  if (table.time !== time) {
    const has = table.time === null ? 'no time column' : `the time column ${show(table.time)}`;
    throw invalid(`${target} has ${has}, but that of the query is ${show(time)}.`);
  }
  checkTypes(table, fields);
}

/** Throws unless the target can take the query's rows. It changes nothing. */
export function checkTarget(host: RollupHost, target: StreamName, shape: QueryShape): void {
  if (shape.reads.some((source) => isSameTable(source, target))) {
    throw invalid(`The query reads its own target, ${describeStream(target)}. Fill another table.`);
  }
  const table = findTable(host.view, target);
  if (table) checkFit(table, shape);
  host.tables.check(target, emptyBatch(shape.fields));
}

/** A query also sees the rows of other servers, and leaves out those that have expired. */
export async function holdsRows(
  { statements }: RollupHost,
  { database, name }: StreamName,
  signal: AbortSignal,
): Promise<boolean> {
  const text = `SELECT 1 FROM ${quoteName(name)} LIMIT 1`;
  return (await (await statements.sql(text, { database, signal })).toArray()).length > 0;
}

export function holdsOtherRows(target: StreamName): FlightrecError {
  return new FlightrecError(
    'FAILED_PRECONDITION',
    `The target ${describeStream(target)} holds rows that are not this rollup's, and a run would ` +
      'replace them. Name another table, drop this one, or save the rollup with adopt (--adopt).',
  );
}

/** Makes the target, or adds the columns that it lacks. */
export async function fitTarget(
  { tables, view }: RollupHost,
  target: StreamName,
  { fields }: QueryShape,
): Promise<TableDefinition> {
  await (await tables.sender(target, { fields })).close();
  const table = findTable(view, target);
  if (table) return table;
  throw new FlightrecError('NOT_FOUND', `The target ${describeStream(target)} has been dropped.`);
}
