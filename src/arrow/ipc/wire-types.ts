/** Arrow's types as a sender declares them: how each is laid out, and which of ours it becomes. */
import { invalid, show } from '../../store/error.js';
import { MAX_PRECISION } from '../decimals.js';
import type { DataType, Field } from '../types.js';
import { malformed, type Table } from './flatbuffer.js';
import {
  DATE_UNIT,
  DECIMAL,
  FIXED_SIZE,
  FLOATING_POINT,
  INT,
  PRECISION,
  TEMPORAL,
  TIME_UNIT,
  type TypeName,
  UNION,
  UNION_MODE,
} from './format.js';

export type Layout =
  | 'null'
  | 'bits'
  | 'fixed'
  | 'bytes'
  | 'byte views'
  | 'fixed bytes'
  | 'list'
  | 'list views'
  | 'fixed list'
  | 'struct'
  | 'dense union'
  | 'sparse union'
  | 'runs';

export interface WireType {
  name: TypeName;
  layout: Layout;
  /** The bytes of a value or of an offset, or the items of a fixed-size list. */
  width: number;
  /** What holds the sender's bits unchanged: integers for times, binary for text, lists for maps. */
  storage: DataType;
  /** What its values become. */
  logical: DataType;
  children: WireField[];
  /** What a value is multiplied by: the nanoseconds in its unit, or 10 to a negative scale. */
  factor?: number;
  /** A union's type id for each child. */
  codes?: number[];
}

export interface WireField {
  name: string;
  /** Of the values, also when a dictionary holds them. */
  type: WireType;
  dictionary?: { id: number; indexType: WireType };
}

/** The properties of a type, by slot. */
type TypeTable = Pick<Table, 'integer' | 'int32s'>;
type Shape = Omit<WireType, 'name' | 'children'>;
/** `column` is the name of the top-level column, for a refusal. */
type Reader = (type: TypeTable, children: WireField[], column: string) => Shape;

const BINARY: DataType = { kind: 'binary' };
const UTF8: DataType = { kind: 'utf8' };
const INTEGER_BITS = [8, 16, 32, 64];
const NANOSECONDS_PER_UNIT = [1e9, 1e6, 1e3, 1];
const INTERVAL_WIDTHS = [4, 8, 16];
const MAX_UNION_CODE = 127;

function plain(layout: Layout, width: number, storage: DataType, logical = storage): Shape {
  return { layout, width, storage, logical };
}

/** Values that are signed integers of `width` bytes until they are converted. */
function fixed(width: number, logical: DataType, factor?: number): Shape {
  if (width > 16) return { ...plain('fixed bytes', width, BINARY, logical), factor };
  const storage: DataType =
    width === 16
      ? { kind: 'decimal', precision: MAX_PRECISION, scale: 0 }
      : { kind: width === 8 ? 'int64' : width === 4 ? 'int32' : 'int16' };
  return { ...plain('fixed', width, storage, logical), factor };
}

function choose<T>(choices: T[], index: number, what: string): T {
  if (index in choices) return choices[index];
  throw malformed(`${what} ${index}`);
}

function factorOf(type: TypeTable, what: string, fallback: number = TIME_UNIT.millisecond): number {
  const unit = type.integer(TEMPORAL.unit, 2, fallback);
  return choose(NANOSECONDS_PER_UNIT, unit, `${what} has the unit`);
}

function sizeOf(type: TypeTable, what: string, unit: string): number {
  const size = type.integer(FIXED_SIZE.size, 4);
  if (size < 0) throw malformed(`a fixed-size ${what} has ${size} ${unit}`);
  return size;
}

function integer(bits: number, isSigned: boolean): Shape {
  if (!INTEGER_BITS.includes(bits)) throw malformed(`an integer type has ${bits} bits`);
  return plain('fixed', bits / 8, { kind: `${isSigned ? '' : 'u'}int${bits}` as 'int8' });
}

function readFloat(type: TypeTable): Shape {
  const precision = type.integer(FLOATING_POINT.precision, 2);
  if (precision === PRECISION.half) return fixed(2, { kind: 'float32' });
  if (precision === PRECISION.single) return plain('fixed', 4, { kind: 'float32' });
  if (precision === PRECISION.double) return plain('fixed', 8, { kind: 'float64' });
  throw malformed(`a float has the precision ${precision}`);
}

/** A type of more than 38 digits is taken as one of 38, and then each value must fit that. */
function readDecimal(type: TypeTable, _: WireField[], column: string): Shape {
  const bits = type.integer(DECIMAL.bitWidth, 4, 128);
  const digits = type.integer(DECIMAL.precision, 4);
  const scale = type.integer(DECIMAL.scale, 4);
  if (![32, 64, 128, 256].includes(bits) || digits < 1) {
    throw malformed(`a decimal has ${digits} digits in ${bits} bits`);
  }
  if (Math.abs(scale) > MAX_PRECISION) {
    throw invalid(
      `The column ${show(column)} has decimals of scale ${scale}, and a decimal holds ` +
        `${MAX_PRECISION} digits. Round them, or send them as text.`,
    );
  }
  const precision = Math.min(MAX_PRECISION, Math.max(digits, scale, digits - scale));
  const logical: DataType = { kind: 'decimal', precision, scale: Math.max(scale, 0) };
  return fixed(bits / 8, logical, Number(`1e${Math.max(-scale, 0)}`));
}

function readDate(type: TypeTable): Shape {
  const unit = type.integer(TEMPORAL.unit, 2, DATE_UNIT.millisecond);
  return fixed(choose([4, 8], unit, 'a date has the unit'), { kind: 'date' });
}

function readTime(type: TypeTable): Shape {
  const factor = factorOf(type, 'a time');
  const bits = type.integer(TEMPORAL.timeBitWidth, 4, 32);
  if (bits !== (factor > 1000 ? 32 : 64)) throw malformed(`a time of this unit has ${bits} bits`);
  return fixed(bits / 8, { kind: 'time' }, factor);
}

function readInterval(type: TypeTable): Shape {
  const width = choose(INTERVAL_WIDTHS, type.integer(TEMPORAL.unit, 2), 'an interval has the unit');
  return fixed(width, { kind: 'duration' });
}

function checkChildren(children: WireField[], count: number, what: string): void {
  if (children.length !== count) throw malformed(`${what} has ${children.length} child types`);
}

function fieldsOf(children: WireField[], part: 'storage' | 'logical'): Field[] {
  return children.map(({ name, type }) => ({ name, type: type[part] }));
}

function list(layout: Layout, width: number, children: WireField[]): Shape {
  checkChildren(children, 1, 'a list or a map');
  const { storage, logical } = children[0].type;
  return plain(layout, width, { kind: 'list', item: storage }, { kind: 'list', item: logical });
}

function group(layout: Layout, kind: 'struct' | 'union', children: WireField[]): Shape {
  const storage: DataType = { kind, fields: fieldsOf(children, 'storage') };
  return plain(layout, 0, storage, { kind, fields: fieldsOf(children, 'logical') });
}

function readMap(_: TypeTable, children: WireField[]): Shape {
  const shape = list('list', 4, children);
  const entries = children[0].type;
  if (entries.name !== 'Struct') throw malformed(`a map's entries are ${entries.name}`);
  checkChildren(entries.children, 2, "a map's entry");
  const [key, value] = entries.children.map(({ type }) => type.logical);
  return { ...shape, logical: { kind: 'map', key, value } };
}

function readUnion(type: TypeTable, children: WireField[]): Shape {
  const ids = type.int32s(UNION.typeIds);
  if (ids.length > 0) checkChildren(children, ids.length, `a union of ${ids.length} type ids`);
  const codes = ids.length > 0 ? ids : [...children.keys()];
  const usable = new Set(codes.filter((code) => code >= 0 && code <= MAX_UNION_CODE));
  if (usable.size === 0 || usable.size < codes.length) {
    throw malformed("a union's type ids are missing, repeated or out of range");
  }
  const isDense = type.integer(UNION.mode, 2) === UNION_MODE.dense;
  return { ...group(isDense ? 'dense union' : 'sparse union', 'union', children), codes };
}

function readRuns(_: TypeTable, children: WireField[]): Shape {
  checkChildren(children, 2, 'a run-end encoded type');
  const [ends, values] = children;
  if (ends.type.name !== 'Int' || ends.type.width < 2 || ends.dictionary) {
    throw malformed('run ends are not integers of 16 bits or more');
  }
  return plain('runs', 0, values.type.storage, values.type.logical);
}

const READERS: Record<Exclude<TypeName, 'NONE'>, Reader> = {
  Null: () => plain('null', 0, { kind: 'null' }),
  Bool: () => plain('bits', 0, { kind: 'bool' }),
  Int: (type) => integer(type.integer(INT.bitWidth, 4), type.integer(INT.signed, 1) !== 0),
  FloatingPoint: readFloat,
  Decimal: readDecimal,
  Date: readDate,
  Time: readTime,
  // A zone only says how to show an instant. Without one, a value is taken as UTC.
  Timestamp: (type) =>
    fixed(8, { kind: 'timestamp' }, factorOf(type, 'a timestamp', TIME_UNIT.second)),
  Duration: (type) => fixed(8, { kind: 'duration' }, factorOf(type, 'a duration')),
  Interval: readInterval,
  Binary: () => plain('bytes', 4, BINARY),
  LargeBinary: () => plain('bytes', 8, BINARY),
  BinaryView: () => plain('byte views', 0, BINARY),
  FixedSizeBinary: (type) => plain('fixed bytes', sizeOf(type, 'binary', 'bytes'), BINARY),
  Utf8: () => plain('bytes', 4, BINARY, UTF8),
  LargeUtf8: () => plain('bytes', 8, BINARY, UTF8),
  Utf8View: () => plain('byte views', 0, BINARY, UTF8),
  List: (_, children) => list('list', 4, children),
  LargeList: (_, children) => list('list', 8, children),
  ListView: (_, children) => list('list views', 4, children),
  LargeListView: (_, children) => list('list views', 8, children),
  FixedSizeList: (type, children) => list('fixed list', sizeOf(type, 'list', 'items'), children),
  Struct: (_, children) => group('struct', 'struct', children),
  Map: readMap,
  Union: readUnion,
  RunEndEncoded: readRuns,
};

function complete(name: TypeName, shape: Shape, children: WireField[]): WireType {
  const { layout, width, storage, logical, factor, codes } = shape;
  return { name, layout, width, storage, logical, children, factor, codes };
}

/** What a dictionary's indices are, unless the schema says otherwise. */
export const INT32 = complete('Int', integer(32, true), []);

export function readWireType(
  name: keyof typeof READERS,
  type: TypeTable,
  children: WireField[],
  column: string,
): WireType {
  const shape = READERS[name](type, children, column);
  if (!/list|struct|union|runs/.test(shape.layout)) checkChildren(children, 0, `the type ${name}`);
  return complete(name, shape, children);
}
