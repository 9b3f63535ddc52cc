import assert from 'node:assert/strict';
import * as arrow from 'apache-arrow';
import { Field } from 'apache-arrow/fb/field';
import { Type } from 'apache-arrow/fb/type';
import test from 'ava';
import { Builder } from 'flatbuffers';
import { isFrameSchema } from '#dist/arrow/ipc/batch-decoder.js';
import { loadCodecs } from '#dist/arrow/ipc/compression.js';
import { textAt } from '#dist/arrow/text.js';
import { typeName } from '#dist/arrow/type-names.js';
import { batch, CODECS, dictionary, FRAME_TYPES, schema } from '../flight/support/ipc.js';
import { forSeeds, integerBytes, randomTable, tableOf, valuesOf } from './support/model.js';
import {
  array,
  bytes,
  callOf,
  decodeCall,
  finishSchema,
  fixed,
  group,
  indexed,
  ints,
  ranges,
  runs,
  spell,
  UNIT,
} from './support/wire.js';

await loadCodecs();

const INVALID = { code: 'INVALID_ARGUMENT' };
const OVER_LIMIT = { code: 'RESOURCE_EXHAUSTED', message: /limit of 1MiB/ };
const NOT_UTF8 = [0xc3];

function decodeColumn(column, options) {
  return decodeCall(callOf([column]), options)[0].columns[0];
}

/** The type, then the text of each row. */
function shown(wire, options) {
  const column = decodeColumn(wire, options);
  return [typeName(column.type), ...valuesOf(column).map((_, row) => textAt(column, row))];
}

const strings = (...values) => bytes('Utf8', values);
const nulls = (rows) => ({ ...array('Null', [], [], []), rows, nulls: rows });
const interval = (months, days, ns) =>
  (BigInt(ns) << 64n) | (BigInt(days >>> 0) << 32n) | BigInt(months);
const mapOf = (offsets, keys) =>
  ranges('Map', offsets.slice(1), offsets, group(Array(keys.rows).fill(0), keys, nulls(keys.rows)));

test('every layout of a type gives the same values, whatever lies under nulls or between rows', (t) => {
  forSeeds(t, 500, (random) => {
    const table = randomTable(random);
    const columns = table.fields.map(({ type }, index) => spell(random, type, table.values[index]));
    const codec = random.pick([undefined, undefined, undefined, CODECS.lz4, CODECS.zstd]);
    assert.deepEqual(tableOf(decodeCall(callOf(columns, { codec }), { limit: 1 << 24 })[0]), table);
  });
});

test('other units and widths become our types, with their values unchanged', (t) => {
  for (const [column, ...expected] of [
    [fixed('Timestamp', [UNIT.s], 8, [-1, null]), 'TIMESTAMP_NS', '1969-12-31T23:59:59Z', null],
    [fixed('Time', [UNIT.s, 32], 4, [86_399, null]), 'TIME', '23:59:59.000000', null],
    [fixed('Time', [UNIT.ms, 32], 4, [1]), 'TIME', '00:00:00.001000'],
    [fixed('Duration', [UNIT.ms], 8, [-1500]), 'INTERVAL', '-PT1.5S'],
    [fixed('Interval', [0], 4, [0, null]), 'INTERVAL', 'PT0S', null],
    [fixed('Interval', [1], 8, [(-1n << 32n) | 1n]), 'INTERVAL', 'PT23H59M59.999S'],
    [fixed('Interval', [2], 16, [interval(0, -1, 1000)]), 'INTERVAL', '-PT23H59M59.999999S'],
    [
      fixed('FloatingPoint', [0], 2, [0x3c00, 0xfbff, 1, 0x8000, 0x7c00, 0x7e00]),
      'FLOAT',
      '1',
      '-65504',
      '5.9604645e-8',
      '-0',
      'Infinity',
      'NaN',
    ],
    [fixed('Decimal', [3, -2, 32], 4, [-999]), 'DECIMAL(5,0)', '-99900'],
    [fixed('Decimal', [2, 4, 128], 16, [12]), 'DECIMAL(4,4)', '0.0012'],
    [fixed('Decimal', [76, 1, 256], 32, [-5, null]), 'DECIMAL(38,1)', '-0.5', null],
    [array('FixedSizeBinary', [1], [0, null], [Buffer.from('ab')]), 'BLOB', 'YQ==', null],
    [
      array('FixedSizeList', [2], [null, 0], [], [strings(NOT_UTF8, '', 'a', null)]),
      'VARCHAR[]',
      null,
      '["a",null]',
    ],
  ]) {
    t.deepEqual(shown(column), expected);
  }
});

test('a time in any unit is scaled exactly, up to where it would overflow', (t) => {
  forSeeds(t, 200, (random) => {
    const unit = random.below(3);
    const factor = 1000n ** BigInt(3 - unit);
    const most = 2n ** 63n / factor;
    const values = random.list(20, () => random.between(-most, most));
    const column = (of) => decodeColumn(fixed('Timestamp', [unit], 8, of));
    assert.deepEqual(
      valuesOf(column(values)),
      values.map((value) => value * factor),
    );
    const beyond = (most + 1n + random.between(0n, 2n ** 63n - most - 2n)) * random.pick([1n, -1n]);
    assert.throws(() => column([0n, beyond]), /in row 1. .*1677 to 2262/);
  });
});

test('a value that does not fit is refused by column and row, however deep it lies', (t) => {
  const floats = (...values) => array('FloatingPoint', [2], values, [Float64Array.from(values)]);
  const many = [...Array(30).keys(), 17];
  for (const [column, what] of [
    [strings('a', NOT_UTF8), 'text that is not UTF-8'],
    [strings('', NOT_UTF8, [0xa9]), 'text that is not UTF-8'],
    [strings(null, [0xed, 0xa0, 0x80]), 'text that is not UTF-8'],
    [indexed(ints([1, 0]), strings(NOT_UTF8, 'a')), 'text that is not UTF-8'],
    [
      ranges('List', [0, 0, 0], [0, 2, 3, 3], group([0, 0, 0], strings('', '', NOT_UTF8))),
      'text that is not UTF-8',
    ],
    [fixed('Timestamp', [UNIT.s], 8, [0, 1e10]), 'the timestamp 10000000000 s'],
    [fixed('Duration', [UNIT.ns], 8, [-1000, -1001]), 'the duration -1001 ns'],
    [fixed('Duration', [UNIT.s], 8, [0, 1e10]), 'the duration 10000000000 s'],
    [fixed('Time', [UNIT.ns, 64], 8, [0, 1]), 'the time of day 1 ns'],
    [fixed('Time', [UNIT.s, 32], 4, [0, 86_400]), 'the time of day 86400 s'],
    [fixed('Time', [UNIT.us, 64], 8, [0, -1]), 'the time of day -1 µs'],
    [fixed('Date', [1], 8, [0, 1]), 'the date 1 ms'],
    [fixed('Date', [0], 4, [0, 2 ** 31 - 1]), 'a date 2147483647 days from 1970'],
    [fixed('Interval', [0], 4, [0, 2]), 'an interval of 2 months'],
    [fixed('Interval', [2], 16, [0, interval(0, 0, 1)]), 'an interval of 0 days and 1 ns'],
    [fixed('Interval', [2], 16, [0, interval(0, 2e5, 0)]), 'an interval of 200000 days and 0 ns'],
    [fixed('Decimal', [3, 1, 128], 16, [-999, -1000]), 'the decimal -100.0'],
    [
      fixed('Decimal', [38, 0, 128], 16, [10n ** 38n - 1n, 10n ** 38n]),
      `the decimal ${10n ** 38n}`,
    ],
    [fixed('Decimal', [76, 0, 256], 32, [0, 2n ** 128n]), `the decimal ${2n ** 128n}`],
    [mapOf([0, 1, 2], strings('a', null)), 'a null map key'],
    [mapOf([0, 1, 3], strings('a', 'a', 'a')), 'the map key "a" twice'],
    [mapOf([0, 0, 2], floats(0, -0)), 'the map key -0 twice'],
    [mapOf([0, 0, 2], floats(NaN, NaN)), 'the map key "NaN" twice'],
    [mapOf([0, 0, 31], ints(many)), 'the map key 17 twice'],
  ]) {
    const { message } = t.throws(() => decodeColumn(column), INVALID);
    t.true(message.startsWith(`The column "f0" has ${what} in row 1. `), message);
  }
});

test('a value that no row shows is not refused', (t) => {
  for (const column of [
    indexed(ints([1]), strings(NOT_UTF8, 'a')),
    group([null], group([0], strings(NOT_UTF8))),
    ranges('List', [0], [1, 1], strings(NOT_UTF8)),
    ranges('Map', [null], [0, 2], group([0, 0], strings(null, null), nulls(2))),
  ]) {
    t.is(valuesOf(decodeColumn(column)).length, 1);
  }
});

test('a dictionary follows any run of deltas and replacements', (t) => {
  forSeeds(t, 40, (random) => {
    const messages = [callOf([indexed(ints([]), strings())])[0]];
    const expected = [];
    let entries = [];
    for (let step = 0; step < 30; step++) {
      const delta = random.below(10) > 0;
      const more = random.list(random.pick([0, 1, 2, 40]), (at) =>
        at % 7 === 6 ? null : `${step}.${at}`,
      );
      entries = delta ? [...entries, ...more] : more;
      const rows = random.list(random.pick([1, 4, 60]), () => random.below(entries.length + 1) - 1);
      messages.push(
        dictionary(1, strings(...more), { delta }),
        batch([ints(rows.map((row) => (row < 0 ? null : row)))]),
      );
      expected.push(rows.map((row) => entries[row] ?? null));
    }
    assert.deepEqual(
      decodeCall(messages).map(({ columns }) => valuesOf(columns[0])),
      expected,
    );
  });
});

test('a union is taken only when asked for, dense or sparse, by its own type ids', (t) => {
  const union = (mode, buffers, ...children) => ({
    ...array('Union', [mode], [0, 0], buffers, children),
    codes: [9, 4],
  });
  const ids = Uint8Array.of(4, 9);
  const dense = union(1, [ids, Int32Array.of(0, 0)], ints([7]), strings('a'));
  const expected = ['UNION("f0" INTEGER, "f1" VARCHAR)', 'a', '7'];
  t.deepEqual(shown(dense, { unions: true }), expected);
  t.deepEqual(
    shown(union(0, [ids], ints([0, 7]), strings('a', NOT_UTF8)), { unions: true }),
    expected,
  );
  const refusal = { ...INVALID, message: /"f0" has the type Union/ };
  t.throws(() => decodeColumn(dense), refusal);
  t.throws(() => decodeColumn(group([0, 0], dense), { unions: true }), refusal);
});

test('whatever points outside its data is refused', (t) => {
  const views = (...buffers) =>
    array(
      'ListView',
      [],
      [0],
      buffers.map((each) => integerBytes(each, 4)),
      [ints([1, 2])],
    );
  for (const [column, message] of [
    [ranges('List', [0], [0, 2], ints([1])), /offsets of a list/],
    [ranges('LargeList', [0], [0, 2 ** 32 + 1], ints([1])), /offsets of a list/],
    [group([0, 0], ints([1])), /shorter than its parent/],
    [array('FixedSizeList', [2], [0], [], [ints([1])]), /shorter than its parent/],
    [views([1], [2]), /list view/],
    [views([1], [-1]), /list view/],
    [runs(3, [2], ints([1])), /runs/],
    [runs(2, [2, 2], ints([1, 2])), /runs/],
    [runs(2, [1, 2], ints([1])), /runs/],
    [indexed(ints([2 ** 32], 64), strings('a')), /index 4294967296 is outside/],
  ]) {
    t.throws(() => decodeColumn(column), { ...INVALID, message });
  }
});

test('no encoding lets a small message grow past the limit', (t) => {
  const large = strings('x'.repeat(300_000));
  const long = ranges('List', [0], [0, 40_000], ints(Array(40_000).fill(0), 64));
  const halves = array('FloatingPoint', [0], [0], [new Uint8Array(600_000)]);
  for (const columns of [
    [indexed(ints([0, 0, 0, 0]), large)],
    [indexed(ints([0, 0, 0, 0]), long)],
    Array(4)
      .fill(0)
      .map(() => indexed(ints([null]), large)),
    [runs(4, [4], large)],
    Array(4).fill({ ...runs(0, [50_000], ints([1], 64)), rows: 50_000 }),
    [array('ListView', [], [0, 0, 0, 0], [new Int32Array(4), Int32Array.of(1, 1, 1, 1)], [large])],
    [ranges('List', [0], [0, 2 ** 30], nulls(2 ** 30))],
    [nulls(2 ** 20), nulls(2 ** 20)],
    [{ ...halves, rows: 300_000 }],
  ]) {
    t.throws(() => decodeCall(callOf(columns)), OVER_LIMIT);
  }
});

test('columns that all point at one buffer count it each time', (t) => {
  const call = callOf(
    Array(4).fill(array('Binary', [], [0], [Int32Array.of(0, 300_000), new Uint8Array(300_000)])),
  );
  const { data_header: header, data_body: body } = call[1];
  for (let column = 1; column < 4; column++) {
    header.writeInt32LE(8, header.indexOf(integerBytes([8 + 300_008 * column, 300_000], 8)));
    header.writeInt32LE(0, header.indexOf(integerBytes([300_008 * column, 8], 8)));
    header.writeInt32LE(0, header.indexOf(integerBytes([300_008 * column, 0], 8)));
  }
  call[1].data_body = body.subarray(0, 300_008);
  t.throws(() => decodeCall(call), OVER_LIMIT);
});

test('a schema is bounded in columns, in depth, and in fields that share their bytes', (t) => {
  const nest = (depth) => (depth === 0 ? ints([1]) : mapOf([0, 1], nest(depth - 1)));
  const exhausted = (message) => ({ code: 'RESOURCE_EXHAUSTED', message });
  t.is(decodeColumn(nest(3), { maxDepth: 3 }).length, 1);
  t.throws(() => decodeColumn(nest(4), { maxDepth: 3 }), exhausted(/3 levels.*"f0"/));
  t.throws(() => decodeCall(callOf([nest(0), nest(0)]), { maxColumns: 1 }), exhausted(/1 columns/));
  const builder = new Builder();
  let children = [];
  for (let level = 0; level < 60; level++) {
    const vector = Field.createChildrenVector(builder, children);
    builder.startObject(0);
    const type = builder.endObject();
    Field.startField(builder);
    Field.addTypeType(builder, Type.Struct_);
    Field.addType(builder, type);
    Field.addChildren(builder, vector);
    children = Array(2).fill(Field.endField(builder));
  }
  t.throws(() => decodeCall([finishSchema(builder, children)]), exhausted(/65536 fields/));
});

test('a schema is of frames if it has time and binary data, and only a frame’s other columns', (t) => {
  const { time, data } = FRAME_TYPES;
  const [text, int] = [new arrow.Utf8(), new arrow.Int32()];
  const isFrames = (types) => isFrameSchema(schema(types).data_header);
  t.true(isFrames({ data, time }));
  t.true(
    isFrames({ time, data: new arrow.Dictionary(data, int), flags: text, aux: int, seq: int }),
  );
  t.false(isFrames({ time, data: text }));
  t.false(isFrames({ time, data, speed: int }));
  t.false(isFrames({ data }));
  t.false(isFrames({}));
});
