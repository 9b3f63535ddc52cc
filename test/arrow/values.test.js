import assert from 'node:assert/strict';
import test from 'ava';
import { convertColumn } from '#dist/arrow/convert.js';
import { jsonAt, textAt } from '#dist/arrow/text.js';
import { sameType, typeName } from '#dist/arrow/type-names.js';
import { batchOfParameters, batchOfRows, rowsOf, valueAt } from '#dist/arrow/values.js';
import {
  batchOf,
  columnOf,
  decimal,
  forSeeds,
  list,
  map,
  randomTable,
  randomType,
  struct,
  tableOf,
  type,
} from './support/model.js';

const INVALID = { code: 'INVALID_ARGUMENT' };

const describe = ({ fields }) => fields.map((field) => `${field.name} ${typeName(field.type)}`);

test('each type has its JavaScript value, its text and its JSON', (t) => {
  const time = '1969-12-31T23:59:59.999999999Z';
  for (const [of, stored, value, text, json = text] of [
    [type('bool'), false, false, 'false'],
    [type('int8'), -128n, -128, '-128'],
    [type('uint32'), 2n ** 32n - 1n, 2 ** 32 - 1, '4294967295'],
    [type('uint64'), 2n ** 64n - 1n, 2n ** 64n - 1n, '18446744073709551615'],
    [type('float32'), 0.1, Math.fround(0.1), '0.1'],
    [type('float64'), -0, -0, '-0'],
    [type('float64'), -Infinity, -Infinity, '-Infinity', '"-Infinity"'],
    [decimal(5, 3), -50n, '-0.050', '-0.050'],
    [type('utf8'), '\ufeff"é', '\ufeff"é', '\ufeff"é', '"\ufeff\\"é"'],
    [type('binary'), Buffer.of(255), Uint8Array.of(255), '/w==', '"/w=="'],
    [type('date'), -1n, '1969-12-31', '1969-12-31', '"1969-12-31"'],
    [type('date'), 2_932_897n, '+010000-01-01', '+010000-01-01', '"+010000-01-01"'],
    [type('time'), 3_723_000_004n, '01:02:03.000004', '01:02:03.000004', '"01:02:03.000004"'],
    [type('timestamp'), -1n, -1n, time, `"${time}"`],
    [type('duration'), 3610n * 10n ** 9n, 3610n * 10n ** 9n, 'PT1H10S', '"PT1H10S"'],
    [list(type('int64')), [1n, null], [1n, null], '[1,null]'],
    [struct({ 'a"': type('utf8') }), ['b'], { 'a"': 'b' }, '{"a\\"":"b"}'],
    [map(type('int8'), type('bool')), [[1n, true]], new Map([[1, true]]), '{"1":true}'],
    [struct({ a: type('bool'), b: type('utf8') }, 'union'), [1, 'x'], 'x', 'x', '"x"'],
  ]) {
    const column = columnOf(of, [null, stored]);
    const read = (row) => [valueAt, textAt, jsonAt].map((at) => at(column, row));
    t.deepEqual(
      [read(0), read(1)],
      [
        [null, null, 'null'],
        [value, text, json],
      ],
    );
  }
});

test('the rows of any batch, written again and converted to its types, are that batch', (t) => {
  forSeeds(t, 300, (random) => {
    const table = randomTable(random, { rows: 6 });
    // A JavaScript Map has no key -0.
    if (table.fields.some((field) => /MAP\((FLOAT|DOUBLE)/.test(typeName(field.type)))) return;
    const batch = batchOf(table, random);
    const columns = batchOfRows(rowsOf(batch)).columns.map((column, index) =>
      convertColumn(column, table.fields[index].type, 'c'),
    );
    assert.deepEqual(tableOf({ ...batch, columns }), table);
  });
});

test('values tell their column’s type, and what is missing is null', (t) => {
  const batch = batchOfRows([
    { time: '1970-01-01T00:00:01Z', n: 1, big: 1n, nothing: undefined, at: new Date(1), tags: [] },
    {
      time: 5,
      big: 2n ** 63n,
      tags: ['a'],
      point: { x: 1 },
      bytes: Buffer.of(1),
      vector: Float32Array.of(1),
    },
    { time: new Date(2), n: null, point: { y: true }, labels: new Map([['a', 1n]]) },
  ]);
  t.deepEqual(describe(batch), [
    'time TIMESTAMP_NS',
    'n DOUBLE',
    'big UBIGINT',
    'nothing "NULL"',
    'at TIMESTAMP_NS',
    'tags VARCHAR[]',
    'point STRUCT("x" DOUBLE, "y" BOOLEAN)',
    'bytes BLOB',
    'vector DOUBLE[]',
    'labels MAP(VARCHAR, BIGINT)',
  ]);
  t.like(rowsOf(batch), [
    { time: 1_000_000_000n, at: 1_000_000n, point: null },
    { time: 5n, n: null, point: { x: 1, y: null } },
    { time: 2_000_000n, tags: null },
  ]);
  t.deepEqual(describe(batchOfRows([{ time: 'noon', at: 1 }], { timeColumn: 'at' })), [
    'time VARCHAR',
    'at TIMESTAMP_NS',
  ]);
});

test('a value that no column holds exactly is refused by column and row', (t) => {
  const loop = [];
  loop.push(loop, loop);
  for (const [first, second, what] of [
    [1, 'a', 'the string "a", after the number 1,'],
    [1, 2n, 'the bigint 2, after the number 1,'],
    [[1, 2], [{}], 'an object, after the number 1,'],
    [0n, 2n ** 64n, 'the bigint 18446744073709551616'],
    [2n ** 63n, -1n, 'the bigint -1'],
    ['', '\ud800', 'a string with half a surrogate pair'],
    [null, new Date(NaN), 'an invalid Date'],
    [null, new Date('3000-01-01'), 'the Date 3000-01-01T00:00:00.000Z'],
    [null, new Set(), 'a Set'],
    [null, () => 1, 'a Function'],
    [null, new Map([[null, 1]]), 'a null map key'],
    [
      null,
      new Map([
        [[1], 1],
        [[1], 2],
      ]),
      'the map key [1] twice',
    ],
    [null, loop, 'a value nested over 256 deep'],
  ]) {
    const { message } = t.throws(() => batchOfRows([{ c: first }, { c: second }]), INVALID);
    t.true(message.startsWith(`The column "c" has ${what} in row 1. `), message);
  }
  t.throws(() => batchOfRows([{ time: 1.5 }]), { ...INVALID, message: /^time in row 0 must be/ });
  t.throws(() => batchOfRows([{}, [1]]), { ...INVALID, message: /^Row 1 is a list/ });
});

test('no name is special, and none hides another', (t) => {
  const rows = JSON.parse('[{"__proto__": {"__proto__": 1}, "toString": 2}, {}]');
  t.is(
    JSON.stringify(rowsOf(batchOfRows(rows))),
    JSON.stringify([rows[0], { ['__proto__']: null, toString: null }]),
  );
  const fields = ['a', 'a', 'a:1', 'a'].map((name) => ({ name, type: type('int8') }));
  const batch = batchOf({ fields, values: [[0n], [1n], [2n], [3n]] });
  t.deepEqual(rowsOf(batch), [{ a: 0, 'a:2': 1, 'a:1': 2, 'a:3': 3 }]);
});

test('parameters are one row, in which a safe integer is an integer', (t) => {
  t.deepEqual(describe(batchOfParameters([1, 1.5, 2 ** 53, [1, 2n], [1, 0.5], undefined])), [
    '1 BIGINT',
    '2 DOUBLE',
    '3 DOUBLE',
    '4 BIGINT[]',
    '5 DOUBLE[]',
    '6 "NULL"',
  ]);
  t.deepEqual(rowsOf(batchOfParameters({ time: 'noon' })), [{ time: 'noon' }]);
  t.like(batchOfParameters([]), { length: 1, fields: [] });
  t.throws(() => batchOfParameters([Symbol()]), {
    ...INVALID,
    message: /^The parameter "1" has a Symbol/,
  });
  t.throws(() => batchOfParameters('a'), INVALID);
});

test('two types are the same just when their names are', (t) => {
  forSeeds(t, 500, (random) => {
    const [a, b] = [randomType(random, 1), randomType(random, 1)];
    assert.equal(sameType(a, b), typeName(a) === typeName(b));
    assert.ok(sameType(a, structuredClone(a)));
  });
  t.is(typeName(struct({ 'a"b': list(decimal(9, 2)) })), 'STRUCT("a""b" DECIMAL(9,2)[])');
  t.false(sameType(struct({ a: type('bool') }), struct({ A: type('bool') })));
});
