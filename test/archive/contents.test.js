import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { tablePrefix } from '#dist/archive/paths.js';
import { range } from '../support/payloads.js';
import { SECOND, shareStore, T0 } from '../sql/support.js';
import { actionsOf, folderOf, outside, parquetFiles } from './delta-table.js';

// One at a time, since a replaced file stays for as long as any earlier query runs.
shareStore(test);

const HOUR = 3600n * SECOND;
const DAY = 24n * HOUR;

test.serial('rows become ZSTD files, one for each day, sorted by key and time', async (t) => {
  const { db } = t.context;
  const rows = [
    { time: T0 + 1999n, host: 'b', v: 1 },
    { time: T0 + 2n, host: 'b', v: NaN },
    { time: T0 + HOUR, host: 'a', v: 3 },
    { time: -1n, host: 'a', v: 4 },
  ];
  await db.write('cpu', rows, ['host']);
  await db.archive('cpu');
  const folder = folderOf(t, 'cpu');
  t.deepEqual(parquetFiles(folder).map(dirname), ['date=1969-12-31', 'date=2026-01-01']);
  t.deepEqual(
    await outside(folder, 'SELECT host, epoch_us(time), time_ns FROM read_parquet(FILES)'),
    [
      ['a', -1n, -1n],
      ['a', (T0 + HOUR) / 1000n, T0 + HOUR],
      ['b', T0 / 1000n, T0 + 2n],
      ['b', T0 / 1000n + 1n, T0 + 1999n],
    ],
  );
  t.deepEqual(await outside(folder, 'SELECT DISTINCT compression FROM parquet_metadata(FILES)'), [
    ['ZSTD'],
  ]);
  const [old, recent] = actionsOf(folder, 'add').map(({ stats }) => JSON.parse(stats));
  t.like(old, {
    minValues: { time: '1969-12-31T23:59:59.999Z', v: 4 },
    maxValues: { time: '1970-01-01T00:00:00.000Z' },
  });
  // Engines disagree on where NaN sorts, so a column that has one states no bounds.
  t.like(recent, { numRecords: 3, minValues: { host: 'a', v: undefined }, nullCount: { v: 0 } });
  t.is(await db.value('SELECT count(*) FROM cpu WHERE v > 100'), 1n);
});

test.serial('awkward names and the extremes of each type come back exactly', async (t) => {
  const { db } = t.context;
  const names = [
    'a b',
    'a_b',
    'A;b',
    'time_ns',
    'date',
    '#file',
    '#row',
    'filename',
    'x.y',
    '温度',
  ];
  const rows = [-(2n ** 63n), 1n - 2n ** 63n, -1n, 2n ** 63n - 1n].map((time, at) => ({
    time,
    ...Object.fromEntries(names.map((name, place) => [name, `${place} ${at}`])),
    ['__proto__']: 1,
    file_row_number: 2,
    big: 2n ** 64n - 1n - BigInt(at),
    float: [-0, 0, 5e-324, -Infinity][at],
  }));
  await db.write('../a b=c', rows);
  await db.archive('../a b=c');
  t.deepEqual(await db.rows('FROM "../a b=c" ORDER BY big DESC'), rows);
  const [{ schemaString, partitionColumns }] = actionsOf(
    folderOf(t, '~2e.~2fa~20b~3dc'),
    'metaData',
  );
  t.deepEqual(
    JSON.parse(schemaString)
      .fields.slice(0, 7)
      .map(({ name }) => name),
    ['time', 'time_ns', 'a_b', 'a_b_2', 'A_b_3', 'time_ns_2', 'date'],
  );
  t.deepEqual(partitionColumns, ['date_2']);
  t.is(await db.run(`DELETE FROM "../a b=c" WHERE "#row" = '6 2'`), 1);
  t.deepEqual(await db.rows('FROM "../a b=c" ORDER BY big DESC'), rows.toSpliced(2, 1));
});

test.serial('no two names share a folder, and none leads out of its own', (t) => {
  const names = [
    '.',
    '..',
    '_delta_log',
    'a/b',
    'a~2fb',
    'a.',
    '温'.repeat(66),
    `${'温'.repeat(65)}度`,
  ];
  const prefixes = names.map((name) => tablePrefix({ database: 'db', name }));
  t.is(new Set(prefixes).size, names.length);
  for (const prefix of prefixes) t.regex(prefix, /^db\/[^._/][\w.~-]{0,199}\/$/);
});

test.serial('a new column reads NULL in older files, and changes the Delta schema', async (t) => {
  const { db } = t.context;
  await db.write('g', [{ time: T0, a: 1 }]);
  await db.archive('g');
  await db.write('g', [{ time: T0 + 1n, b: { seen: new Date(0) } }]);
  for (const step of ['archive', 'compact', 'archive']) {
    t.deepEqual(await db.lists('SELECT a, b FROM g ORDER BY time'), [
      [1, null],
      [null, { seen: 0n }],
    ]);
    await db[step]('g');
  }
  t.is(actionsOf(folderOf(t, 'g'), 'metaData').length, 2);
});

test.serial("a query for one hour of a year opens that day's file alone", async (t) => {
  const { db } = t.context;
  const days = range(0, 365).map((day) => T0 + BigInt(day) * DAY);
  await db.write(
    'year',
    days.flatMap((day, v) =>
      [0n, 5n].map((hour) => ({ time: day + hour * HOUR, v, site: `s${v % 2}` })),
    ),
  );
  await db.archive('year');
  const hour = "FROM year WHERE time >= '2026-02-03T05:00:00Z' AND time < '2026-02-03T06:00:00Z'";
  t.regex((await db.scans(hour))[0], /: 1 of 365 files/);
  for (const [filter, files, params] of [
    ['v > 360.5', 4],
    ['v = ? OR v < 2', 4, [100]],
    ["site = 's1' AND v BETWEEN 10 AND 13", 2],
    ["site > 't'", 0],
    ["site = 'S1' COLLATE nocase", 365],
    ['v + 1 = 2', 365],
  ]) {
    t.regex(
      (await db.scans(`FROM year WHERE ${filter}`, params))[0],
      new RegExp(` ${files} of 365`),
      filter,
    );
  }
  // With every other file spoilt, the query could not have opened one.
  const folder = folderOf(t, 'year');
  for (const name of parquetFiles(folder)) {
    if (!name.startsWith('date=2026-02-03')) writeFileSync(join(folder, name), 'spoilt');
  }
  t.deepEqual(await db.lists(`SELECT v ${hour}`), [[33]]);
  await t.throwsAsync(db.rows('FROM year'), { code: 'DATA_LOSS' });
});

test.serial('a flipped bit in a file is damage, and never a wrong value', async (t) => {
  const { db } = t.context;
  await db.write('d', [{ time: T0, v: 'value' }]);
  await db.archive('d');
  const path = join(folderOf(t, 'd'), parquetFiles(folderOf(t, 'd'))[0]);
  const bytes = readFileSync(path);
  bytes[bytes.indexOf('value')] ^= 1;
  writeFileSync(path, bytes);
  await t.throwsAsync(db.rows('FROM d'), { code: 'DATA_LOSS' });
});

test.serial('a join does not reach below ORDER BY and LIMIT into the files', async (t) => {
  const { db } = t.context;
  await db.run('CREATE TABLE p AS SELECT i * 7 % 40 AS n, i AS v FROM range(40) r(i)');
  await db.archive('p');
  const text =
    'SELECT count(*) FROM (FROM p ORDER BY n, v LIMIT 9) x JOIN p y USING (n) WHERE y.v % 40 = 5';
  t.is(await db.value(text), 0n);
});
