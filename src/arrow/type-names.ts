/** Types as SQL spells them, which is also how every message names them. */
import type { DataType, Field } from './types.js';

const NAMES = {
  bool: 'BOOLEAN',
  int8: 'TINYINT',
  int16: 'SMALLINT',
  int32: 'INTEGER',
  int64: 'BIGINT',
  uint8: 'UTINYINT',
  uint16: 'USMALLINT',
  uint32: 'UINTEGER',
  uint64: 'UBIGINT',
  float32: 'FLOAT',
  float64: 'DOUBLE',
  utf8: 'VARCHAR',
  binary: 'BLOB',
  date: 'DATE',
  time: 'TIME',
  timestamp: 'TIMESTAMP_NS',
  duration: 'INTERVAL',
  null: '"NULL"',
} as const;

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

function fieldNames(fields: Field[]): string {
  return fields.map(({ name, type }) => `${quoteName(name)} ${typeName(type)}`).join(', ');
}

export function typeName(type: DataType): string {
  switch (type.kind) {
    case 'decimal':
      return `DECIMAL(${type.precision},${type.scale})`;
    case 'list':
      return `${typeName(type.item)}[]`;
    case 'struct':
      return `STRUCT(${fieldNames(type.fields)})`;
    case 'union':
      return `UNION(${fieldNames(type.fields)})`;
    case 'map':
      return `MAP(${typeName(type.key)}, ${typeName(type.value)})`;
    default:
      return NAMES[type.kind];
  }
}

/** Names and their order count. */
export function sameFields(a: readonly Field[], b: readonly Field[]): boolean {
  return (
    a.length === b.length &&
    a.every(({ name, type }, index) => name === b[index].name && sameType(type, b[index].type))
  );
}

export function sameType(a: DataType, b: DataType): boolean {
  if (a === b) return true;
  switch (a.kind) {
    case 'decimal':
      return b.kind === 'decimal' && a.precision === b.precision && a.scale === b.scale;
    case 'list':
      return b.kind === 'list' && sameType(a.item, b.item);
    case 'struct':
    case 'union':
      return b.kind === a.kind && sameFields(a.fields, b.fields);
    case 'map':
      return b.kind === 'map' && sameType(a.key, b.key) && sameType(a.value, b.value);
    default:
      return a.kind === b.kind;
  }
}
