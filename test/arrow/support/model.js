/**
 * A plain model of columns, which shares no code with src/arrow. A value is null, a boolean, a
 * string, a Buffer, a number for a float, a bigint for whatever is stored as an integer, a list of
 * items, of a struct's fields or of a map's [key, value] pairs, or a union's [child, value].
 */
import assert from 'node:assert/strict';
import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { WIDTHS } from '#dist/arrow/types.js';

const SCALARS = [...Object.keys(WIDTHS), 'bool', 'utf8', 'utf8', 'binary', 'null'];
const TEXTS = [
  '',
  'a',
  'é',
  '温度',
  '\u{1f3a5}',
  '\ufeffmark',
  '"\n\0',
  'thirteen byte',
  'long '.repeat(20),
];
const FLOATS = [0, -0, 0.1, -1.5, 2 ** 53, 1e-40, NaN, Infinity];

export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1) | 1;
  }

  below(count) {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((this.#state >>> 0) / 2 ** 32) * count);
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  list(length, make) {
    return Array.from({ length }, (_, index) => make(index));
  }

  between(least, most) {
    const any = this.list(5, () => BigInt(this.below(2 ** 32))).reduce((a, b) => (a << 32n) | b);
    return this.pick([least, most, 0n, 1n, least + (any % (most - least + 1n))]);
  }
}

/** FLIGHTREC_FUZZ_SEED replays a failure, and FLIGHTREC_FUZZ_SCALE multiplies the runs. */
export function forSeeds(t, runs, check) {
  const seed = Number(process.env.FLIGHTREC_FUZZ_SEED ?? 1);
  const numRuns = runs * Number(process.env.FLIGHTREC_FUZZ_SCALE ?? 1);
  const property = fc.property(fc.noBias(fc.integer()), (each) => void check(new Random(each)));
  t.notThrows(() =>
    fc.assert(property, { seed, numRuns, endOnFailure: true, includeErrorInReport: true }),
  );
}

export function randomType(random, depth = 3) {
  const inner = () => randomType(random, depth - 1);
  const kind = random.pick(depth > 0 && random.below(2) ? ['list', 'struct', 'map'] : SCALARS);
  if (kind === 'list') return { kind, item: inner() };
  if (kind === 'map') return { kind, key: inner(), value: inner() };
  if (kind === 'struct') return { kind, fields: randomFields(random, inner) };
  if (kind !== 'decimal') return { kind };
  const precision = 1 + random.below(38);
  return { kind, precision, scale: random.below(precision + 1) };
}

function randomFields(random, makeType) {
  return random.list(1 + random.below(3), (index) => ({ name: `f${index}`, type: makeType() }));
}

function randomInteger(random, { kind, precision }) {
  if (kind === 'decimal')
    return random.between(1n - 10n ** BigInt(precision), 10n ** BigInt(precision) - 1n);
  if (kind === 'time') return random.between(0n, 86_399_999_999n);
  if (kind === 'date') return random.between(2n - 2n ** 31n, 2n ** 31n - 2n);
  if (kind === 'duration') return random.between(-(2n ** 63n / 1000n), 2n ** 63n / 1000n) * 1000n;
  const count = 2n ** BigInt(8 * WIDTHS[kind]);
  return kind.startsWith('u')
    ? random.between(0n, count - 1n)
    : random.between(-count / 2n, count / 2n - 1n);
}

/** Equal for values that SQL finds equal. */
export function keyOf(value) {
  if (Array.isArray(value)) return `[${value.map(keyOf)}]`;
  if (Buffer.isBuffer(value)) return `x${value.toString('hex')}`;
  return typeof value === 'string' ? JSON.stringify(value) : String(value);
}

export function randomValue(random, type, nulls = 4) {
  const { kind } = type;
  const inner = (of) => randomValue(random, of, nulls);
  if (kind === 'union') {
    const child = random.below(type.fields.length);
    const value = inner(type.fields[child].type);
    return value === null ? null : [child, value];
  }
  if (kind === 'null' || (nulls > 0 && random.below(nulls) === 0)) return null;
  if (kind === 'bool') return random.below(2) === 1;
  if (kind === 'utf8') return random.pick(TEXTS);
  if (kind === 'binary')
    return Buffer.from(random.list(random.pick([0, 3, 3, 70]), () => random.below(256)));
  if (kind === 'float64') return random.pick(FLOATS);
  if (kind === 'float32') return Math.fround(random.pick(FLOATS));
  if (kind === 'list') return random.list(random.below(4), () => inner(type.item));
  if (kind === 'struct') return type.fields.map((field) => inner(field.type));
  if (kind !== 'map') return randomInteger(random, type);
  const pairs = random.list(random.below(4), () => [inner(type.key), inner(type.value)]);
  return [
    ...new Map(
      pairs.filter(([key]) => key !== null).map((pair) => [keyOf(pair[0]), pair]),
    ).values(),
  ];
}

/** Returns the fields, and the values of each. */
export function randomTable(random, { unions = false, rows = random.pick([0, 1, 5, 9, 40]) } = {}) {
  const inner = () => randomType(random);
  const fields = randomFields(random, () =>
    unions && random.below(6) === 0
      ? { kind: 'union', fields: randomFields(random, inner) }
      : inner(),
  );
  const values = fields.map(({ type }) => {
    const nulls = random.pick([0, 2, 8]);
    return random.list(rows, () => randomValue(random, type, nulls));
  });
  return { fields, values };
}

export function childTypes(type) {
  if (type.kind === 'list') return [type.item];
  if (type.kind !== 'map') return type.fields?.map((field) => field.type) ?? [];
  const fields = ['key', 'value'].map((name) => ({ name, type: type[name] }));
  return [{ kind: 'struct', fields }];
}

/** The bits past the end are set, since nothing may depend on them. */
export function bitsOf(flags) {
  const bits = new Uint8Array(Math.ceil(flags.length / 8)).fill(0xff);
  flags.forEach((flag, row) => (bits[row >> 3] ^= Number(!flag) << (row & 7)));
  return bits;
}

export function integerBytes(values, width) {
  const bytes = new Uint8Array(values.length * width);
  values.forEach((value, row) => {
    let rest = BigInt(value);
    for (let at = 0; at < width; at++, rest >>= 8n) bytes[row * width + at] = Number(rest & 255n);
  });
  return bytes;
}

export function offsetsFor(parts) {
  let total = 0;
  return Int32Array.from([0, ...parts.map(({ length }) => (total += length))]);
}

/** With `random`, other values lie under the nulls. */
export function columnOf(type, values, random) {
  const { kind } = type;
  const column = { type, length: values.length, values: new Uint8Array(0) };
  const types = childTypes(type);
  if (kind === 'union') {
    const parts = types.map(() => []);
    const picks = values.map((value) => value ?? [0, null]);
    column.offsets = Int32Array.from(picks, ([child, value]) => parts[child].push(value) - 1);
    column.values = Uint8Array.from(picks, ([child]) => child);
    return {
      ...column,
      children: parts.map((part, index) => columnOf(types[index], part, random)),
    };
  }
  if (values.includes(null)) column.validity = bitsOf(values.map((value) => value !== null));
  const filled = values.map((value) => value ?? (random ? randomValue(random, type) : null));
  if (kind === 'bool') column.values = bitsOf(filled);
  else if (kind.startsWith('float')) {
    column.values = new Uint8Array(
      (kind === 'float32' ? Float32Array : Float64Array).from(filled).buffer,
    );
  } else if (kind in WIDTHS)
    column.values = integerBytes(
      filled.map((value) => value ?? 0),
      WIDTHS[kind],
    );
  else if (kind === 'utf8' || kind === 'binary') {
    const parts = filled.map((value) => Buffer.from(value ?? ''));
    column.offsets = offsetsFor(parts);
    column.values = new Uint8Array(Buffer.concat(parts));
  } else if (kind === 'struct') {
    column.children = types.map((of, index) =>
      columnOf(
        of,
        filled.map((row) => row?.[index] ?? null),
        random,
      ),
    );
  } else if (kind !== 'null') {
    const parts = filled.map((value) => value ?? []);
    column.offsets = offsetsFor(parts);
    column.children = [columnOf(types[0], parts.flat(), random)];
  }
  return column;
}

export function batchOf({ fields, values }, random) {
  const columns = fields.map(({ type }, index) => columnOf(type, values[index], random));
  return { fields, length: values[0].length, columns };
}

function fixedAt({ type, values }, row) {
  const { kind } = type;
  const bytes = Buffer.from(values.subarray(row * WIDTHS[kind], (row + 1) * WIDTHS[kind]));
  if (kind.startsWith('float'))
    return kind === 'float32' ? bytes.readFloatLE() : bytes.readDoubleLE();
  const unsigned = BigInt(`0x${bytes.reverse().toString('hex')}`);
  const value = kind.startsWith('u') ? unsigned : BigInt.asIntN(8 * bytes.length, unsigned);
  if (kind === 'time') assert.ok(value >= 0 && value < 86_400_000_000);
  if (kind === 'duration') assert.equal(value % 1000n, 0n);
  if (kind === 'decimal') assert.ok(String(value).replace('-', '').length <= type.precision);
  return value;
}

function checkShape({ type, length, validity, values, offsets, children = [] }) {
  const { kind } = type;
  assert.deepEqual(
    children.map((child) => child.type),
    childTypes(type),
  );
  if (validity) assert.ok(validity.length * 8 >= length);
  if (kind === 'bool') assert.ok(values.length * 8 >= length);
  if (kind === 'struct') assert.ok(children.every((child) => child.length === length));
  if (kind in WIDTHS) {
    assert.ok(values.length >= length * WIDTHS[kind]);
    assert.ok(values.byteOffset % 8 === 0 && values.buffer instanceof ArrayBuffer);
  }
  if (!['utf8', 'binary', 'list', 'map'].includes(kind)) return;
  assert.equal(offsets.length, length + 1);
  assert.ok(
    offsets.every((offset, row) => (row === 0 ? offset === 0 : offset >= offsets[row - 1])),
  );
  assert.equal(offsets[length], (children[0] ?? values).length);
}

/** The values of a column, which must keep every rule that src/arrow/types.ts states. */
export function valuesOf(column) {
  checkShape(column);
  const { type, length, validity, values, offsets } = column;
  const { kind } = type;
  const children = column.children?.map(valuesOf);
  const bit = (bits, row) => ((bits[row >> 3] >> (row & 7)) & 1) === 1;
  return Array.from({ length }, (_, row) => {
    if (kind === 'null' || (validity && !bit(validity, row))) return null;
    if (kind === 'bool') return bit(values, row);
    if (kind in WIDTHS) return fixedAt(column, row);
    if (kind === 'struct') return children.map((child) => child[row]);
    if (kind === 'union') {
      const value = children[values[row]][offsets[row]];
      assert.notEqual(value, undefined);
      return value === null ? null : [values[row], value];
    }
    if (children) {
      const items = children[0].slice(offsets[row], offsets[row + 1]);
      if (kind === 'map') {
        const keys = items.map(([key]) => key).filter((key) => key !== null);
        assert.equal(new Set(keys.map(keyOf)).size, items.length);
      }
      return items;
    }
    const bytes = Buffer.from(values.subarray(offsets[row], offsets[row + 1]));
    assert.ok(kind === 'binary' || isUtf8(bytes));
    return kind === 'utf8' ? bytes.toString() : bytes;
  });
}

export function tableOf({ fields, length, columns }) {
  assert.deepEqual(
    columns.map(({ type }) => type),
    fields.map(({ type }) => type),
  );
  assert.ok(columns.every((column) => column.length === length));
  return { fields, values: columns.map(valuesOf) };
}

/** Types for tests to name: `type('int8')`, `decimal(9, 2)`, `struct({ a: … })`. */
export const type = (kind) => ({ kind });
export const decimal = (precision, scale) => ({ kind: 'decimal', precision, scale });
export const list = (item) => ({ kind: 'list', item });
export const map = (key, value) => ({ kind: 'map', key, value });
export const struct = (members, kind = 'struct') => ({
  kind,
  fields: Object.entries(members).map(([name, of]) => ({ name, type: of })),
});
