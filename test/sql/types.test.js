import test from 'ava';
import { shareStore } from './support.js';

shareStore(test, { blockSize: '1MiB' });

async function typed(t, expression) {
  const result = await t.context.coordinator.sql(`SELECT ${expression} AS x`);
  return [result.columns[0].type, (await result.toArray())[0].x];
}

test('results have the types that clients can read', async (t) => {
  for (const [expression, ...expected] of [
    ['1.5', 'DOUBLE', 1.5],
    ['2 * 0.25', 'DOUBLE', 0.5],
    ['1e0', 'DOUBLE', 1],
    ['-1.005::decimal(4,3)', 'DECIMAL(4,3)', '-1.005'],
    [
      '12345678901234567890.123456789::decimal(38,9)',
      'DECIMAL(38,9)',
      '12345678901234567890.123456789',
    ],
    ['0.1::float = 0.1', 'BOOLEAN', true],
    ['sum(-1)', 'BIGINT', -1n],
    ['18446744073709551615::uhugeint', 'UBIGINT', 2n ** 64n - 1n],
    ["timestamp_s '1969-12-31 23:59:59'", 'TIMESTAMP_NS', -1_000_000_000n],
    ["timestamptz '1970-01-01 01:00:00.5+01'", 'TIMESTAMP_NS', 500_000_000n],
    ["interval '1 month 1 day 1 microsecond'", 'INTERVAL', 31n * 86_400_000_000_000n + 1000n],
    ["'b'::enum('a', 'b')", 'VARCHAR', 'b'],
    [
      "'00000000-0000-0000-0000-00000000000a'::uuid",
      'VARCHAR',
      '00000000-0000-0000-0000-00000000000a',
    ],
    ["json_object('a', 1)", 'VARCHAR', '{"a":1}'],
    ['[array_value(1, 2), NULL]', 'INTEGER[][]', [[1, 2], null]],
    ["row(1, 'a')", 'STRUCT("v1" INTEGER, "v2" VARCHAR)', { v1: 1, v2: 'a' }],
    ["[timetz '01:00:00+02', NULL]", 'VARCHAR[]', ['01:00:00+02', null]],
    ["time_ns '01:00:00.000000001'", 'VARCHAR', '01:00:00.000000001'],
    ["'101'::bit", 'VARCHAR', '101'],
    ['(-12)::bignum', 'VARCHAR', '-12'],
    ['union_value(a := 1)', 'VARCHAR', '1'],
    ['2::variant', 'VARCHAR', '2'],
    ['NULL', 'INTEGER', null],
    ['[]', 'INTEGER[]', []],
  ]) {
    t.deepEqual(await typed(t, expression), expected, expression);
  }
});

test('a value that its result type cannot hold is an error, and never wraps', async (t) => {
  for (const [expression, message] of [
    ['sum(v) FROM (VALUES (9223372036854775807), (1)) t(v) --', /overflows a 64-bit integer/],
    ['[-9223372036854775809]', /overflows/],
    ["timestamp '9999-01-01'", /1677 to 2262/],
    ["'infinity'::timestamp", /1677 to 2262/],
    ["'-infinity'::date", /not a day/],
    ["time '24:00:00'", /not a time of day/],
    ['interval 300 year', /292 years/],
  ]) {
    await t.throwsAsync(typed(t, expression), { code: 'OUT_OF_RANGE', message }, expression);
  }
});

test('every type comes out of a table and its archive as it went in, in any chunk and under any null', async (t) => {
  const { db } = t.context;
  const text = 'repeat(chr(228 + i::int % 9), i % 17)';
  const values = [
    ...['i % 3 = 0', '(i % 256 - 128)::tinyint', '(i - 3000)::smallint', '(-i)::int', '-i'],
    ...['(i % 256)::utinyint', 'i::usmallint', '(4294967295 - i)::uinteger'],
    ...['(18446744073709551615 - i)::ubigint', '(i / 7)::float', 'i / 7', text, `encode(${text})`],
    ...[4, 9, 18, 38].map((digits) => `((i - 2500) / 100)::decimal(${digits}, 2)`),
    ...[
      "date '1960-01-01' + i::int",
      "time '00:00:01' + to_microseconds(i)",
      'to_microseconds(-i)',
    ],
    `[if(k % 4 = 0, NULL, ${text}) FOR k IN range(i % 7)]`,
    '[[k FOR k IN range(n)] FOR n IN range(i % 4)]',
    `{'a b': if(i % 2 = 0, NULL, i), c: if(i % 3 = 0, NULL, {d: [${text}]})}`,
    `map(['k', ${text}], [i, NULL])`,
    `[{'a,b': make_timestamp_ns(-i), 'a;b': map([(i % 200)::utinyint], [[to_seconds(i), NULL]])}, NULL]`,
  ];
  const columns = values.map((value, at) => `if((i + ${at}) % 5 = 0, NULL, ${value}) AS c${at}`);
  const source = `SELECT make_timestamp_ns(i) AS time, ${columns.join()} FROM range(5000) r(i)`;
  t.is(await db.run(`CREATE TABLE every AS ${source}`), 5000);
  for (const tier of ['ring', 'archive']) {
    if (tier === 'archive') t.like(await db.archive('every'), { rows: 5000 });
    // DuckDB compares the table with values that never left it, so two faults cannot cancel out.
    t.deepEqual(
      await db.lists(`SELECT count(*), count(*) FILTER (a::varchar = b::varchar), count(a.c22.c.d) = count(b.c22.c.d)
      FROM every a JOIN (${source}) b USING (time)`),
      [[5000n, 5000n, true]],
    );
    t.deepEqual(await db.rows('SELECT c11, c15, c17, c20, c22, c23 FROM every WHERE c3 = -4996'), [
      {
        c11: 'å'.repeat(15),
        c15: '24.96',
        c17: '1973-09-05',
        c20: [null, ...Array(3).fill('å'.repeat(15)), null],
        c22: { 'a b': null, c: { d: ['å'.repeat(15)] } },
        c23: new Map([
          ['k', 4996n],
          ['å'.repeat(15), null],
        ]),
      },
    ]);
  }
});
