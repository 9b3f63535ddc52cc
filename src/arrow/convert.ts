/** Gives a column another type, if every value stays what it is. */
import { invalid, show } from '../store/error.js';
import { parseTime } from '../store/time.js';
import { NS_PER_DAY, parseDate, parseTimeOfDay } from './calendar.js';
import { concatColumns } from './columns.js';
import { fitsPrecision, parseDecimal } from './decimals.js';
import { childFields, childrenOf, offsetsOf, withType } from './layout.js';
import { checkMapKeys } from './map-keys.js';
import { amongChoices, amongItems, mapToIntegers, Misfit, withoutHidden } from './misfit.js';
import { firstRow, nullColumn, nullCount } from './nulls.js';
import { convertNumbers, findFinerThanThousands, inexact, isNumeric } from './numbers.js';
import { fitsInt64, integerAt, stringAt } from './scalars.js';
import { takeColumn } from './take.js';
import { showValue } from './text.js';
import { sameType, typeName } from './type-names.js';
import type { Column, DataType, Field } from './types.js';

const PARSED_KINDS = new Set(['timestamp', 'date', 'time', 'decimal']);

function parseTimestamp(text: string): bigint | undefined {
  // Bare digits could as well be seconds, or a date without its dashes.
  if (!text.includes(':')) return undefined;
  try {
    return parseTime(text, 'time');
  } catch {
    return undefined;
  }
}

function parseText(text: string, type: DataType): bigint | number | undefined {
  if (type.kind === 'timestamp') return parseTimestamp(text);
  if (type.kind !== 'decimal') return type.kind === 'date' ? parseDate(text) : parseTimeOfDay(text);
  const digits = parseDecimal(text, type.scale);
  return digits !== undefined && fitsPrecision(digits, type.precision) ? digits : undefined;
}

/** Undefined if no value of the one type is a value of the other. */
function convertScalars(column: Column, type: DataType): Column | undefined {
  const from = column.type.kind;
  const to = type.kind;
  if (isNumeric(column.type) && isNumeric(type)) return convertNumbers(column, type);
  if (from === 'int64' && to === 'timestamp') return withType(column, type);
  if (from === 'int64' && to === 'duration') {
    const row = findFinerThanThousands(column);
    if (row < 0) return withType(column, type);
    throw new Misfit(row, 'nanoseconds that are not whole microseconds');
  }
  if (from === 'utf8' && PARSED_KINDS.has(to)) {
    return mapToIntegers(column, type, (row) => {
      return BigInt(parseText(stringAt(column, row), type) ?? inexact(row));
    });
  }
  if (from === 'date' && to === 'timestamp') {
    return mapToIntegers(column, type, (row) => {
      const time = integerAt(column, row) * NS_PER_DAY;
      return fitsInt64(time) ? time : inexact(row);
    });
  }
  if (from === 'timestamp' && to === 'date') {
    return mapToIntegers(column, type, (row) => {
      const time = integerAt(column, row);
      return time % NS_PER_DAY === 0n ? time / NS_PER_DAY : inexact(row);
    });
  }
  return undefined;
}

function convertFields(struct: Column, fields: Field[]): Column[] {
  const wanted = new Set(fields.map(({ name }) => name));
  const given = new Map<string, Column>();
  childFields(struct.type).forEach(({ name }, index) => {
    const child = childrenOf(struct)[index];
    if (nullCount(child) === child.length) return;
    if (!wanted.has(name) || given.has(name)) {
      const what = `${given.has(name) ? 'a second' : 'the extra'} field ${show(name)}`;
      throw new Misfit(firstRow(child, 'value'), what);
    }
    given.set(name, child);
  });
  return fields.map(({ name, type }) => {
    const child = given.get(name);
    return child ? convert(child, type) : nullColumn(type, struct.length);
  });
}

function convertItems(column: Column, type: DataType): Column {
  const [items] = childrenOf(column);
  const [{ type: itemType }] = childFields(type);
  const converted = amongItems(offsetsOf(column), () => convert(items, itemType));
  return withType(column, type, [converted]);
}

function convertUnion(union: Column, type: DataType): Column {
  const children = childrenOf(union).map((child, index) =>
    amongChoices(union, index, () => convert(child, type)),
  );
  let total = 0;
  const starts = children.map(({ length }) => (total += length) - length);
  const rows = offsetsOf(union).map((place, row) => starts[union.values[row]] + place);
  return takeColumn(concatColumns(children), rows);
}

function convert(column: Column, type: DataType): Column {
  if (sameType(column.type, type)) return column;
  if (nullCount(column) === column.length) return nullColumn(type, column.length);
  const from = column.type.kind;
  if (from === 'union') return convertUnion(withoutHidden(column), type);
  if (from === 'list' && type.kind === 'list') return convertItems(withoutHidden(column), type);
  if (from === 'map' && type.kind === 'map') {
    // Keys that differ as text can be one time or one decimal.
    return checkMapKeys(convertItems(withoutHidden(column), type));
  }
  if (from === 'struct' && type.kind === 'struct') {
    return withType(column, type, convertFields(withoutHidden(column), type.fields));
  }
  return convertScalars(column, type) ?? inexact(firstRow(column, 'value'));
}

/**
 * Numbers convert among each other, as do dates and timestamps. An int64 is nanoseconds to a
 * timestamp or a duration. Text is parsed as a timestamp, date, time or decimal. Lists and maps go
 * by item, structs by field name, and nulls convert to anything. `name` is the column to blame.
 */
export function convertColumn(column: Column, type: DataType, name: string): Column {
  try {
    return convert(column, type);
  } catch (error) {
    if (!(error instanceof Misfit)) throw error;
    const { row, message } = error;
    throw invalid(
      `The column ${show(name)} is ${typeName(type)}, and the ${typeName(column.type)} value ` +
        `${showValue(column, row)} in row ${row} does not convert to that exactly` +
        `${message && `: it has ${message}`}. Send values that fit, or use another column.`,
    );
  }
}
