/** Columns as JavaScript values. `inference.ts` goes the other way. */
import { isSet } from './bitmaps.js';
import { childrenOf, offsetsOf } from './layout.js';
import { isNull } from './nulls.js';
import { bytesAt, integerAt, numberAt, stringAt } from './scalars.js';
import { textAt } from './text.js';
import type { Batch, Column } from './types.js';
import { uniqueNames } from './unique-names.js';

export { batchOfParameters, batchOfRows } from './inference.js';

type Row = Record<string, unknown>;

function objectAt(names: string[], columns: Column[], row: number): Row {
  const object: Row = {};
  for (let index = 0; index < names.length; index++) {
    const name = names[index];
    const value = valueAt(columns[index], row);
    // Assigning to this one name would set the object's prototype.
    if (name === '__proto__') {
      const attributes = { value, enumerable: true, writable: true, configurable: true };
      Object.defineProperty(object, name, attributes);
    } else object[name] = value;
  }
  return object;
}

function itemsAt<T>(column: Column, row: number, itemAt: (item: number) => T): T[] {
  const offsets = offsetsOf(column);
  const items: T[] = [];
  for (let item = offsets[row]; item < offsets[row + 1]; item++) items.push(itemAt(item));
  return items;
}

/**
 * Nothing is rounded: 64-bit integers, timestamps and durations are bigints, and decimals, dates
 * and times of day are strings. The value shares no memory with the column.
 */
export function valueAt(column: Column, row: number): unknown {
  if (isNull(column, row)) return null;
  const { type } = column;
  const children = childrenOf(column);
  switch (type.kind) {
    case 'int64':
    case 'uint64':
    case 'timestamp':
    case 'duration':
      return integerAt(column, row);
    case 'utf8':
      return stringAt(column, row);
    case 'bool':
      return isSet(column.values, row);
    case 'binary':
      return new Uint8Array(bytesAt(column, row));
    case 'decimal':
    case 'date':
    case 'time':
      return textAt(column, row);
    case 'list':
      return itemsAt(column, row, (item) => valueAt(children[0], item));
    case 'map': {
      const [keys, values] = childrenOf(children[0]);
      return new Map(itemsAt(column, row, (item) => [valueAt(keys, item), valueAt(values, item)]));
    }
    case 'struct':
      return objectAt(uniqueNames(type.fields), children, row);
    case 'union':
      return valueAt(children[column.values[row]], offsetsOf(column)[row]);
    default:
      return numberAt(column, row);
  }
}

export function rowsOf({ fields, length, columns }: Batch): Row[] {
  const names = uniqueNames(fields);
  const rows: Row[] = [];
  for (let row = 0; row < length; row++) rows.push(objectAt(names, columns, row));
  return rows;
}
