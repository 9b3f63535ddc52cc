/** Writes an IPC schema message, with the one Arrow type that stands for each of our types. */
import { Builder } from 'flatbuffers';
import { childFields, widthOf } from '../layout.js';
import { allocateBytes, padded } from '../memory.js';
import type { DataType, Field } from '../types.js';
import {
  BLOCK_BYTES,
  DATE_UNIT,
  DECIMAL,
  FIELD,
  FLOATING_POINT,
  FOOTER,
  HEADER_TYPE,
  INT,
  KEY_VALUE,
  MESSAGE,
  PRECISION,
  SCHEMA,
  TEMPORAL,
  TIME_UNIT,
  TYPE_NAMES,
  UNION,
  UNION_MODE,
  VERSION,
  type TypeName,
} from './format.js';

export interface SchemaField extends Field {
  metadata?: Map<string, string>;
  /** True unless it is given. */
  nullable?: boolean;
}

/** A table's field: a number of so many bytes, or a reference, which is left out if it is 0. */
type Slot = [slot: number, width: 1 | 2 | 4 | 'reference', value: number];

const PLAIN_TYPES = {
  null: 'Null',
  bool: 'Bool',
  utf8: 'Utf8',
  binary: 'Binary',
  list: 'List',
  struct: 'Struct',
  map: 'Map',
} as const;

function writeTable(builder: Builder, slots: Slot[]): number {
  builder.startObject(Math.max(-1, ...slots.map(([slot]) => slot)) + 1);
  // No number is left out as a default, since the defaults differ from table to table.
  for (const [slot, width, value] of slots) {
    if (width === 'reference') builder.addFieldOffset(slot, value, 0);
    else if (width === 1) builder.addFieldInt8(slot, value, null);
    else if (width === 2) builder.addFieldInt16(slot, value, null);
    else builder.addFieldInt32(slot, value, null);
  }
  return builder.endObject();
}

function writeVector(builder: Builder, items: number[], add: 'addOffset' | 'addInt32'): number {
  builder.startVector(4, items.length, 4);
  for (const item of items.toReversed()) builder[add](item);
  return builder.endVector();
}

function describeType(builder: Builder, type: DataType): [TypeName, ...Slot[]] {
  switch (type.kind) {
    case 'null':
    case 'bool':
    case 'utf8':
    case 'binary':
    case 'list':
    case 'struct':
    case 'map':
      return [PLAIN_TYPES[type.kind]];
    case 'float32':
      return ['FloatingPoint', [FLOATING_POINT.precision, 2, PRECISION.single]];
    case 'float64':
      return ['FloatingPoint', [FLOATING_POINT.precision, 2, PRECISION.double]];
    case 'decimal':
      return ['Decimal', [DECIMAL.precision, 4, type.precision], [DECIMAL.scale, 4, type.scale]];
    case 'date':
      return ['Date', [TEMPORAL.unit, 2, DATE_UNIT.day]];
    case 'time':
      return ['Time', [TEMPORAL.unit, 2, TIME_UNIT.microsecond], [TEMPORAL.timeBitWidth, 4, 64]];
    case 'timestamp': {
      const zone: Slot = [TEMPORAL.timestampZone, 'reference', builder.createString('UTC')];
      return ['Timestamp', [TEMPORAL.unit, 2, TIME_UNIT.nanosecond], zone];
    }
    case 'duration':
      return ['Duration', [TEMPORAL.unit, 2, TIME_UNIT.nanosecond]];
    case 'union': {
      const ids = writeVector(builder, [...type.fields.keys()], 'addInt32');
      return ['Union', [UNION.mode, 2, UNION_MODE.dense], [UNION.typeIds, 'reference', ids]];
    }
    default: {
      const signed = Number(type.kind.startsWith('int'));
      return ['Int', [INT.bitWidth, 4, 8 * widthOf(type)], [INT.signed, 1, signed]];
    }
  }
}

function writeMetadata(builder: Builder, metadata?: Map<string, string>): number {
  if (!metadata?.size) return 0;
  const entries = Array.from(metadata, ([key, value]) =>
    writeTable(builder, [
      [KEY_VALUE.key, 'reference', builder.createString(key)],
      [KEY_VALUE.value, 'reference', builder.createString(value)],
    ]),
  );
  return writeVector(builder, entries, 'addOffset');
}

/** Arrow demands that a map's entries and keys are not nullable. */
function schemaChildren(type: DataType): SchemaField[] {
  const children = childFields(type);
  if (type.kind !== 'map') return children;
  const [key, value] = childFields(children[0].type);
  const fields: SchemaField[] = [{ ...key, nullable: false }, value];
  return [{ name: children[0].name, type: { kind: 'struct', fields }, nullable: false }];
}

function writeFields(builder: Builder, fields: readonly SchemaField[]): number {
  const tables = fields.map(({ name, type, metadata, nullable = true }) => {
    const [typeName, ...slots] = describeType(builder, type);
    return writeTable(builder, [
      [FIELD.name, 'reference', builder.createString(name)],
      [FIELD.type, 'reference', writeTable(builder, slots)],
      [FIELD.children, 'reference', writeFields(builder, schemaChildren(type))],
      [FIELD.metadata, 'reference', writeMetadata(builder, metadata)],
      [FIELD.nullable, 1, Number(nullable)],
      [FIELD.typeId, 1, TYPE_NAMES.indexOf(typeName)],
    ]);
  });
  return writeVector(builder, tables, 'addOffset');
}

function writeSchema(
  builder: Builder,
  fields: readonly SchemaField[],
  metadata?: Map<string, string>,
): number {
  return writeTable(builder, [
    [SCHEMA.fields, 'reference', writeFields(builder, fields)],
    [SCHEMA.metadata, 'reference', writeMetadata(builder, metadata)],
  ]);
}

/** Where a record batch lies in an Arrow file. `headerBytes` counts the prefix and the padding. */
export interface FileBlock {
  position: number;
  headerBytes: number;
  bodyBytes: number;
}

/** The flatbuffer at the end of an Arrow file. */
export function encodeFooter(
  fields: readonly SchemaField[],
  metadata: Map<string, string>,
  blocks: readonly FileBlock[],
): Uint8Array {
  const builder = new Builder();
  const schema = writeSchema(builder, fields, metadata);
  builder.startVector(BLOCK_BYTES, blocks.length, 8);
  // A builder works from the back. The header's length is 32 bits, and 32 more of padding.
  for (const { position, headerBytes, bodyBytes } of blocks.toReversed()) {
    for (const word of [bodyBytes, headerBytes, position]) builder.writeInt64(BigInt(word));
  }
  const batches = builder.endVector();
  builder.finish(
    writeTable(builder, [
      [FOOTER.schema, 'reference', schema],
      [FOOTER.recordBatches, 'reference', batches],
      [FOOTER.version, 2, VERSION.v5],
    ]),
  );
  return builder.asUint8Array();
}

/** The bare flatbuffer, padded to a multiple of 8. */
export function encodeSchema(
  fields: readonly SchemaField[],
  metadata?: Map<string, string>,
): Uint8Array {
  const builder = new Builder();
  const schema = writeSchema(builder, fields, metadata);
  const message = writeTable(builder, [
    [MESSAGE.header, 'reference', schema],
    [MESSAGE.version, 2, VERSION.v5],
    [MESSAGE.headerType, 1, HEADER_TYPE.schema],
  ]);
  builder.finish(message);
  const built = builder.asUint8Array();
  const header = allocateBytes(padded(built.length));
  header.set(built);
  return header;
}
