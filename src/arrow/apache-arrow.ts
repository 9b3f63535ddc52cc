/**
 * Reads the tables of apache-arrow for JavaScript from their buffers, through the decoder's own
 * checks. The package's IPC writer is no way in: it garbles a table that another copy of the
 * package made, and a caller's copy is seldom ours.
 */
import { invalid, show } from '../store/error.js';
import { bitmapBytes, sliceBits } from './bitmaps.js';
import { readBuffers, type WireArray } from './ipc/arrays.js';
import { encodeBatch } from './ipc/batch-encoder.js';
import { readBatch } from './ipc/batch-reader.js';
import { Dictionaries } from './ipc/dictionary.js';
import { TYPE_NAMES, type TypeName } from './ipc/format.js';
import { refineColumn } from './ipc/refine.js';
import { unstorable } from './ipc/schema.js';
import { Unpacker } from './ipc/unpack.js';
import { readWireType, type WireField, type WireType } from './ipc/wire-types.js';
import { bufferOf, bytesOf, EMPTY, MAX_LENGTH } from './memory.js';
import { UNLIMITED } from './take.js';
import type { Batch, Field } from './types.js';

interface ArrowType {
  typeId: number;
  children?: ArrowField[] | null;
  /** Of a dictionary: the types of its values and of its indices. */
  dictionary?: ArrowType;
  indices?: ArrowType;
  toString(): string;
  [property: string]: unknown;
}

interface ArrowField {
  name: string;
  type: ArrowType;
}

/** In a slice, bitmaps start at the bit `offset`. The other buffers are already cut to it. */
interface ArrowData {
  type: ArrowType;
  offset: number;
  length: number;
  nullCount: number;
  nullBitmap?: Uint8Array;
  values?: ArrayBufferView;
  valueOffsets?: ArrayBufferView;
  variadicBuffers?: Uint8Array[];
  children: ArrowData[];
  dictionary?: { data: ArrowData[] };
}

/** A Table or a RecordBatch, as far as it is read here. */
export interface ArrowTable {
  schema: { fields: ArrowField[]; metadata: Map<string, string> };
  /** A struct of the columns, for each batch. */
  data: ArrowData | ArrowData[];
}

/** A type's properties, in the order of the slots that IPC gives them. Others have only a unit. */
const SLOTS: Partial<Record<TypeName, string[]>> = {
  Int: ['bitWidth', 'isSigned'],
  FloatingPoint: ['precision'],
  Decimal: ['precision', 'scale', 'bitWidth'],
  Time: ['unit', 'bitWidth'],
  FixedSizeBinary: ['byteWidth'],
  FixedSizeList: ['listSize'],
};

export function isArrowTable(value: unknown): value is ArrowTable {
  const { schema, data } = (value ?? {}) as Partial<Record<string, { fields?: unknown }>>;
  return Array.isArray(schema?.fields) && typeof data === 'object';
}

function unsound(column: string): Error {
  return invalid(
    `The column ${show(column)} does not hold what its type and the table's length say. Give ` +
      'all columns one length, and all batches one schema.',
  );
}

function bitsOf({ offset, length }: ArrowData, bitmap: Uint8Array, column: string): Uint8Array {
  if (bitmap.length < bitmapBytes(offset + length)) throw unsound(column);
  return sliceBits(bitmap, offset, offset + length);
}

export class ArrowTableReader {
  readonly fields: Field[];
  readonly #table: ArrowTable;
  readonly #wireFields: WireField[];
  readonly #dictionaries: Dictionaries;
  readonly #unpacker: Unpacker;
  /** By id, the parts that each dictionary has so far. The package's own ids may collide. */
  readonly #loaded: ArrowData[][] = [];

  constructor(table: ArrowTable) {
    this.#table = table;
    this.#wireFields = table.schema.fields.map((field) => this.#field(field, field.name));
    this.fields = this.#wireFields.map(({ name, type }) => ({ name, type: type.logical }));
    this.#dictionaries = new Dictionaries(this.#wireFields, MAX_LENGTH);
    this.#unpacker = new Unpacker(this.#dictionaries, UNLIMITED);
  }

  /** Those that have rows. They share no memory with the table. */
  batches(): Batch[] {
    const filled = [this.#table.data].flat().filter(({ length }) => length > 0);
    return filled.map(({ length, children }) => {
      const columns = this.#wireFields.map((field, index) => {
        const data = children.at(index);
        const declared = this.#table.schema.fields[index].type;
        if (data?.length !== length || data.type.toString() !== declared.toString()) {
          throw unsound(field.name);
        }
        const column = this.#unpacker.unpack(this.#array(data, field, field.name));
        return refineColumn(column, field, UNLIMITED);
      });
      const { header, body } = encodeBatch({ fields: this.fields, length, columns });
      return readBatch(this.fields, header, body);
    });
  }

  #type(type: ArrowType, column: string): WireType {
    const name = type.typeId in TYPE_NAMES ? TYPE_NAMES[type.typeId] : 'NONE';
    if (name === 'NONE' || name === 'Union') throw unstorable(column, type.typeId);
    const children = (type.children ?? []).map((child) => this.#field(child, column));
    const integer = (slot: number): number => Number(type[SLOTS[name]?.[slot] ?? 'unit']);
    return readWireType(name, { integer, int32s: () => [] }, children, column);
  }

  #field({ name, type }: ArrowField, column: string): WireField {
    const dictionary = type.indices && {
      id: this.#loaded.push([]) - 1,
      indexType: this.#type(type.indices, column),
    };
    return { name, type: this.#type(type.dictionary ?? type, column), dictionary };
  }

  #array(data: ArrowData, field: WireField, column: string): WireArray {
    const { dictionary } = field;
    if (dictionary) this.#load(dictionary.id, data.dictionary?.data ?? [], field.type, column);
    const type = dictionary?.indexType ?? field.type;
    const { length, nullBitmap = EMPTY, values = EMPTY, valueOffsets } = data;
    if (data.children.length !== type.children.length) throw unsound(column);
    const given = [type.layout === 'bits' ? bitsOf(data, bytesOf(values), column) : values];
    if (valueOffsets) given.unshift(valueOffsets);
    const source = {
      buffer: (leastBytes: number): Buffer => {
        const buffer = bufferOf(bytesOf(given.shift() ?? EMPTY));
        if (buffer.length < leastBytes) throw unsound(column);
        return buffer;
      },
      variadicBuffers: (): Buffer[] => (data.variadicBuffers ?? []).map(bufferOf),
    };
    const hasBitmap = data.nullCount > 0 && type.layout !== 'null';
    return {
      type,
      dictionary: dictionary?.id,
      length,
      validity: hasBitmap ? bitsOf(data, nullBitmap, column) : undefined,
      buffers: readBuffers(source, type, length),
      children: type.children.map((child, index) =>
        this.#array(data.children[index], child, column),
      ),
    };
  }

  /** Batches mostly share a dictionary, or add to the one before. */
  #load(id: number, parts: ArrowData[], type: WireType, column: string): void {
    const loaded = this.#loaded[id];
    const kept = loaded.every((part, index) => part === parts[index]) ? loaded.length : 0;
    for (let index = kept; index < parts.length; index++) {
      const array = this.#array(parts[index], { name: '', type }, column);
      this.#dictionaries.update(id, this.#unpacker.unpack(array), index > 0);
    }
    this.#loaded[id] = parts;
  }
}
