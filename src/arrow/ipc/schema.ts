/** Reads an IPC schema: its top-level fields and its metadata. Nested types are named, not entered. */
import { isUtf8 } from 'node:buffer';
import { Type } from 'apache-arrow/fb/type';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { formatSize, MiB } from '../../store/units.js';
import { malformed, type Table } from './flatbuffer.js';
import {
  DICTIONARY_ENCODING,
  FIELD,
  FIXED_SIZE_BINARY,
  INT,
  KEY_VALUE,
  SCHEMA,
  TIMESTAMP,
} from './format.js';

const MAX_COLUMNS = 1000;
/** Many entries can point at one string, so the header's size does not bound its text. */
const MAX_TEXT_BYTES = 1 * MiB;
/** By timestamp unit: seconds, milliseconds, microseconds, nanoseconds. */
const NANOSECONDS_PER_UNIT = [1_000_000_000n, 1_000_000n, 1000n, 1n];

export interface IntegerType {
  kind: 'integer' | 'timestamp';
  /** Bytes for each value. */
  width: number;
  signed: boolean;
  /** What a value is multiplied by: nanoseconds in a timestamp's unit, and otherwise 1. */
  scale: bigint;
}

export type ColumnType =
  | IntegerType
  | { kind: 'fixed-size binary'; width: number }
  | { kind: 'binary' | 'large binary' | 'binary view' }
  | { kind: 'other'; name: string };

export interface Field {
  name: string;
  /** Of the values, also when a dictionary holds them. */
  type: ColumnType;
  dictionary?: { id: number; indexType: IntegerType };
}

export interface Schema {
  fields: Field[];
  metadata: Map<string, string>;
}

const INT32: IntegerType = { kind: 'integer', width: 4, signed: true, scale: 1n };

function readIntegerType(type: Table): IntegerType {
  const bits = type.integer(INT.bitWidth, 4);
  if (![8, 16, 32, 64].includes(bits)) throw malformed(`an integer type has ${bits} bits`);
  return { ...INT32, width: bits / 8, signed: type.integer(INT.signed, 1) !== 0 };
}

const TYPE_READERS: Partial<Record<number, (type: Table) => ColumnType>> = {
  [Type.Int]: readIntegerType,
  [Type.Timestamp]: (type) => {
    const unit = type.integer(TIMESTAMP.unit, 2);
    if (!(unit in NANOSECONDS_PER_UNIT)) throw malformed(`a timestamp has the unit ${unit}`);
    return { kind: 'timestamp', width: 8, signed: true, scale: NANOSECONDS_PER_UNIT[unit] };
  },
  [Type.FixedSizeBinary]: (type) => {
    const width = type.integer(FIXED_SIZE_BINARY.byteWidth, 4);
    if (width < 0) throw malformed(`a fixed-size binary has ${width} bytes`);
    return { kind: 'fixed-size binary', width };
  },
  [Type.Binary]: () => ({ kind: 'binary' }),
  [Type.LargeBinary]: () => ({ kind: 'large binary' }),
  [Type.BinaryView]: () => ({ kind: 'binary view' }),
};

function readType(field: Table): ColumnType {
  const id = field.integer(FIELD.typeId, 1);
  const read = TYPE_READERS[id];
  if (!read) return { kind: 'other', name: id in Type ? Type[id].replace('_', '') : `type ${id}` };
  const type = field.table(FIELD.type);
  if (!type) throw malformed('a field has no type');
  return read(type);
}

function readDictionary(field: Table): Field['dictionary'] {
  const encoding = field.table(FIELD.dictionary);
  if (!encoding) return undefined;
  const indexType = encoding.table(DICTIONARY_ENCODING.indexType);
  return {
    id: encoding.integer(DICTIONARY_ENCODING.id, 8),
    indexType: indexType ? readIntegerType(indexType) : INT32,
  };
}

function tooLarge(what: string): FlightrecError {
  return new FlightrecError('RESOURCE_EXHAUSTED', `A schema holds at most ${what}.`);
}

export function readSchema(schema: Table): Schema {
  if (schema.integer(SCHEMA.endianness, 2) !== 0) {
    throw invalid('The schema is big-endian. Send little-endian Arrow data.');
  }
  if (schema.vector(SCHEMA.fields, 4).length > MAX_COLUMNS) {
    throw tooLarge(`${MAX_COLUMNS} columns`);
  }
  let textBytes = 0;
  const text = (bytes: Buffer, what: string): string => {
    // An empty string counts too, which bounds the number of entries.
    textBytes += bytes.length + 1;
    if (textBytes > MAX_TEXT_BYTES) {
      throw tooLarge(`${formatSize(MAX_TEXT_BYTES)} of names and metadata`);
    }
    if (isUtf8(bytes)) return bytes.toString();
    throw invalid(`${what} is not UTF-8. Send bytes as base64 or hex.`);
  };
  const fields = Array.from(schema.tables(SCHEMA.fields), (field) => ({
    name: text(field.string(FIELD.name), "A column's name"),
    type: readType(field),
    dictionary: readDictionary(field),
  }));
  const metadata = new Map<string, string>();
  for (const entry of schema.tables(SCHEMA.metadata)) {
    const key = text(entry.string(KEY_VALUE.key), "A key of the schema's metadata");
    metadata.set(key, text(entry.string(KEY_VALUE.value), `The schema metadata ${show(key)}`));
  }
  return { fields, metadata };
}
