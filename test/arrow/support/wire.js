/**
 * Writes IPC messages in every layout that Arrow has, also those that apache-arrow cannot write.
 * An array here is `{ type, scalars, rows, nulls, buffers, children }`: a field and its data in one.
 * The flatbuffers are made by the code that Arrow generates from its own definitions.
 */
import { DictionaryEncoding } from 'apache-arrow/fb/dictionary-encoding';
import { Field } from 'apache-arrow/fb/field';
import { Int } from 'apache-arrow/fb/int';
import { Message } from 'apache-arrow/fb/message';
import { MessageHeader } from 'apache-arrow/fb/message-header';
import { Schema } from 'apache-arrow/fb/schema';
import { Type } from 'apache-arrow/fb/type';
import { MetadataVersion } from 'apache-arrow/fb/metadata-version';
import { Builder } from 'flatbuffers';
import { BatchDecoder } from '#dist/arrow/ipc/batch-decoder.js';
import { WIDTHS } from '#dist/arrow/types.js';
import { batch, dictionary } from '../../flight/support/ipc.js';
import { bitsOf, childTypes, columnOf, integerBytes, offsetsFor, randomValue } from './model.js';

export const UNIT = { s: 0, ms: 1, us: 2, ns: 3 };

/** `scalars` are the fields of the type's table, in order. Those in `values` only tell the nulls. */
export function array(type, scalars, values, buffers, children = []) {
  const nulls = values.filter((value) => value === null).length;
  const validity = bitsOf(nulls > 0 ? values.map((value) => value !== null) : []);
  const hasBitmap = !['Null', 'Union', 'RunEndEncoded'].includes(type);
  return {
    type,
    scalars,
    rows: values.length,
    nulls,
    buffers: hasBitmap ? [validity, ...buffers] : buffers,
    children,
  };
}

/** Under a null lies a value that is out of every range. */
export function fixed(type, scalars, width, values) {
  const junk = 2n ** BigInt(8 * width - 1) - 1n;
  return array(type, scalars, values, [
    integerBytes(
      values.map((value) => value ?? junk),
      width,
    ),
  ]);
}

export const ints = (values, bits = 32, signed = 1) =>
  fixed('Int', [bits, signed], bits / 8, values);

/** Under a null lies a byte that is not UTF-8, and one more comes before the first value. */
export function bytes(type, values) {
  const parts = [[0xff], ...values.map((value) => value ?? [0xff])].map((part) =>
    Buffer.from(part),
  );
  const offsets = integerBytes([...offsetsFor(parts)].slice(1), type.startsWith('Large') ? 8 : 4);
  return array(type, [], values, [offsets, Buffer.concat(parts)]);
}

function byteViews(type, values) {
  const views = Buffer.alloc(16 * values.length, 0x7f);
  const data = [];
  values.forEach((value, row) => {
    if (value === null) return;
    const part = Buffer.from(value);
    views.writeInt32LE(part.length, 16 * row);
    part.copy(views, 16 * row + 4, 0, 12);
    if (part.length <= 12) return;
    views.writeInt32LE(data.push(Buffer.concat([Buffer.alloc(3), part])) - 1, 16 * row + 8);
    views.writeInt32LE(3, 16 * row + 12);
  });
  return { ...array(type, [], values, [views, ...data]), variadic: data.length };
}

/** `rows` tells the nulls. */
export function ranges(type, rows, offsets, items) {
  return array(type, [], rows, [integerBytes(offsets, type.startsWith('Large') ? 8 : 4)], [items]);
}

export const group = (rows, ...children) => array('Struct_', [], rows, [], children);

export function runs(rows, ends, values) {
  return array('RunEndEncoded', [], Array(rows).fill(0), [], [ints(ends), values]);
}

/** The first of `parts` is the dictionary, and the others are deltas. */
export function indexed(indices, ...parts) {
  return { ...indices, parts };
}

function spellScalars(random, type, values) {
  const { kind, precision, scale } = type;
  if (kind === 'null') return array('Null', [], values, []);
  if (kind === 'bool') return array('Bool', [], values, [bitsOf(values)]);
  if (kind.startsWith('float')) {
    return array('FloatingPoint', [WIDTHS[kind] / 4], values, [columnOf(type, values).values]);
  }
  if (kind === 'utf8' || kind === 'binary') {
    const name = kind === 'utf8' ? 'Utf8' : 'Binary';
    const form = random.pick([name, `Large${name}`, `${name}View`]);
    return form.endsWith('View') ? byteViews(form, values) : bytes(form, values);
  }
  if (kind === 'decimal') {
    const bits = random.pick([32, 64, 128, 256].slice(precision > 18 ? 2 : precision > 9 ? 1 : 0));
    return fixed('Decimal', [precision, scale, bits], bits / 8, values);
  }
  const scaled = (by) => values.map((value) => (value === null ? null : by(value)));
  const isOther = random.below(2) === 1;
  switch (kind) {
    case 'date':
      return isOther
        ? fixed(
            'Date',
            [1],
            8,
            scaled((days) => days * 86_400_000n),
          )
        : fixed('Date', [0], 4, values);
    case 'time':
      return fixed(
        'Time',
        [isOther ? UNIT.ns : UNIT.us, 64],
        8,
        scaled((us) => (isOther ? us * 1000n : us)),
      );
    case 'duration':
      return fixed(
        'Duration',
        [isOther ? UNIT.us : UNIT.ns],
        8,
        scaled((ns) => (isOther ? ns / 1000n : ns)),
      );
    case 'timestamp':
      return fixed('Timestamp', [UNIT.ns], 8, values);
    default:
      return ints(values, 8 * WIDTHS[kind], Number(kind.startsWith('int')));
  }
}

function spellItems(random, type, values, forms) {
  const [itemType] = childTypes(type);
  const spare = () => randomValue(random, type) ?? [];
  const parts = [spare(), ...values.map((value) => value ?? spare()), spare()];
  const form =
    type.kind === 'map' ? 'Map' : forms.pick(['List', 'LargeList', 'ListView', 'LargeListView']);
  const items = (form === 'Map' ? spellPlain : spell)(random, itemType, parts.flat(), forms);
  const offsets = [...offsetsFor(parts)].slice(1, -1);
  if (!form.endsWith('View')) return ranges(form, values, offsets, items);
  const sizes = parts.slice(1, -1).map(({ length }) => length);
  const buffers = [offsets.slice(0, -1), sizes].map((each) =>
    integerBytes(each, form === 'ListView' ? 4 : 8),
  );
  return array(form, [], values, buffers, [items]);
}

function spellPlain(random, type, values, forms) {
  if (type.kind === 'list' || type.kind === 'map') return spellItems(random, type, values, forms);
  if (type.kind !== 'struct') return spellScalars(forms, type, values);
  const children = type.fields.map((field, index) => {
    const members = values.map((row) => (row ? row[index] : randomValue(random, field.type)));
    return spell(random, field.type, members, forms);
  });
  return group(values, ...children);
}

/** The values in some layout. `forms` picks the layouts, by the type alone, and `random` the rest. */
export function spell(random, type, values, forms = random) {
  const encoding = forms.below(6);
  if (encoding === 0) {
    const entries = [randomValue(random, type), ...values.toReversed()];
    const places = values.map((value, row) =>
      value === null && row % 2 ? null : values.length - row,
    );
    const indices = ints(places, forms.pick([16, 32, 64]), forms.below(2));
    return indexed(indices, spellPlain(random, type, entries, forms));
  }
  if (encoding > 1) return spellPlain(random, type, values, forms);
  const ends = [...values.keys()].filter((row) => !Object.is(values[row], values[row + 1]));
  const distinct = spellPlain(
    random,
    type,
    ends.map((row) => values[row]),
    forms,
  );
  return runs(
    values.length,
    ends.map((row) => row + 1),
    distinct,
  );
}

function writeField(builder, column, name, ids) {
  const { type, scalars, children, codes } = column.parts?.[0] ?? column;
  const fields = children.map((child, index) => writeField(builder, child, `f${index}`, ids));
  const childVector = Field.createChildrenVector(builder, fields);
  const nameString = builder.createString(name);
  let encoding = 0;
  if (column.parts) {
    const indexType = Int.createInt(builder, ...column.scalars);
    DictionaryEncoding.startDictionaryEncoding(builder);
    DictionaryEncoding.addId(builder, BigInt(ids.push(column)));
    DictionaryEncoding.addIndexType(builder, indexType);
    encoding = DictionaryEncoding.endDictionaryEncoding(builder);
  }
  builder.startVector(4, codes?.length ?? 0, 4);
  codes?.toReversed().forEach((code) => builder.addInt32(code));
  const codeVector = builder.endVector();
  builder.startObject(3);
  // The low bytes of a 32-bit number serve for a narrower one.
  scalars.forEach((scalar, slot) => builder.addFieldInt32(slot, scalar, null));
  if (codes) builder.addFieldOffset(1, codeVector, 0);
  const typeTable = builder.endObject();
  Field.startField(builder);
  Field.addName(builder, nameString);
  Field.addTypeType(builder, Type[type]);
  Field.addType(builder, typeTable);
  Field.addChildren(builder, childVector);
  Field.addDictionary(builder, encoding);
  return Field.endField(builder);
}

export function finishSchema(builder, fields) {
  const vector = Schema.createFieldsVector(builder, fields);
  Schema.startSchema(builder);
  Schema.addFields(builder, vector);
  const schema = Schema.endSchema(builder);
  builder.finish(
    Message.createMessage(builder, MetadataVersion.V5, MessageHeader.Schema, schema, 0n, 0),
  );
  return { data_header: Buffer.from(builder.asUint8Array()) };
}

/** A whole call: the schema, the dictionaries, and one batch. The columns are named f0, f1 and so on. */
export function callOf(columns, options = {}) {
  const builder = new Builder();
  const ids = [];
  const fields = columns.map((column, index) => writeField(builder, column, `f${index}`, ids));
  const dictionaries = ids.flatMap(({ parts }, index) =>
    parts.map((part, place) => dictionary(index + 1, part, { ...options, delta: place > 0 })),
  );
  return [finishSchema(builder, fields), ...dictionaries, batch(columns, options)];
}

/** The batches of a call. Its bodies are misaligned, as gRPC leaves them. */
export function decodeCall([first, ...rest], options = {}) {
  const decoder = new BatchDecoder(first.data_header, { limit: 1 << 20, ...options });
  return rest.flatMap(({ data_header, data_body }) => {
    const body = Buffer.concat([Buffer.alloc(3), data_body]).subarray(3);
    return decoder.decode(data_header, body) ?? [];
  });
}
