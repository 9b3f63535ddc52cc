/** SQL's types in the terms of ODBC and JDBC: the rows of GetXdbcTypeInfo. */
import { typeName } from '../../arrow/type-names.js';
import type { DataType } from '../../arrow/types.js';

type Kind = Exclude<DataType['kind'], 'list' | 'struct' | 'map' | 'null' | 'union'>;

interface Traits {
  /** ODBC's number for the type. */
  code: number;
  /** Digits of a number, and characters of a time. */
  size?: number;
  /** Digits after the point. */
  scale?: number;
  /** What a literal starts with. Such a literal ends with a quote. */
  prefix?: string;
  /** Tells apart the types that ODBC files under `DATETIME`. */
  subcode?: number;
}

const DATETIME = 9;
const NULLABLE = 1;
const SEARCHABLE = { exceptByLike: 2, fully: 3 };
const MAX_DECIMAL_DIGITS = 38;

const TRAITS: Record<Kind, Traits> = {
  bool: { code: -7, size: 1 },
  int8: { code: -6, size: 3, scale: 0 },
  uint8: { code: -6, size: 3, scale: 0 },
  int16: { code: 5, size: 5, scale: 0 },
  uint16: { code: 5, size: 5, scale: 0 },
  int32: { code: 4, size: 10, scale: 0 },
  uint32: { code: 4, size: 10, scale: 0 },
  int64: { code: -5, size: 19, scale: 0 },
  uint64: { code: -5, size: 20, scale: 0 },
  float32: { code: 6, size: 7 },
  float64: { code: 8, size: 15 },
  decimal: { code: 3, size: MAX_DECIMAL_DIGITS, scale: 0 },
  utf8: { code: 12, prefix: "'" },
  binary: { code: -3, prefix: "BLOB '" },
  date: { code: 91, size: 10, prefix: "DATE '", subcode: 1 },
  time: { code: 92, size: 15, scale: 6, prefix: "TIME '", subcode: 2 },
  timestamp: { code: 93, size: 29, scale: 9, prefix: "TIMESTAMP_NS '", subcode: 3 },
  duration: { code: 10, prefix: "INTERVAL '" },
};

export function digitsOf(type: DataType): { precision?: number; scale?: number } {
  if (type.kind === 'decimal') return type;
  const traits = (TRAITS as Partial<Record<string, Traits>>)[type.kind];
  return { precision: traits?.size, scale: traits?.scale };
}

function rowOf(kind: Kind): Record<string, unknown> & { type_name: string; data_type: number } {
  const { code, size, scale, prefix, subcode } = TRAITS[kind];
  const isDecimal = kind === 'decimal';
  const isNumber = prefix === undefined && kind !== 'bool';
  const name = isDecimal ? 'DECIMAL' : typeName({ kind });
  return {
    type_name: name,
    data_type: code,
    column_size: size,
    literal_prefix: prefix,
    literal_suffix: prefix && "'",
    create_params: isDecimal ? ['precision', 'scale'] : null,
    nullable: NULLABLE,
    case_sensitive: kind === 'utf8',
    searchable: kind === 'utf8' ? SEARCHABLE.fully : SEARCHABLE.exceptByLike,
    unsigned_attribute: isNumber ? kind.startsWith('uint') : null,
    fixed_prec_scale: false,
    auto_increment: isNumber ? false : null,
    local_type_name: name,
    minimum_scale: scale,
    maximum_scale: isDecimal ? MAX_DECIMAL_DIGITS : scale,
    sql_data_type: subcode === undefined ? code : DATETIME,
    datetime_subcode: subcode,
    num_prec_radix: isNumber ? 10 : null,
  };
}

/** By number and then by name, which puts each signed type before its unsigned one. */
export function typeInfoRows(code?: number): Record<string, unknown>[] {
  return (Object.keys(TRAITS) as Kind[])
    .map(rowOf)
    .filter((row) => code === undefined || row.data_type === code)
    .sort((a, b) => a.data_type - b.data_type || (a.type_name < b.type_name ? -1 : 1));
}
