import test from 'ava';
import { nextMerge } from '#dist/archive/compaction.js';
import { batchOfRows } from '#dist/arrow/values.js';
import { range } from '../support/payloads.js';
import { SECOND, shareStore, T0 } from '../sql/support.js';
import { folderOf, outside, parquetFiles } from './delta-table.js';

// One at a time, since a replaced file stays for as long as any earlier query runs.
shareStore(test);

const DAY = 86_400n * SECOND;

test.serial(
  'an overwrite holds across tiers, and rewrites only the file that it hits',
  async (t) => {
    const { db } = t.context;
    const row = (day, k, fields) => ({ time: T0 + BigInt(day) * DAY, k, ...fields });
    await db.write(
      'm',
      [row(0, 'x', { a: 1, b: 2 }), row(0, null, { a: 3 }), row(1, 'x', { a: 4 })],
      ['k'],
    );
    await db.archive('m');
    const folder = folderOf(t, 'm');
    const [first, second] = parquetFiles(folder);
    await db.write('m', [row(2, 'x', { a: 5 })]);
    t.notRegex((await db.scans('FROM m'))[0], /merged/);
    await db.archive('m');
    t.deepEqual(parquetFiles(folder).slice(0, 2), [first, second]);

    await db.write('m', [row(0, 'x', { a: 100 }), row(0, null, { b: 7 })]);
    t.regex((await db.scans('FROM m'))[0], /3 of 3 files, 1 of them merged by key/);
    const expected = [
      ['x', 100, 2],
      [null, 3, 7],
      ['x', 4, null],
      ['x', 5, null],
    ];
    for (const tier of ['both', 'archive']) {
      if (tier === 'archive') await db.archive('m');
      t.deepEqual(await db.lists('SELECT k, a, b FROM m ORDER BY time, k'), expected);
      t.deepEqual(await db.lists('SELECT b FROM m WHERE a > 50'), [[2]]);
      t.deepEqual(await db.lists('SELECT b FROM m WHERE a = 1'), []);
    }
    t.deepEqual(
      [first, second].map((name) => parquetFiles(folder).includes(name)),
      [false, true],
    );
    t.deepEqual(
      await outside(folder, 'SELECT k, a, b FROM read_parquet(FILES) ORDER BY time, k'),
      expected,
    );
  },
);

test.serial(
  'a look-up table is archived with no partitions, and overwritten by its key',
  async (t) => {
    const { db } = t.context;
    await db.run('CREATE TABLE places (camera text PRIMARY KEY, place text)');
    for (const place of ['north', 'south']) {
      await db.run('INSERT INTO places VALUES (?, ?), (?, ?)', ['door', place, place, 'x']);
      t.is(await db.value("SELECT place FROM places WHERE camera = 'door'"), place);
      await db.archive('places');
    }
    t.deepEqual(await db.compact('places'), { filesBefore: 2, filesAfter: 1 });
    t.notRegex(parquetFiles(folderOf(t, 'places'))[0], /=/);
    t.deepEqual((await db.lists('FROM places ORDER BY 1')).flat(), [
      'door',
      'south',
      'north',
      'x',
      'south',
      'x',
    ]);
  },
);

test.serial(
  'files merge with those of their own tier and day, within the size of one merge',
  (t) => {
    const file = (kilobytes, date = 'today', modificationTime = Date.now()) => ({
      ...{ size: kilobytes * 1024, partitionValues: { date }, modificationTime },
      stats: '{"numRecords":1}',
    });
    const merged = (files, isThorough = false) =>
      nextMerge({ files: new Map(files.entries()) }, isThorough).map(({ size }) => size / 1024);
    const seven = range(1, 8).map((size) => file(size));
    t.deepEqual(merged([...seven, file(1, 'yesterday'), file(1000)]), []);
    t.deepEqual(merged([file(1000), ...seven, file(200)]), [...range(1, 8), 200]);
    t.deepEqual(merged([file(1), file(1000), file(100_000)], true), [1, 1000]);
    t.deepEqual(merged([file(1, 'old', 0), file(1000, 'old', 0)]), [1, 1000]);
    t.deepEqual(merged(range(0, 8).map(() => file(60_000))), [60_000, 60_000]);
  },
);

test.serial(
  'DELETE takes rows out of both tiers and their files, as its dry run counted',
  async (t) => {
    const { db } = t.context;
    const rows = (first) =>
      range(first, first + 6).map((n) => ({ time: T0 + BigInt(n % 3) * DAY, n }));
    await db.write('d', rows(0));
    await db.archive('d');
    const folder = folderOf(t, 'd');
    const spared = parquetFiles(folder)[2];
    await db.write('d', rows(6));
    await db.write(
      'gone',
      [3, 7].map((n) => ({ time: T0, n })),
    );
    const text = 'DELETE FROM d AS x WHERE x.n IN (SELECT n FROM gone) OR n = ? OR (n > 0) = NULL';
    t.deepEqual(await db.rows(`EXPLAIN ${text}`, [1]), [{ rows: 3n }]);
    t.is(await db.value('SELECT count(*) FROM d'), 12n);
    t.is(await db.run(text, [1]), 3);
    const left = [0, 2, 4, 5, 6, 8, 9, 10, 11].map((n) => [n]);
    t.deepEqual(await db.lists('SELECT n FROM d ORDER BY 1'), left);
    t.deepEqual(await outside(folder, 'SELECT n FROM read_parquet(FILES) ORDER BY 1'), left);
    t.true(parquetFiles(folder).includes(spared));
    t.is(await db.run('DELETE FROM d WHERE n > (SELECT avg(n) FROM d)'), 4);
    t.is(await db.run('DELETE FROM d'), 5);
    t.deepEqual([parquetFiles(folder), await db.rows('FROM d')], [[], []]);
  },
);

test.serial('a DELETE that fails, or that is not one, removes nothing', async (t) => {
  const { db, coordinator } = t.context;
  await db.write(
    'f',
    range(0, 4).map((n) => ({ time: T0, n })),
  );
  for (const text of [
    "DELETE FROM f WHERE if(n = 3, error('no'), true)",
    'DELETE FROM f WHERE true LIMIT 1',
    'DELETE FROM f WHERE false UNION SELECT 1',
    'DELETE FROM f WHERE true RETURNING n',
    'DELETE FROM f USING f g WHERE false',
    'DELETE FROM f WHERE',
    'DELETE FROM f WERE n = 1',
    'DELETE FROM f WHERE n = ?',
  ]) {
    await t.throwsAsync(db.run(text), { code: 'INVALID_ARGUMENT' }, text);
  }
  const parameters = batchOfRows([1, 2, 1].map((n) => ({ n })));
  const statement = { text: 'DELETE FROM f WHERE n = $n', database: db.database, parameters };
  t.is((await coordinator.statements.run(statement)).rowsAffected, 2);
  t.deepEqual(await db.lists('SELECT n FROM f ORDER BY 1'), [[0], [3]]);
});

test.serial(
  'a table that is dropped and made again starts empty, with types of its own',
  async (t) => {
    const { db } = t.context;
    await db.write('again', [{ time: T0, v: 1 }], []);
    await db.archive('again');
    await db.run('DROP TABLE again');
    t.deepEqual(parquetFiles(folderOf(t, 'again')), []);
    await db.run("CREATE TABLE again AS SELECT 'text' AS v");
    for (const step of ['archive', 'compact']) {
      t.deepEqual(await db.rows('FROM again'), [{ v: 'text' }]);
      await db[step]('again');
    }
  },
);
