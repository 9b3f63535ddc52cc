/**
 * Delta has fewer types than a table, and fussier names. Each value is stored in a type that holds it
 * exactly, and is turned back when it is read.
 */
import { quoteName, sameType, typeName } from '../arrow/type-names.js';
import type { Column, DataType, Field } from '../arrow/types.js';
import { MAX_TIME } from '../store/time.js';

type Flat = Partial<Record<DataType['kind'], DataType>>;

const INT64: DataType = { kind: 'int64' };
/** These keep their bytes. */
const COUNTS: Flat = { timestamp: INT64, time: INT64, duration: INT64 };
const WIDER: Flat = {
  uint8: { kind: 'int16' },
  uint16: { kind: 'int32' },
  uint32: INT64,
  uint64: { kind: 'decimal', precision: 20, scale: 0 },
};
const DELTA_NAMES: Partial<Record<DataType['kind'], string>> = {
  ...{ bool: 'boolean', int8: 'byte', int16: 'short', int32: 'integer', int64: 'long' },
  ...{ float32: 'float', float64: 'double', utf8: 'string', binary: 'binary', date: 'date' },
};

/** A name that Spark takes, and that none of `taken` has in any letter case. It joins `taken`. */
export function claimName(wanted: string, taken: Set<string>): string {
  const plain = wanted.replace(/[\s,;{}()=.`\p{Cc}]/gu, '_');
  let name = plain;
  for (let count = 2; taken.has(name.toLowerCase()); count++) name = `${plain}_${count}`;
  taken.add(name.toLowerCase());
  return name;
}

function mapType(type: DataType, flat: Flat): DataType {
  switch (type.kind) {
    case 'list':
      return { ...type, item: mapType(type.item, flat) };
    case 'map':
      return { ...type, key: mapType(type.key, flat), value: mapType(type.value, flat) };
    case 'struct': {
      const taken = new Set<string>();
      const fields = type.fields.map(({ name, type }) => ({
        name: claimName(name, taken),
        type: mapType(type, flat),
      }));
      return { ...type, fields };
    }
    default:
      return flat[type.kind] ?? type;
  }
}

export function storedType(type: DataType): DataType {
  return mapType(type, { ...COUNTS, ...WIDER });
}

/** The type of `plainColumn`, from which a cast leads to the stored type. */
export function plainType(type: DataType): DataType {
  return mapType(type, COUNTS);
}

/** The same bytes, with times as the integers that they are. */
export function plainColumn(column: Column): Column {
  return { ...column, type: plainType(column.type), children: column.children?.map(plainColumn) };
}

/** A stored type in Delta's schema language. */
export function deltaType(type: DataType): unknown {
  switch (type.kind) {
    case 'decimal':
      return `decimal(${type.precision},${type.scale})`;
    case 'list':
      return { type: 'array', elementType: deltaType(type.item), containsNull: true };
    case 'map': {
      const [keyType, valueType] = [deltaType(type.key), deltaType(type.value)];
      return { type: 'map', keyType, valueType, valueContainsNull: true };
    }
    case 'struct':
      return deltaStruct(type.fields.map(({ name, type }) => [name, deltaType(type)]));
    default:
      return DELTA_NAMES[type.kind];
  }
}

export function deltaStruct(fields: [name: string, type: unknown][]): object {
  return {
    type: 'struct',
    fields: fields.map(([name, type]) => ({ name, type, nullable: true, metadata: {} })),
  };
}

/** SQL that turns a stored value back into one of `type`. */
export function restored(value: string, type: DataType, depth = 0): string {
  const stored = storedType(type);
  if (sameType(stored, type)) return value;
  const item = `"#item${depth}"`;
  const inner = (of: string, type: DataType): string => restored(of, type, depth + 1);
  switch (type.kind) {
    case 'timestamp':
      // DuckDB holds the two extremes, but makes them only under these names.
      return `CASE ${value} WHEN ${MAX_TIME} THEN 'infinity' WHEN ${-MAX_TIME} THEN '-infinity' ELSE make_timestamp_ns(${value}) END`;
    case 'time':
      return `(TIME '00:00:00' + to_microseconds(${value}))`;
    case 'duration':
      return `to_microseconds(${value} // 1000)`;
    case 'list':
      return `list_transform(${value}, lambda ${item}: ${inner(item, type.item)})`;
    case 'map': {
      const pair = `{key: ${inner(`${item}['key']`, type.key)}, value: ${inner(`${item}['value']`, type.value)}}`;
      return `map_from_entries(list_transform(map_entries(${value}), lambda ${item}: ${pair}))`;
    }
    case 'struct': {
      const { fields } = stored as { fields: Field[] };
      const parts = type.fields.map(({ name, type }, at) => {
        const field = `(${value}).${quoteName(fields[at].name)}`;
        return `${quoteName(name)} := ${inner(field, type)}`;
      });
      return `CASE WHEN ${value} IS NOT NULL THEN struct_pack(${parts.join(', ')}) END`;
    }
    default:
      return `CAST(${value} AS ${typeName(type)})`;
  }
}
