/** Reads an IPC schema: its fields, to any depth, and its metadata. */
import { isUtf8 } from 'node:buffer';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { formatSize, MiB } from '../../store/units.js';
import { MAX_FIELDS } from '../layout.js';
import { malformed, type Table } from './flatbuffer.js';
import { DICTIONARY_ENCODING, FIELD, KEY_VALUE, SCHEMA, TYPE_NAMES } from './format.js';
import { openSchema } from './message.js';
import { INT32, readWireType, type WireField } from './wire-types.js';

export interface SchemaLimits {
  /** 1000 unless it is given. */
  maxColumns?: number;
  /** How many lists, maps and structs may lie around a value. 64 unless it is given. */
  maxDepth?: number;
  /** Whether a column may be a union. Nothing inside a column ever may. */
  unions?: boolean;
}

export interface Schema {
  fields: WireField[];
  metadata: Map<string, string>;
}

/** Many entries can point at one string, so the header's size does not bound its text. */
const MAX_TEXT_BYTES = 1 * MiB;
/** Whatever the settings say, and counting every level, so that no walk overflows the stack. */
const MAX_LEVELS = 600;

function tooLarge(what: string): FlightrecError {
  return new FlightrecError('RESOURCE_EXHAUSTED', `A schema holds at most ${what}.`);
}

export function unstorable(column: string, typeId: number): FlightrecError {
  const name = typeId in TYPE_NAMES ? TYPE_NAMES[typeId] : typeId;
  return invalid(
    `The column ${show(column)} has the type ${name}, which cannot be stored. Send it as a ` +
      'struct, as text or as binary.',
  );
}

function readDictionary(field: Table): WireField['dictionary'] {
  const encoding = field.table(FIELD.dictionary);
  if (!encoding) return undefined;
  const indexType = encoding.table(DICTIONARY_ENCODING.indexType);
  return {
    id: encoding.integer(DICTIONARY_ENCODING.id, 8),
    indexType: indexType ? readWireType('Int', indexType, [], '') : INT32,
  };
}

class SchemaReader {
  readonly #maxDepth: number;
  readonly #unions: boolean;
  #textBytes = 0;
  #fields = 0;
  /** The name of the column that is being read. */
  #column = '';

  constructor({ maxDepth = 64, unions = false }: SchemaLimits) {
    this.#maxDepth = maxDepth;
    this.#unions = unions;
  }

  text(bytes: Buffer, what: string): string {
    // An empty string counts too, which bounds the number of entries.
    this.#textBytes += bytes.length + 1;
    if (this.#textBytes > MAX_TEXT_BYTES) {
      throw tooLarge(`${formatSize(MAX_TEXT_BYTES)} of names and metadata`);
    }
    if (isUtf8(bytes)) return bytes.toString();
    throw invalid(`${what} is not UTF-8. Send bytes as base64 or hex.`);
  }

  /** `level` counts the fields around this one, and `depth` those that the sender would count. */
  field(field: Table, level: number, depth: number): WireField {
    // Many fields can point at one child, so the header's size does not bound their number.
    if (++this.#fields > MAX_FIELDS) throw tooLarge(`${MAX_FIELDS} fields, with the nested ones`);
    const name = this.text(field.string(FIELD.name), "A column's name");
    if (level === 0) this.#column = name;
    if (depth > this.#maxDepth || level > MAX_LEVELS) {
      const most = Math.min(this.#maxDepth, depth - 1);
      throw tooLarge(`${most} levels of nesting, and the column ${show(this.#column)} has more`);
    }
    const id = field.integer(FIELD.typeId, 1);
    const typeName = id in TYPE_NAMES ? TYPE_NAMES[id] : 'NONE';
    if (typeName === 'NONE' || (typeName === 'Union' && (level > 0 || !this.#unions))) {
      throw unstorable(this.#column, id);
    }
    const type = field.table(FIELD.type);
    if (!type) throw malformed('a field has no type');
    // A map and the struct of its entries are one level, and an encoding is none.
    const inner = typeName === 'Map' || typeName === 'RunEndEncoded' ? depth : depth + 1;
    const children = Array.from(field.tables(FIELD.children), (child) =>
      this.field(child, level + 1, inner),
    );
    return {
      name,
      type: readWireType(typeName, type, children, this.#column),
      dictionary: readDictionary(field),
    };
  }
}

/** Takes a call's first message. Fields' metadata is not read, so an extension is its storage. */
export function readSchema(header: Buffer, limits: SchemaLimits = {}): Schema {
  const schema = openSchema(header);
  const { maxColumns = 1000 } = limits;
  if (schema.integer(SCHEMA.endianness, 2) !== 0) {
    throw invalid('The schema is big-endian. Send little-endian Arrow data.');
  }
  if (schema.vector(SCHEMA.fields, 4).length > maxColumns) throw tooLarge(`${maxColumns} columns`);
  const reader = new SchemaReader(limits);
  const fields = Array.from(schema.tables(SCHEMA.fields), (field) => reader.field(field, 0, 0));
  const metadata = new Map<string, string>();
  for (const entry of schema.tables(SCHEMA.metadata)) {
    const key = reader.text(entry.string(KEY_VALUE.key), "A key of the schema's metadata");
    const what = `The schema metadata ${show(key)}`;
    metadata.set(key, reader.text(entry.string(KEY_VALUE.value), what));
  }
  return { fields, metadata };
}
