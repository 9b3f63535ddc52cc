/** Values as text and as JSON, with every digit kept. */
import { show } from '../store/error.js';
import { formatTime } from '../store/time.js';
import { isSet } from './bitmaps.js';
import { formatDate, formatDuration, formatTimeOfDay } from './calendar.js';
import { formatDecimal, formatFloat } from './decimals.js';
import { childrenOf, offsetsOf } from './layout.js';
import { bufferOf } from './memory.js';
import { isNull } from './nulls.js';
import { bytesAt, integerAt, numberAt, stringAt } from './scalars.js';
import type { Column } from './types.js';
import { uniqueNames } from './unique-names.js';

const STRINGS_IN_JSON = new Set(['utf8', 'binary', 'date', 'time', 'timestamp', 'duration']);
const MAX_SHOWN = 240;

function joinItems(column: Column, row: number, textOf: (item: number) => string): string {
  const offsets = offsetsOf(column);
  const parts: string[] = [];
  for (let item = offsets[row]; item < offsets[row + 1]; item++) parts.push(textOf(item));
  return parts.join(',');
}

function member(name: string | null, values: Column, row: number): string {
  return `${JSON.stringify(name)}:${jsonAt(values, row)}`;
}

/** Times are RFC 3339, durations ISO 8601, binary is base64, and nested values are JSON. */
export function textAt(column: Column, row: number): string | null {
  if (isNull(column, row)) return null;
  const { type } = column;
  const children = childrenOf(column);
  switch (type.kind) {
    case 'utf8':
      return stringAt(column, row);
    case 'binary':
      return bufferOf(bytesAt(column, row)).toString('base64');
    case 'bool':
      return String(isSet(column.values, row));
    case 'float32':
    case 'float64':
      return formatFloat(numberAt(column, row), type.kind);
    case 'decimal':
      return formatDecimal(integerAt(column, row), type.scale);
    case 'date':
      return formatDate(numberAt(column, row));
    case 'time':
      return formatTimeOfDay(Number(integerAt(column, row)));
    case 'timestamp':
      return formatTime(integerAt(column, row));
    case 'duration':
      return formatDuration(integerAt(column, row));
    case 'list':
      return `[${joinItems(column, row, (item) => jsonAt(children[0], item))}]`;
    case 'map': {
      const [keys, values] = childrenOf(children[0]);
      return `{${joinItems(column, row, (item) => member(textAt(keys, item), values, item))}}`;
    }
    case 'struct': {
      const names = uniqueNames(type.fields);
      return `{${children.map((child, index) => member(names[index], child, row)).join(',')}}`;
    }
    case 'union':
      return textAt(children[column.values[row]], offsetsOf(column)[row]);
    default:
      return String(integerAt(column, row));
  }
}

/**
 * Integers and decimals are JSON numbers, however long. JSON has no NaN or infinity, so those are
 * strings. A map is an object, with the text of each key as its name.
 */
export function jsonAt(column: Column, row: number): string {
  const { kind } = column.type;
  if (kind === 'union')
    return jsonAt(childrenOf(column)[column.values[row]], offsetsOf(column)[row]);
  const text = textAt(column, row);
  if (text === null) return 'null';
  const isFloat = kind === 'float32' || kind === 'float64';
  const isString = isFloat ? !Number.isFinite(numberAt(column, row)) : STRINGS_IN_JSON.has(kind);
  return isString ? JSON.stringify(text) : text;
}

/** Bytes and items, which bound the length of a value's text. */
function weightOf(column: Column, start: number, end: number): number {
  const { offsets } = column;
  if (column.type.kind === 'union') {
    const place = offsetsOf(column)[start];
    return weightOf(childrenOf(column)[column.values[start]], place, place + 1);
  }
  const [from, to] = offsets ? [offsets[start], offsets[end]] : [start, end];
  return childrenOf(column).reduce((total, child) => total + weightOf(child, from, to), to - from);
}

/** A value for a message: on one line, and of bounded length and cost. */
export function showValue(column: Column, row: number): string {
  if (column.type.kind === 'utf8' && !isNull(column, row)) {
    return show(bufferOf(bytesAt(column, row)).toString('utf8', 0, 8 * MAX_SHOWN));
  }
  if (weightOf(column, row, row + 1) > 8 * MAX_SHOWN) return '(too long to show)';
  const json = jsonAt(column, row);
  return json.length > MAX_SHOWN ? `${json.slice(0, MAX_SHOWN).toWellFormed()}…` : json;
}
