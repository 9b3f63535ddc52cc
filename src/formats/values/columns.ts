/** Makes a column of cells. One that is not exactly a value of the column's type is `Unreadable`. */
import {
  binaries,
  booleans,
  floats,
  offsetsBy,
  strings,
  validityOf,
} from '../../arrow/builders.js';
import { childFields, makeColumn, widthOf } from '../../arrow/layout.js';
import { allocate, bytesOf, EMPTY } from '../../arrow/memory.js';
import { nullColumn } from '../../arrow/nulls.js';
import { typeName } from '../../arrow/type-names.js';
import type { Column, DataType, Field } from '../../arrow/types.js';
import { parseJsonCell } from '../json-scanner.js';
import { type Cell, meansNoValue, Quoted, textOf } from './cells.js';
import { readBinary, readBoolean, readFloat, readInteger } from './scalars.js';
import { Unreadable } from './unreadable.js';
import type { Reading } from './verdicts.js';
import type { Zone } from './zone.js';

type Members = Map<string, Cell>;

function readEach<T>(
  cells: Cell[],
  type: DataType,
  read: (cell: Cell) => T | null | undefined,
): (T | null)[] {
  let row = 0;
  try {
    return cells.map((cell, at) => {
      row = at;
      const value = cell === null ? null : read(cell);
      if (value !== undefined) return value;
      throw new Unreadable(`does not convert exactly to ${typeName(type)}.`);
    });
  } catch (error) {
    if (error instanceof Unreadable) error.row = row;
    throw error;
  }
}

function readScalars<T>(
  cells: Cell[],
  type: DataType,
  read: (text: string) => T | undefined,
): (T | null)[] {
  return readEach(cells, type, (cell) => {
    const text = typeof cell === 'string' ? cell : textOf(cell).trim();
    return meansNoValue(text) ? null : read(text);
  });
}

/** CSV holds a list or an object as its JSON. */
function readNested<T extends Cell>(
  cells: Cell[],
  type: DataType,
  fits: (cell: Cell) => cell is T,
): (T | null)[] {
  return readEach(cells, type, (cell) => {
    const isText = typeof cell === 'string' || cell instanceof Quoted;
    if (isText && meansNoValue(textOf(cell))) return null;
    const value = isText ? parseJsonCell(textOf(cell)) : cell;
    return value !== undefined && fits(value) ? value : undefined;
  });
}

function integerColumn(values: (bigint | null)[], type: DataType): Column {
  const width = widthOf(type);
  const words = allocate(BigInt64Array, values.length * Math.ceil(width / 8));
  values.forEach((value, row) => {
    if (width < 16) words[row] = value ?? 0n;
    else words.set([value ?? 0n, (value ?? 0n) >> 64n], 2 * row);
  });
  let bytes = bytesOf(words);
  // In little-endian order, a narrower integer is the first bytes of a wider one.
  if (width < 8) bytes = bytes.filter((_, at) => at % 8 < width);
  return makeColumn(type, values.length, validityOf(values), bytes);
}

function listColumn(lists: (Cell[] | null)[], type: DataType, zone: Zone): Column {
  const offsets = offsetsBy(lists, ({ length }) => length);
  try {
    const cells = lists.flatMap((list) => list ?? []);
    const items = columnOf(cells, { type: childFields(type)[0].type }, zone);
    return makeColumn(type, lists.length, validityOf(lists), EMPTY, offsets, [items]);
  } catch (error) {
    if (error instanceof Unreadable) error.row = offsets.findLastIndex((at) => at <= error.row);
    throw error;
  }
}

function structColumn(cells: Cell[], type: DataType & { fields: Field[] }, zone: Zone): Column {
  const names = new Set(type.fields.map(({ name }) => name));
  const fits = (cell: Cell): cell is Members =>
    cell instanceof Map && [...cell].every(([name, value]) => value === null || names.has(name));
  const structs = readNested(cells, type, fits);
  const children = type.fields.map((field) => {
    const members = structs.map((struct) => struct?.get(field.name) ?? null);
    return columnOf(members, { type: field.type }, zone);
  });
  return makeColumn(type, cells.length, validityOf(structs), EMPTY, undefined, children);
}

function entriesOf(members: Members): Cell[] {
  return [...members].map(
    ([key, value]) =>
      new Map<string, Cell>([
        ['key', new Quoted(key)],
        ['value', value],
      ]),
  );
}

export function columnOf(cells: Cell[], reading: Reading, zone: Zone): Column {
  const { type } = reading;
  switch (type.kind) {
    case 'null':
      return nullColumn(type, cells.length);
    case 'utf8': {
      const texts = cells.map((cell) => (cell === null ? null : textOf(cell)));
      return strings(reading.blankIsNull ? texts.map((text) => text || null) : texts);
    }
    case 'binary':
      return binaries(readEach(cells, type, (cell) => readBinary(textOf(cell))));
    case 'bool':
      return booleans(readScalars(cells, type, readBoolean));
    case 'float32':
    case 'float64': {
      const values = readScalars(cells, type, (text) => readFloat(text, reading));
      if (type.kind === 'float64') return floats(values);
      const singles = Float32Array.from(values, (value) => value ?? 0);
      return makeColumn(type, cells.length, validityOf(values), bytesOf(singles));
    }
    case 'list':
      return listColumn(
        readNested(cells, type, (cell) => Array.isArray(cell)),
        type,
        zone,
      );
    case 'map': {
      const maps = readNested(cells, type, (cell): cell is Members => cell instanceof Map);
      return listColumn(
        maps.map((map) => map && entriesOf(map)),
        type,
        zone,
      );
    }
    case 'struct':
      return structColumn(cells, type, zone);
    default:
      return integerColumn(
        readScalars(cells, type, (text) => readInteger(text, reading, zone)),
        type,
      );
  }
}
