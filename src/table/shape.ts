/** How a table gets its shape, and how that grows. */
import { typeName } from '../arrow/type-names.js';
import type { Field } from '../arrow/types.js';
import { type FlightrecError, invalid, show } from '../store/error.js';
import { describeStream } from '../store/names.js';
import { checkCount, checkNames, checkType, type ColumnLimits, isFlat } from './column-rules.js';
import type { TableDefinition, TableShape } from './types.js';

/** What a sender says of the key. One that says nothing takes the table's as it is. */
export interface KeyClaim {
  key?: readonly string[];
  /** New columns that `key` names join the table's key, and `key` may leave others out. */
  growsKey?: boolean;
}

export interface ShapeRequest {
  columns: Field[];
  /** It may include the time column. */
  key?: readonly string[] | null;
  required?: readonly string[];
}

const numbering = new WeakMap<TableShape, Map<string, number>>();

/** Each column's number, by its name. */
export function columnNumbers(shape: TableShape): ReadonlyMap<string, number> {
  let numbers = numbering.get(shape);
  if (!numbers) {
    numbers = new Map(shape.columns.map(({ name }, number) => [name, number]));
    numbering.set(shape, numbers);
  }
  return numbers;
}

/** A column of the type null has neither a value nor a type to add to a table. */
export function typedFields(fields: readonly Field[]): Field[] {
  return fields.filter(({ type }) => type.kind !== 'null');
}

function timeColumnOf(columns: Field[]): string | null {
  const named = columns.find(({ name }) => name === 'time');
  if (!named) {
    const timestamps = columns.filter(({ type }) => type.kind === 'timestamp');
    return timestamps.length === 1 ? timestamps[0].name : null;
  }
  if (named.type.kind === 'timestamp' || named.type.kind === 'int64') return named.name;
  throw invalid(
    `The column "time" is ${typeName(named.type)}, but it must be a timestamp, or BIGINT ` +
      'nanoseconds since 1970. Convert it, or rename it.',
  );
}

function findColumn(columns: Field[], name: string, role: string): Field {
  const column = columns.find((field) => field.name === name);
  if (column) return column;
  throw invalid(
    `The ${role} names ${show(name)}, but there is no such column, or none with a type. The ` +
      'write that makes a table must give it one.',
  );
}

function checkKeyColumn({ name, type }: Field): void {
  if (isFlat(type)) return;
  throw invalid(
    `The key column ${show(name)} is ${typeName(type)}, but a key takes no list, struct or map.`,
  );
}

function withoutTime(names: readonly string[], time: string | null): string[] {
  return [...new Set(names)].filter((name) => name !== time);
}

export function makeShape(request: ShapeRequest, limits: ColumnLimits): TableShape {
  checkCount(request.columns.length, limits);
  checkNames(request.columns);
  for (const column of request.columns) checkType(column, limits);
  if (request.columns.length === 0) throw invalid('A table needs at least one column with a type.');
  const time = timeColumnOf(request.columns);
  const columns = request.columns.map(({ name, type }): Field => ({
    name,
    type: name === time ? { kind: 'timestamp' } : type,
  }));
  const key = request.key ? withoutTime(request.key, time) : null;
  if (key?.length === 0 && time === null) {
    throw invalid('The key of a table without a time column needs at least one column.');
  }
  for (const name of key ?? []) checkKeyColumn(findColumn(columns, name, 'key'));
  const required = withoutTime(request.required ?? [], time);
  for (const name of required) findColumn(columns, name, 'list of required columns');
  return { columns, time, key, required };
}

/** The table itself, unless `fields` bring new columns. */
export function growTable(
  table: TableDefinition,
  fields: readonly Field[],
  claim: KeyClaim,
  limits: ColumnLimits,
): TableDefinition {
  const numbers = columnNumbers(table);
  const unknown = fields.filter(({ name }) => !numbers.has(name));
  if (unknown.length > 0) checkNames([...table.columns, ...unknown]);
  const added = typedFields(unknown).map(({ name, type }) => ({ name, type }));
  checkKeyClaim(table, claim);
  if (added.length === 0) return table;
  checkCount(table.columns.length + added.length, limits);
  for (const column of added) checkType(column, limits);
  // Older rows read null in a new column, so they stay as alike or as different as they were.
  const joining = added.filter(({ name }) => claim.growsKey && claim.key?.includes(name));
  joining.forEach(checkKeyColumn);
  const key = table.key && [...table.key, ...joining.map(({ name }) => name)];
  return { ...table, columns: [...table.columns, ...added], key };
}

export function checkKeyClaim(table: TableDefinition, { key, growsKey }: KeyClaim): void {
  if (!key) return;
  const numbers = columnNumbers(table);
  const named = withoutTime(key, table.time).filter((name) => !growsKey || numbers.has(name));
  const isPart = named.every((name) => table.key?.includes(name));
  if (table.key && isPart && (growsKey || named.length === table.key.length)) return;
  throw otherKey(table, key);
}

function otherKey(table: TableDefinition, key: readonly string[]): FlightrecError {
  const list = (names: readonly string[]): string => `[${names.map(show).join(', ')}]`;
  return invalid(
    `This write names the key ${list(key)}, but the table ${describeStream(table)} has ` +
      `${table.key ? `the key ${list(table.key)}` : 'no key'}. Leave the key out, or write to ` +
      'another table.',
  );
}
