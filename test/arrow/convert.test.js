import assert from 'node:assert/strict';
import test from 'ava';
import { convertColumn } from '#dist/arrow/convert.js';
import { textAt } from '#dist/arrow/text.js';
import { WIDTHS } from '#dist/arrow/types.js';
import {
  columnOf,
  decimal,
  forSeeds,
  list,
  map,
  randomType,
  randomValue,
  struct,
  type,
  valuesOf,
} from './support/model.js';

const INVALID = { code: 'INVALID_ARGUMENT' };
const REFUSED = Symbol('refused');
const [bool, int8, int64, uint64, float32, float64, utf8, binary, date, time, timestamp, duration] =
  'bool int8 int64 uint64 float32 float64 utf8 binary date time timestamp duration'
    .split(' ')
    .map(type);

function convertOne(from, value, to) {
  try {
    return valuesOf(convertColumn(columnOf(from, [null, value]), to, 'c'))[1];
  } catch (error) {
    if (error.code !== INVALID.code || !error.message.includes(' in row 1 ')) throw error;
    return REFUSED;
  }
}

test('integers and floats convert just when the value stays the same, at every edge', (t) => {
  const kinds = Object.keys(WIDTHS).filter((kind) => /int|float/.test(kind));
  const edges = [0, 7, 8, 15, 16, 24, 31, 32, 53, 63, 64].flatMap((bits) =>
    [-1n, 0n, 1n].flatMap((step) => [2n ** BigInt(bits) + step, step - 2n ** BigInt(bits)]),
  );
  const as = (kind, value) => {
    if (kind.startsWith('float')) {
      const float = kind === 'float32' ? Math.fround(Number(value)) : Number(value);
      return BigInt(float) === value ? float : REFUSED;
    }
    const wrap = kind.startsWith('u') ? BigInt.asUintN : BigInt.asIntN;
    return wrap(8 * WIDTHS[kind], value) === value ? value : REFUSED;
  };
  for (const from of kinds) {
    for (const edge of edges.filter((value) => as(from, value) !== REFUSED)) {
      const found = kinds.map((to) => convertOne(type(from), as(from, edge), type(to)));
      t.deepEqual(
        found,
        kinds.map((to) => as(to, edge)),
        `${edge} as ${from}`,
      );
    }
  }
});

test('a value converts only if nothing is lost', (t) => {
  for (const [from, value, to, expected] of [
    [float64, 0.5, float32, 0.5],
    [float64, 0.1, float32, REFUSED],
    [float64, 1e300, float32, REFUSED],
    [float64, NaN, float32, NaN],
    [float64, NaN, int8, REFUSED],
    [float64, Infinity, int64, REFUSED],
    [float64, 1.5, int64, REFUSED],
    [float64, -0, uint64, 0n],
    [float64, 0.1, decimal(3, 2), 10n],
    [float32, Math.fround(0.1), decimal(3, 2), 10n],
    [float64, 0.1 + 0.2, decimal(9, 2), REFUSED],
    [float64, 1e21, decimal(22, 0), 10n ** 21n],
    [float64, 1e21, decimal(21, 0), REFUSED],
    [float64, NaN, decimal(9, 2), REFUSED],
    [decimal(9, 2), -10n, float64, -0.1],
    [decimal(9, 2), 10n, float32, Math.fround(0.1)],
    [decimal(20, 0), 2n ** 53n + 1n, float64, REFUSED],
    [decimal(9, 2), -12_800n, int8, -128n],
    [decimal(9, 2), 12_800n, int8, REFUSED],
    [decimal(9, 2), 150n, int64, REFUSED],
    [decimal(9, 2), -100n, uint64, REFUSED],
    [decimal(9, 2), 150n, decimal(2, 1), 15n],
    [decimal(9, 2), 151n, decimal(9, 1), REFUSED],
    [decimal(9, 2), 1000n, decimal(2, 1), REFUSED],
    [uint64, 2n ** 64n - 1n, decimal(21, 1), (2n ** 64n - 1n) * 10n],
    [int64, -5n, timestamp, -5n],
    [int64, -5000n, duration, -5000n],
    [int64, 5n, duration, REFUSED],
    [float64, 5, timestamp, REFUSED],
    [timestamp, 5n, int64, REFUSED],
    [date, -1n, timestamp, -86_400_000_000_000n],
    [date, 200_000n, timestamp, REFUSED],
    [timestamp, -86_400_000_000_000n, date, -1n],
    [timestamp, 1n, date, REFUSED],
    [utf8, '1970-01-01T01:00:00.000000001+01:00', timestamp, 1n],
    [utf8, '1970-01-01T00:00:00', timestamp, REFUSED],
    [utf8, '20260101', timestamp, REFUSED],
    [utf8, '2024-02-29', date, 19_782n],
    [utf8, '0001-01-01', date, -719_162n],
    [utf8, '2023-02-29', date, REFUSED],
    [utf8, '+9999999-01-01', date, REFUSED],
    [utf8, '00:01', time, 60_000_000n],
    [utf8, '00:00:00.500000000', time, 500_000n],
    [utf8, '00:00:00.0000001', time, REFUSED],
    [utf8, '24:00:00', time, REFUSED],
    [utf8, '-01.500', decimal(2, 1), -15n],
    [utf8, '15e-1', decimal(2, 1), 15n],
    [utf8, '1.55', decimal(9, 1), REFUSED],
    [utf8, '1e999999999', decimal(38, 0), REFUSED],
    [utf8, '.', decimal(9, 1), REFUSED],
    [utf8, '1', int64, REFUSED],
    [utf8, 'a', binary, REFUSED],
    [int64, 1n, utf8, REFUSED],
    [int64, 1n, bool, REFUSED],
    [bool, true, int8, REFUSED],
    [list(float64), [1, null], list(int8), [1n, null]],
    [list(type('null')), [null], list(utf8), [null]],
    [list(utf8), [], list(bool), []],
    [list(float64), [1], float64, REFUSED],
    [map(int64, float64), [[1n, 2]], map(int8, int8), [[1n, 2n]]],
    [
      map(utf8, bool),
      [
        ['1.0', true],
        ['1', true],
      ],
      map(decimal(2, 1), bool),
      REFUSED,
    ],
    [struct({ b: float64, x: utf8 }), [2, null], struct({ a: bool, b: int8 }), [null, 2n]],
    [struct({ b: float64, x: utf8 }), [2, 'x'], struct({ b: int8 }), REFUSED],
    [struct({ a: int64, b: float64 }, 'union'), [1, 2], int8, 2n],
    [struct({ a: int64, b: utf8 }, 'union'), [1, '2'], int8, REFUSED],
  ]) {
    t.deepEqual(convertOne(from, value, to), expected, `${from.kind} ${value} to ${to.kind}`);
  }
});

test('a refusal names the column, both types, the row and the value', (t) => {
  const column = columnOf(list(float64), [[1, 2], [], [3, 4.5], [6]]);
  t.throws(() => convertColumn(column, list(int8), 'speeds'), {
    ...INVALID,
    message: /^The column "speeds" is TINYINT\[\], and the DOUBLE\[\] value \[3,4.5\] in row 2 /,
  });
  t.throws(() => convertColumn(columnOf(struct({ x: bool }), [[true]]), struct({ y: bool }), 'c'), {
    message: /it has the extra field "x"/,
  });
  const { message } = t.throws(() =>
    convertColumn(columnOf(binary, [Buffer.alloc(1e6)]), bool, 'c'),
  );
  t.true(message.length < 500);
});

test('nulls convert to anything, whatever lies under them', (t) => {
  forSeeds(t, 200, (random) => {
    const [from, to] = [randomType(random), randomType(random)];
    const nested = (of) => struct({ a: list(struct({ b: of })) });
    const values = [null, [null], [[null, [null]]]];
    const converted = convertColumn(columnOf(nested(from), values, random), nested(to), 'c');
    assert.deepEqual(converted.type, nested(to));
    assert.deepEqual(valuesOf(converted), values);
  });
});

test('the text of any date, time, timestamp or decimal converts back to it', (t) => {
  forSeeds(t, 200, (random) => {
    const of = random.pick([date, time, timestamp, decimal(38, random.below(39))]);
    const values = random.list(10, () => randomValue(random, of));
    const column = columnOf(of, values);
    const texts = columnOf(
      utf8,
      values.map((_, row) => textAt(column, row)),
    );
    assert.deepEqual(valuesOf(convertColumn(texts, of, 'c')), values);
    assert.equal(convertColumn(column, { ...of }, 'c'), column);
  });
});
