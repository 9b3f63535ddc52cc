/** Our types as DuckDB's, and DuckDB's many as our few. */
import * as duck from '@duckdb/node-api';
import { DuckDBTypeId as Id } from '@duckdb/node-api';
import type { DataType } from '../arrow/types.js';

const FLAT_TYPES = {
  bool: duck.BOOLEAN,
  int8: duck.TINYINT,
  int16: duck.SMALLINT,
  int32: duck.INTEGER,
  int64: duck.BIGINT,
  uint8: duck.UTINYINT,
  uint16: duck.USMALLINT,
  uint32: duck.UINTEGER,
  uint64: duck.UBIGINT,
  float32: duck.FLOAT,
  float64: duck.DOUBLE,
  utf8: duck.VARCHAR,
  binary: duck.BLOB,
  date: duck.DATE,
  time: duck.TIME,
  timestamp: duck.TIMESTAMP_NS,
  duration: duck.INTERVAL,
};
type FlatKind = keyof typeof FLAT_TYPES;

const KINDS = new Map<Id, FlatKind>([
  ...Object.entries(FLAT_TYPES).map(([kind, { typeId }]) => [typeId, kind as FlatKind] as const),
  [Id.HUGEINT, 'int64'],
  [Id.UHUGEINT, 'uint64'],
  [Id.TIMESTAMP, 'timestamp'],
  [Id.TIMESTAMP_S, 'timestamp'],
  [Id.TIMESTAMP_MS, 'timestamp'],
  [Id.TIMESTAMP_TZ, 'timestamp'],
  [Id.SQLNULL, 'int32'],
]);

export function toDuckType(type: DataType): duck.DuckDBType {
  switch (type.kind) {
    case 'decimal':
      return duck.DECIMAL(type.precision, type.scale);
    case 'list':
      return duck.LIST(toDuckType(type.item));
    case 'map':
      return duck.MAP(toDuckType(type.key), toDuckType(type.value));
    case 'struct':
      return new duck.DuckDBStructType(
        type.fields.map(({ name }) => name),
        type.fields.map((field) => toDuckType(field.type)),
      );
    case 'null':
    case 'union':
      throw new Error(`No table has a column of the type ${type.kind}`);
    default:
      return FLAT_TYPES[type.kind];
  }
}

/** A type that few clients could read, such as UUID, ENUM or UNION, comes as its text. */
export function fromDuckType(type: duck.DuckDBType): DataType {
  switch (type.typeId) {
    case Id.DECIMAL:
      return { kind: 'decimal', precision: type.width, scale: type.scale };
    case Id.LIST:
    case Id.ARRAY:
      return { kind: 'list', item: fromDuckType(type.valueType) };
    case Id.MAP:
      return { kind: 'map', key: fromDuckType(type.keyType), value: fromDuckType(type.valueType) };
    case Id.STRUCT:
      return {
        kind: 'struct',
        fields: type.entryTypes.map((entry, at) => ({
          name: type.entryNames[at] || `v${at + 1}`,
          type: fromDuckType(entry),
        })),
      };
    default:
      return { kind: KINDS.get(type.typeId) ?? 'utf8' };
  }
}

/** The bytes that DuckDB keeps a decimal of this many digits in. */
export function decimalBytes(precision: number): 2 | 4 | 8 | 16 {
  return precision <= 4 ? 2 : precision <= 9 ? 4 : precision <= 18 ? 8 : 16;
}

/** A string in a vector: its length, and then the string itself, or its first bytes and address. */
export const STRING_BYTES = 16;
export const MAX_INLINE_BYTES = 12;
