/** Which parts a column of each type has, and the means to reach them. */
import { EMPTY } from './memory.js';
import { type Column, type DataType, type Field, WIDTHS } from './types.js';

const WIDTH_OF_KIND = new Map<string, number>(Object.entries(WIDTHS));
const NO_FIELDS: Field[] = [];
const NO_CHILDREN: Column[] = [];

/** The most fields of a schema, nested ones included. */
export const MAX_FIELDS = 65_536;

/** Bytes for each value, or 0 if the type is not of fixed width. */
export function widthOf(type: DataType): number {
  return WIDTH_OF_KIND.get(type.kind) ?? 0;
}

export function holdsBytes({ kind }: DataType): boolean {
  return kind === 'utf8' || kind === 'binary';
}

/** Whether each row is a range of the one child. */
export function holdsItems({ kind }: DataType): boolean {
  return kind === 'list' || kind === 'map';
}

/** The fields of a column's children. */
export function childFields(type: DataType): Field[] {
  switch (type.kind) {
    case 'list':
      return [{ name: 'item', type: type.item }];
    case 'map': {
      const fields = [
        { name: 'key', type: type.key },
        { name: 'value', type: type.value },
      ];
      return [{ name: 'entries', type: { kind: 'struct', fields } }];
    }
    case 'struct':
    case 'union':
      return type.fields;
    default:
      return NO_FIELDS;
  }
}

/** Columns that are all made here have one hidden class, which keeps the code that reads them fast. */
export function makeColumn(
  type: DataType,
  length: number,
  validity: Uint8Array | undefined,
  values: Uint8Array = EMPTY,
  offsets?: Int32Array,
  children?: Column[],
): Column {
  return { type, length, validity, values, offsets, children };
}

/** The same buffers under another type. */
export function withType(column: Column, type: DataType, children = column.children): Column {
  const { length, validity, values, offsets } = column;
  return makeColumn(type, length, validity, values, offsets, children);
}

export function withValidity(column: Column, validity: Uint8Array | undefined): Column {
  const { type, length, values, offsets, children } = column;
  return makeColumn(type, length, validity, values, offsets, children);
}

/** Only for a type that has offsets. */
export function offsetsOf(column: Column): Int32Array {
  return column.offsets as Int32Array;
}

export function childrenOf(column: Column): Column[] {
  return column.children ?? NO_CHILDREN;
}
