import test from 'ava';
import { batchOfRows } from '#dist/arrow/values.js';
import { record, shareStore, T0 } from './support.js';

shareStore(test);

test('CREATE TABLE takes the usual type names, a key and NOT NULL', async (t) => {
  const { db, coordinator } = t.context;
  await db.run(`CREATE TABLE "a ""b" (
    timestamp timestamptz NOT NULL, "Dev" text NOT NULL, v double precision NULL, n numeric(9, 2),
    id uuid, tags varchar(20)[], at struct(x int, y int), CONSTRAINT k PRIMARY KEY (dev, timestamp))`);
  const [table] = await coordinator.tables({ database: db.database });
  t.like(table, { name: 'a "b', timeColumn: 'timestamp', key: ['Dev'] });
  t.deepEqual(
    table.columns.map(({ type }) => type),
    [
      'TIMESTAMP_NS',
      'VARCHAR',
      'DOUBLE',
      'DECIMAL(9,2)',
      'VARCHAR',
      'VARCHAR[]',
      'STRUCT("x" INTEGER, "y" INTEGER)',
    ],
  );
  t.deepEqual(await db.rows('FROM "a ""b"'), []);
  await t.throwsAsync(db.run('INSERT INTO "a ""b" (timestamp) VALUES (now())'), { message: /Dev/ });
  await t.throwsAsync(db.run('CREATE TABLE "a ""b" (i int)'), { code: 'ALREADY_EXISTS' });
  t.is(await db.run('CREATE TABLE IF NOT EXISTS "a ""b" AS SELECT 1 AS i'), 0);
  for (const column of [
    'i int DEFAULT 1',
    'i int UNIQUE',
    'i int, CHECK (i > 0)',
    'i',
    'i nothing',
  ]) {
    await t.throwsAsync(
      db.run(`CREATE TABLE no (${column})`),
      { code: 'INVALID_ARGUMENT' },
      column,
    );
  }
});

test('a key overwrites field by field, with the same answer under any filter', async (t) => {
  const { db } = t.context;
  await db.run('CREATE TABLE m (time timestamp, k text PRIMARY KEY, a int, b int)');
  await db.run(`INSERT INTO m VALUES ('2026-01-01', 'x', 1, 2), ('2026-01-01', NULL, 3, 4)`);
  await db.run(`INSERT INTO m (time, k, a) VALUES ('2026-01-01', 'x', 5), ('2026-01-01', 'x', 6)`);
  await db.write('m', [{ time: T0, b: 7, '#row': 'new' }]);
  t.deepEqual(await db.lists('FROM m ORDER BY k'), [
    [T0, 'x', 6, 2, null],
    [T0, null, 3, 7, 'new'],
  ]);
  t.deepEqual(await db.lists('SELECT k FROM m WHERE a IN (1, 5) OR b = 4'), []);
  t.deepEqual(await db.lists('SELECT k FROM m WHERE a = 6 AND b = 2'), [['x']]);
});

test('a look-up table has no time, and its key alone tells rows apart', async (t) => {
  const { db } = t.context;
  await db.run('CREATE TABLE places (camera text PRIMARY KEY, place text)');
  await db.run("INSERT INTO places VALUES ('door', 'north'), ('yard', 'south'), ('door', 'east')");
  t.deepEqual(await db.lists('FROM places ORDER BY 1'), [
    ['door', 'east'],
    ['yard', 'south'],
  ]);
});

test('INSERT keeps every digit, and refuses a statement whole if a value would change', async (t) => {
  const { db } = t.context;
  await db.run(
    'CREATE TABLE v (i bigint, u ubigint, d decimal(38, 20), f float, s text, l double[])',
  );
  await db.run(`INSERT INTO v VALUES
    (9007199254740993, 18446744073709551615, 0.12345678901234567891, 0.1, 'a', [1.5, 2]),
    (1e0, '12', -3, 'inf', NULL, DEFAULT), (2.0, 1 + 1, '0.5', 16777216, upper('b'), [])`);
  t.deepEqual(await db.lists('FROM v'), [
    [9007199254740993n, 2n ** 64n - 1n, '0.12345678901234567891', Math.fround(0.1), 'a', [1.5, 2]],
    [1n, 12n, '-3.00000000000000000000', Infinity, null, null],
    [2n, 2n, '0.50000000000000000000', 16777216, 'B', []],
  ]);
  for (const [column, value, types] of [
    ['i', '1.5', /BIGINT/],
    ['i', "'1.5'", /BIGINT/],
    ['i', '3 / 2', /BIGINT.*DOUBLE|DOUBLE.*BIGINT/],
    ['i', "'hot'", /BIGINT.*VARCHAR|VARCHAR.*BIGINT/],
    ['u', '-1', /UBIGINT/],
    ['d', '0.000000000000000000001', /DECIMAL\(38,20\)/],
    ['f', '16777217', /FLOAT/],
    ['s', '5', /VARCHAR/],
  ]) {
    const insert = db.run(`INSERT INTO v (${column}) VALUES (NULL), (${value})`);
    const error = await t.throwsAsync(insert, { code: 'INVALID_ARGUMENT', message: types }, value);
    t.true(error.message.includes(`"${column}"`));
  }
  await t.throwsAsync(
    db.run('INSERT INTO v (i) SELECT if(n < 400000, n, 0.5) FROM range(400001) r(n)'),
  );
  await t.throwsAsync(db.run('INSERT INTO v VALUES (1)'), { message: /1 values for 6 columns/ });
  t.is(await db.value('SELECT count(*) FROM v'), 3n);
});

test('an INSERT that names its columns makes the table and the columns that are new', async (t) => {
  const { db } = t.context;
  await t.throwsAsync(db.run('INSERT INTO w VALUES (now(), 1)'), { code: 'NOT_FOUND' });
  const time = "'2026-01-01T02:00:00+02:00'";
  t.is(await db.run(`INSERT INTO w (time, v) VALUES (${time}, 1), (${time}, 1.5)`), 2);
  t.is(await db.run("INSERT INTO w BY NAME SELECT 'x' AS note, max(time) AS TIME FROM w"), 1);
  t.is(await db.run('INSERT INTO w (FROM w WHERE v > ?)', [1]), 1);
  t.deepEqual(await db.lists('FROM w'), [
    [T0, 1, null],
    [T0, 1.5, null],
    [T0, null, 'x'],
    [T0, 1.5, null],
  ]);
});

test('rows of parameters are written in their order, as one statement', async (t) => {
  const { db, coordinator } = t.context;
  await db.run('CREATE TABLE p (time timestamp, n int, s text)');
  const parameters = batchOfRows([
    { 1: '2026-01-01 00:00:00', 2: 1 },
    { 1: '2026-01-01T01:00:00+01:00', 2: 2 },
  ]);
  const text = "INSERT INTO p VALUES ($1, $2, 'a'), ($1, -$2, lower('B'))";
  const answer = await coordinator.statements.run({ text, database: db.database, parameters });
  t.is(answer.rowsAffected, 4);
  t.deepEqual(await db.lists('FROM p'), [
    [T0, 1, 'a'],
    [T0, -1, 'b'],
    [T0, 2, 'a'],
    [T0, -2, 'b'],
  ]);
});

test('a table can be replaced by a query of itself, and dropped', async (t) => {
  const { db } = t.context;
  await db.run('CREATE TABLE r AS FROM range(5) r(i)');
  t.is(await db.run('CREATE OR REPLACE TABLE r AS SELECT i::text AS s FROM r WHERE i > 2'), 2);
  await t.throwsAsync(db.run("CREATE OR REPLACE TABLE r AS SELECT error('no') AS e FROM r"));
  t.deepEqual(await db.rows('FROM r'), [{ s: '3' }, { s: '4' }]);
  await db.run('DROP TABLE R');
  await t.throwsAsync(db.rows('FROM r'), { code: 'NOT_FOUND' });
  await t.throwsAsync(db.run('DROP TABLE r'), { code: 'NOT_FOUND' });
  t.is(await db.run('DROP TABLE IF EXISTS r'), 0);
});

test('a database is made and dropped, and its tables go only with CASCADE', async (t) => {
  const { db } = t.context;
  const isListed = async () => (await db.lists('SHOW DATABASES')).flat().includes('new-one');
  await db.run('CREATE DATABASE "new-one"');
  t.true(await isListed());
  await t.throwsAsync(db.run('CREATE DATABASE "new-one"'), { code: 'ALREADY_EXISTS' });
  await t.throwsAsync(db.run('CREATE DATABASE "../x"'), { code: 'INVALID_ARGUMENT' });
  await db.run('CREATE TABLE "new-one".t (i int)');
  await t.throwsAsync(db.run('DROP DATABASE "new-one"'), { code: 'FAILED_PRECONDITION' });
  await db.run('DROP DATABASE "new-one" CASCADE');
  t.false(await isListed());
  t.is(await db.run('DROP DATABASE IF EXISTS "new-one"'), 0);
});

test('SQL changes no frame stream, and pretends no transaction', async (t) => {
  const { db, coordinator } = t.context;
  await record(coordinator, 'door', 2, db.database);
  for (const text of [
    'DROP TABLE door',
    'INSERT INTO door FROM door',
    'CREATE TABLE door (i int)',
  ]) {
    await t.throwsAsync(db.run(text), { message: /is a frame stream/ });
  }
  await t.throwsAsync(db.run('ROLLBACK'), { code: 'UNIMPLEMENTED', message: /no transactions/ });
  t.is(await db.value('SELECT count(*) FROM door'), 2n);
});
