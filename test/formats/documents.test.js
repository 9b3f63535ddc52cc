import assert from 'node:assert/strict';
import test from 'ava';
import { stringify } from 'lossless-json';
import { Packr } from 'msgpackr';
import { parseDocument } from '#dist/formats/documents/parser.js';
import { Settler } from '#dist/formats/points/settler.js';
import { range } from '../support/payloads.js';
import { Random } from '../support/random.js';
import { mutate, outcomeOf, typesOf, valuesOf } from './points-support.js';

const NOW = 42n;
const SECOND = 1_700_000_000n * 10n ** 9n;
const packr = new Packr({ useRecords: false, variableMapSize: true });
const ENCODERS = {
  json: (value) => Buffer.from(stringify(value)),
  msgpack: (value) => packr.pack(value),
};

const settle = (format, body) =>
  new Settler().settle(parseDocument(format, Buffer.from(body), { now: NOW }));

const BATCH = {
  batch: [
    { fields: { v: 21, s: 'é\n"', ok: true, none: null }, t: 1, h: 7, tags: { zone: 'n' }, m: 'a' },
    { m: 'a', fields: { v: 21.5 } },
    { m: 'a', fields: { v: 'warm' } },
    { m: 'a', fields: { v: [1, { deep: 2 }] } },
    { m: 'a', feilds: { v: 1 } },
    { m: 'a', h: 'x', tags: { host: 'y' }, fields: { v: 1 } },
    { m: 'a', t: 'noon', fields: { v: 1 } },
    { m: 'a', fields: {} },
    { m: 5, fields: { v: 1 } },
    [17],
    { m: 'b', columns: { time: [1, null, 3, 4], v: [1, 2, null, false], s: ['x', 'y', 'z', 'w'] } },
  ],
};

for (const [format, encode] of Object.entries(ENCODERS)) {
  const parse = (value) => outcomeOf(settle(format, encode(value)));

  test(`${format}: rows are numbered through the body, and a bad one says its cause`, (t) => {
    const { rows, bad } = parse(BATCH);
    const first = { time: 10n ** 9n, v: 21, s: 'é\n"', ok: true, host: '7', zone: 'n' };
    t.deepEqual(rows, [
      { line: 1, table: 'a', values: first },
      { line: 2, table: 'a', values: { time: NOW, v: 21.5 } },
      { line: 11, table: 'b', values: { time: 10n ** 9n, v: 1, s: 'x' } },
      { line: 13, table: 'b', values: { time: 3n * 10n ** 9n, s: 'z' } },
    ]);
    const causes = [
      /^3 .*is DOUBLE, and the VARCHAR/,
      /^4 .*"v" is a list/,
      /^5 .*"feilds" is unknown/,
      /^6 .*"host" is given twice/,
      /^7 .*"noon"/,
      /^8 .*no field/,
      /^9 "m" must/,
      /^10 A row must be a map/,
      /^12 The time is null/,
      /^14 .*BOOLEAN/,
    ];
    t.is(bad.length, causes.length);
    bad.forEach(({ line, cause }, at) => t.regex(`${line} ${cause}`, causes[at]));
    t.deepEqual(parse(BATCH.batch), { rows, bad });
  });

  test(`${format}: a time's unit is told by its magnitude, and no digit is lost`, (t) => {
    const time = [
      17e8,
      17e11,
      17e14,
      SECOND + 1n,
      17e8 + 0.25,
      `${SECOND + 1n}`,
      '2023-11-14T23:13:20+01:00',
      2n ** 63n,
      1e-10,
    ];
    const outcome = parse({ m: 'a', columns: { time } });
    t.deepEqual(
      valuesOf(outcome).map((row) => row.time - SECOND),
      [0n, 0n, 0n, 1n, 250_000_000n, 1n, 0n],
    );
    t.regex(outcome.bad[0].cause, /1677 to 2262/);
    t.regex(outcome.bad[1].cause, /finer than a nanosecond/);
  });

  test(`${format}: numbers are doubles, unless an integer needs all its digits`, (t) => {
    const columns = { a: [21, 22], b: [-1, 2n ** 53n + 1n], c: [2n ** 60n, 2n ** 64n - 1n] };
    const parsed = settle(format, encode({ m: 'a', columns }));
    t.deepEqual(typesOf(parsed.tables[0].batch).slice(1), ['a DOUBLE', 'b BIGINT', 'c UBIGINT']);
    t.deepEqual(valuesOf(outcomeOf(parsed))[1], {
      time: NOW,
      a: 22,
      b: 2n ** 53n + 1n,
      c: 2n ** 64n - 1n,
    });
  });

  test(`${format}: a body that cannot be told into rows is refused whole`, (t) => {
    const refused = (body, message) =>
      t.throws(() => settle(format, body), { code: 'INVALID_ARGUMENT', message });
    refused(encode({ m: 'a', columns: { a: [1], b: [1, 2] } }), /"a" has 1 values, and "b" has 2/);
    refused(encode({ m: 'a', columns: { a: 1 } }), /"a" must be a list/);
    refused(encode({ columns: { a: [1] } }), /"m" must/);
    refused(encode({ m: 'a', columns: { a: [1] }, tags: ['b'] }), /"b" is not among/);
    refused(encode({ m: 'a', columns: { a: [1] }, h: 'b' }), /Beside "columns"/);
    refused(encode({ batch: [], m: 'a' }), /only key/);
    refused(encode(5), /neither a map nor a list/);
    refused(Buffer.alloc(100_000, format === 'json' ? '[' : 0x91), /nested more than 64/);
    const whole = encode(BATCH);
    for (let end = 1; end < whole.length; end++) refused(whole.subarray(0, end), /./);
  });

  test(`${format}: random values read back as an independent encoder wrote them`, (t) => {
    const random = new Random(3);
    const size = () => 2 ** random.below(54);
    const makers = {
      whole: () => random.below(size()) - random.below(size()),
      float: () => (random.next() - 0.5) * 10 ** (random.below(30) - 20),
      text: () =>
        random.pick(['a', '\\', '😀', '\u0001']).repeat(random.below(2 ** random.below(10))),
      flag: () => random.chance(0.5),
    };
    const rows = range(0, 500).map(() =>
      Object.fromEntries(Object.entries(makers).map(([name, make]) => [name, make()])),
    );
    const columns = Object.fromEntries(
      Object.keys(makers).map((name) => [name, rows.map((row) => row[name])]),
    );
    const expected = rows.map((row) => ({ time: NOW, ...row }));
    assert.deepEqual(valuesOf(parse({ m: 'a', columns })), expected);
    t.deepEqual(valuesOf(parse(rows.map((fields) => ({ m: 'a', fields })))), expected);
  });

  test(`${format}: a mangled body gives rows or a refusal, and nothing else`, (t) => {
    const original = encode(BATCH);
    for (let seed = 0; seed < 700; seed++) {
      const body = mutate(new Random(seed), original);
      try {
        const { rows, bad } = outcomeOf(settle(format, body));
        const seen = [...rows, ...bad].map(({ line }) => line).sort((a, b) => a - b);
        t.deepEqual(seen, range(1, seen.length + 1));
      } catch (error) {
        t.is(error.code, 'INVALID_ARGUMENT', `seed ${seed}: ${error.stack}`);
      }
    }
  });
}

test('text that is not Unicode and numbers beyond 64 bits are bad rows', (t) => {
  const json = '{"m":"a","columns":{"v":["\xff","\\ud800",18446744073709551617,1e999,"ok"]}}';
  const { rows, bad } = outcomeOf(settle('json', Buffer.from(json, 'latin1')));
  t.deepEqual([rows.length, bad.length], [1, 4]);
  const packed = Buffer.from(packr.pack({ m: 'a', fields: { v: '?' } }));
  t.regex(settle('msgpack', packed.fill(0xff, packed.length - 1)).bad[0].cause, /invalid UTF-8/);
});

test('JSON may have a byte-order mark, several values, and a time with nine decimals', (t) => {
  const row = '{ "m": "a", "t": 1700000000.123456789, "fields": { "__proto__": NaN } }\r\n';
  const values = { time: SECOND + 123_456_789n, ['__proto__']: NaN };
  t.deepEqual(valuesOf(outcomeOf(settle('json', `\uFEFF${row}${row}`))), [values, values]);
});

test('MessagePack has binary and timestamps, and its lengths are not trusted', (t) => {
  const times = [17e11, 17e11 + 1, -1].map((ms) => new Date(ms));
  const data = times.map(() => Buffer.from([0xff]));
  const { tables } = settle('msgpack', packr.pack({ m: 'a', columns: { time: times, data } }));
  t.deepEqual(typesOf(tables[0].batch), ['time TIMESTAMP_NS', 'data BLOB']);
  t.deepEqual(
    valuesOf(outcomeOf({ tables, bad: [] })).map(({ time }) => time),
    [SECOND, SECOND + 10n ** 6n, -(10n ** 6n)],
  );
  for (const head of [0xdd, 0xdf, 0xdb, 0xc6]) {
    t.throws(() => settle('msgpack', [0x91, head, 0xff, 0xff, 0xff, 0xff]), {
      message: /too soon/,
    });
  }
});
