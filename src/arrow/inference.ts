/** Makes columns of JavaScript values, with the type that the values themselves tell. */
import { types } from 'node:util';
import { FlightrecError, invalid, show } from '../store/error.js';
import {
  binaries,
  booleans,
  dates,
  floats,
  integers,
  isAbsent,
  offsetsBy,
  strings,
  times,
  validityOf,
  type Values,
} from './builders.js';
import { childFields, makeColumn, MAX_FIELDS } from './layout.js';
import { checkMapKeys } from './map-keys.js';
import { EMPTY } from './memory.js';
import { amongItems, blameColumn, Misfit } from './misfit.js';
import { nullColumn } from './nulls.js';
import type { Batch, Column, DataType } from './types.js';

type Row = Record<string, unknown>;
/** The names are those that a message uses. */
type Kind =
  'number' | 'bigint' | 'string' | 'boolean' | 'Date' | 'Uint8Array' | 'list' | 'Map' | 'object';

/** Far above any table's limit. It is what stops a value that contains itself. */
const MAX_DEPTH = 256;

function kindOf(value: unknown): Kind | undefined {
  const type = typeof value;
  if (type === 'number' || type === 'string' || type === 'bigint' || type === 'boolean')
    return type;
  if (Array.isArray(value)) return 'list';
  if (Object.prototype.toString.call(value) === '[object Object]') return 'object';
  if (types.isDate(value)) return 'Date';
  if (types.isUint8Array(value)) return 'Uint8Array';
  if (types.isTypedArray(value)) return 'list';
  return types.isMap(value) ? 'Map' : undefined;
}

function describe(value: unknown): string {
  const kind = kindOf(value) ?? Object.prototype.toString.call(value).slice(8, -1);
  if (typeof value !== 'object' && kindOf(value)) return `the ${kind} ${show(value)}`;
  return `${/^[AEIOo]/.test(kind) ? 'an' : 'a'} ${kind}`;
}

function isTooDeep(value: unknown, depth: number): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  const parts: unknown[] = types.isMap(value) ? [...value].flat() : Object.values(value);
  return depth === MAX_DEPTH || parts.some((part) => isTooDeep(part, depth + 1));
}

/** The one kind of all the values, unless all are null. */
function commonKind(values: Values<unknown>, wholeIsBigint: boolean): Kind | undefined {
  const isWhole = (value: unknown): boolean =>
    typeof value === 'bigint' || (Number.isSafeInteger(value) && !Object.is(value, -0));
  const first = values.find((value) => !isAbsent(value));
  if (first === undefined) return undefined;
  if (wholeIsBigint && values.every((value) => isAbsent(value) || isWhole(value))) return 'bigint';
  const kind = kindOf(first);
  for (let row = 0; row < values.length; row++) {
    const value = values[row];
    if (isAbsent(value) || (kind && kindOf(value) === kind)) continue;
    if (kindOf(value)) {
      const what = `${describe(value)}, after ${describe(first)},`;
      throw new Misfit(row, what, 'Give all its values one type.');
    }
    const advice =
      'Use numbers, bigints, strings, booleans, Dates, Uint8Arrays, lists, Maps or objects.';
    throw new Misfit(row, describe(value), advice);
  }
  return kind;
}

function flatten<T>(values: Values<T>, itemsOf: (value: T) => Iterable<unknown>): unknown[] {
  const items: unknown[] = [];
  for (const value of values) {
    if (!isAbsent(value)) for (const item of itemsOf(value)) items.push(item);
  }
  return items;
}

function lists(values: Values<unknown[]>, wholeIsBigint: boolean): Column {
  const offsets = offsetsBy(values, ({ length }) => length);
  const flat = flatten(values, (list) => list);
  const items = amongItems(offsets, () => columnOf(flat, wholeIsBigint));
  const type: DataType = { kind: 'list', item: items.type };
  return makeColumn(type, values.length, validityOf(values), EMPTY, offsets, [items]);
}

function maps(values: Values<Map<unknown, unknown>>, wholeIsBigint: boolean): Column {
  const offsets = offsetsBy(values, ({ size }) => size);
  const parts = [flatten(values, (map) => map.keys()), flatten(values, (map) => map.values())];
  const pair = amongItems(offsets, () => parts.map((part) => columnOf(part, wholeIsBigint)));
  const type: DataType = { kind: 'map', key: pair[0].type, value: pair[1].type };
  const [{ type: entryType }] = childFields(type);
  const entries = makeColumn(entryType, pair[0].length, undefined, EMPTY, undefined, pair);
  return checkMapKeys(
    makeColumn(type, values.length, validityOf(values), EMPTY, offsets, [entries]),
  );
}

/** The values of each member, in the order in which the names first appear. */
function membersOf(objects: Values<Row>): Map<string, unknown[]> {
  const members = new Map<string, unknown[]>();
  objects.forEach((object, row) => {
    if (isAbsent(object)) return;
    for (const name of Object.keys(object)) {
      let values = members.get(name);
      if (!values) {
        if (!name.isWellFormed())
          throw invalid(`The name ${show(name)} has half a surrogate pair.`);
        if (members.size === MAX_FIELDS) {
          const problem = `The rows have over ${MAX_FIELDS} names. Use a Map for names that vary.`;
          throw new FlightrecError('RESOURCE_EXHAUSTED', problem);
        }
        members.set(name, (values = new Array<unknown>(objects.length)));
      }
      values[row] = object[name];
    }
  });
  return members;
}

function structs(values: Values<Row>, wholeIsBigint: boolean): Column {
  const members = membersOf(values);
  const children = Array.from(members.values(), (member) => columnOf(member, wholeIsBigint));
  const fields = Array.from(members.keys(), (name, index) => ({
    name,
    type: children[index].type,
  }));
  const type: DataType = { kind: 'struct', fields };
  return makeColumn(type, values.length, validityOf(values), EMPTY, undefined, children);
}

const BUILDERS: Record<Kind, (values: Values<never>, wholeIsBigint: boolean) => Column> = {
  number: floats,
  bigint: integers,
  string: strings,
  boolean: booleans,
  Date: dates,
  Uint8Array: binaries,
  list: lists,
  Map: maps,
  object: structs,
};

function columnOf(values: Values<unknown>, wholeIsBigint: boolean): Column {
  const kind = commonKind(values, wholeIsBigint);
  if (!kind) return nullColumn({ kind: 'null' }, values.length);
  return BUILDERS[kind](values as Values<never>, wholeIsBigint);
}

function namedColumn(name: string, values: unknown[], noun: 'column' | 'parameter'): Column {
  try {
    const row = values.findIndex((value) => isTooDeep(value, 0));
    if (row < 0) return columnOf(values, noun === 'parameter');
    throw new Misfit(row, `a value nested over ${MAX_DEPTH} deep`, 'Does it contain itself?');
  } catch (error) {
    throw blameColumn(error, name, noun);
  }
}

function batchOf(names: string[], columns: Column[], length: number): Batch {
  const fields = names.map((name, index) => ({ name, type: columns[index].type }));
  return { fields, length, columns };
}

/**
 * A number is a float64, a bigint an int64 (or a uint64 if one needs that), and a Date a timestamp.
 * The time column, `time` unless another is named, takes every form of a time.
 */
export function batchOfRows(rows: readonly Row[], options: { timeColumn?: string } = {}): Batch {
  const { timeColumn = 'time' } = options;
  const odd = rows.findIndex((row) => kindOf(row) !== 'object');
  if (odd >= 0) {
    const what = isAbsent(rows[odd]) ? show(rows[odd]) : describe(rows[odd]);
    throw invalid(`Row ${odd} is ${what}. Each row must be an object of columns and their values.`);
  }
  const members = membersOf(rows);
  const columns = Array.from(members, ([name, values]) =>
    name === timeColumn ? times(values, name) : namedColumn(name, values, 'column'),
  );
  return batchOf([...members.keys()], columns, rows.length);
}

/** One row. A list's values are named `1`, `2` and so on. Here a safe integer is an int64. */
export function batchOfParameters(parameters: readonly unknown[] | Row): Batch {
  if (!Array.isArray(parameters) && kindOf(parameters) !== 'object') {
    throw invalid(`Parameters must be a list or an object, not ${describe(parameters)}.`);
  }
  const entries: [string, unknown][] = Array.isArray(parameters)
    ? Array.from(parameters, (value, index) => [String(index + 1), value])
    : Object.entries(parameters);
  const names = entries.map(([name]) => name);
  const columns = entries.map(([name, value]) => namedColumn(name, [value], 'parameter'));
  return batchOf(names, columns, 1);
}
