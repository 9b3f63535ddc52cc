import test from 'ava';
import { until } from '../../support/wait.js';
import { at, COUNT, shareStore, watchSteps, WINDOW } from './support.js';

shareStore(test);

const DOUBLED = COUNT.replace('count(*)', '2 * count(*)');
/** Given a row, it runs until it is stopped. */
const ENDLESS = `SELECT $from AS time, count(*) AS n FROM events, range(1e15::BIGINT) t(i)
  WHERE ${WINDOW} AND hash(i, value) = 0`;

test.serial('a save that is refused says why, and leaves nothing behind', async (t) => {
  const { db, coordinator } = t.context;
  const { database } = db;
  await db.write(0);
  await db.run('CREATE TABLE keyed (time TIMESTAMP, n BIGINT PRIMARY KEY)');
  await db.run('CREATE TABLE texts (time TIMESTAMP, n TEXT)');
  await db.run('CREATE TABLE lookup (n BIGINT)');
  await db.run('CREATE TABLE used AS SELECT now() AS time, 1 AS n');
  const writer = await coordinator.writer('door', { database });
  await writer.append(0n, new Uint8Array(1));
  await writer.close();
  const before = await coordinator.tables({ database });
  for (const [options, message, code = 'INVALID_ARGUMENT'] of [
    [{ query: `DELETE FROM events WHERE ${WINDOW}` }, /takes a query/],
    [{ query: `INSERT INTO counts ${COUNT}` }, /takes a query/],
    [{ query: `EXPLAIN ${COUNT}` }, /takes a query/],
    [{ query: ' -- nothing' }, /takes a query/],
    [{ query: `${COUNT}; DROP TABLE events` }, /several statements/],
    [{ query: 'SELECT $from AS time' }, /both \$from and \$to/],
    [{ query: 'SELECT ?::TIMESTAMP AS time, ?' }, /no "\?"/],
    [{ query: `${COUNT} AND n < $most` }, /no "\$most"/],
    [{ query: `SELECT count(*) AS n FROM events WHERE ${WINDOW}` }, /needs a time column/],
    [{ query: 'SELECT $from AS a, $to AS b' }, /needs a time column/],
    [{ query: 'SELECT $from AS time, $to AS b, 1 AS b' }, /"b"/],
    [{ query: COUNT.replace('events', 'absent') }, /no table/, 'NOT_FOUND'],
    [{ target: 'events' }, /reads its own target/],
    [{ target: 'EVENTS' }, /reads its own target/],
    [{ target: 'door' }, /stream/],
    [{ target: 'keyed' }, /has a key/],
    [{ target: 'texts' }, /"n" as BIGINT, but .* VARCHAR/],
    [{ target: 'lookup' }, /has no time column/],
    [{ target: 'used' }, /holds rows that are not this rollup's/, 'FAILED_PRECONDITION'],
    [{ target: undefined }, /needs query, target and every/],
    [{ every: '999ms' }, /every must be from 1s/],
    [{ lag: null }, /lag must be a duration/],
    [{ start: 1_767_225_600 }, /start is 1970.*too far back/],
    [{ window: '1m' }, /Unknown option "window"/],
  ]) {
    await t.throwsAsync(db.save(options), { code, message }, String(message));
  }
  await t.throwsAsync(db.save({}, ''), { message: /^A rollup name is/ });
  t.deepEqual(await coordinator.rollups(), []);
  t.deepEqual(await coordinator.tables({ database }), before);
  for (const call of ['runRollup', 'rollupHistory', 'removeRollup']) {
    await t.throwsAsync(coordinator[call]('count'), { code: 'NOT_FOUND' });
  }
});

test.serial('$from and $to are timestamps wherever they stand', async (t) => {
  const { db } = t.context;
  await db.write(-4, 0, 0.5);
  await db.save({
    query: `-- $nothing, and '?', are not parameters.
      SELECT time_bucket(interval '30 seconds', $FROM) AS time, count(*) AS n, '$1?' AS note
      FROM events WHERE time >= $from - interval '5 minutes' AND time < $to;`,
  });
  await db.pass(1);
  t.deepEqual(await db.counts(), [[0, 3]]);
});

test.serial('rollups neither share a target nor fill each other in a circle', async (t) => {
  const { db } = t.context;
  await db.write(0);
  const saves = await Promise.allSettled([db.save(), db.save({}, 'twin')]);
  t.like(saves, [{ status: 'fulfilled' }, { reason: { code: 'ALREADY_EXISTS' } }]);
  const from = (table) => COUNT.replace('events', table);
  await db.save({ query: from('counts'), target: 'second' }, 'second');
  await db.save({ query: from('second'), target: 'third' }, 'third');
  await t.throwsAsync(db.save({ query: from('third') }), { message: /in a circle/ });
  await db.pass(1, 3);
  t.deepEqual(await db.counts('third'), [[0, 1]]);
});

test.serial(
  'a new query holds from the settled mark on, or from a start that is given',
  async (t) => {
    const { db, clock } = t.context;
    await db.write(0, 1);
    await db.save({ lag: '1m' });
    await db.pass(2);
    const saved = await db.save({ lag: '1m', start: at(0) });
    await clock.idle();
    t.deepEqual([saved.settled, (await db.history()).length], [at(1), 1]);

    await db.save({ lag: '1m', query: DOUBLED });
    await clock.idle();
    t.deepEqual(await db.counts(), [
      [0, 1],
      [1, 2],
    ]);
    const query = `SELECT max(value) AS top, count(*) AS n, $from AS time FROM events WHERE ${WINDOW}`;
    await db.save({ lag: '1m', query, start: at(0) });
    await clock.idle();
    t.deepEqual(await db.run('FROM counts ORDER BY time'), [
      { time: at(0), n: 1n, top: 0 },
      { time: at(1), n: 1n, top: 1 },
    ]);
  },
);

test.serial('windows of another length need a target without rows', async (t) => {
  const { db, clock } = t.context;
  await db.write(0, 1);
  await db.save();
  await db.pass(2);
  await t.throwsAsync(db.save({ every: '2m', adopt: true }), { message: /holds windows of 1m/ });
  await db.save({ every: '2m', target: 'coarse' });
  await clock.idle();
  t.deepEqual(await db.counts('coarse'), [[0, 2]]);
  t.is((await db.counts()).length, 2);
});

test.serial('a removed rollup leaves its target, which another can adopt', async (t) => {
  const { db, clock, coordinator } = t.context;
  await db.write(0, 1);
  await db.save();
  await db.pass(2);
  await coordinator.removeRollup('count', { database: db.database });
  t.is(clock.timers.size, 0);
  await coordinator.write('counts', [{ time: at(1), n: 7 }], { database: db.database });
  await t.throwsAsync(db.save(), { code: 'FAILED_PRECONDITION' });
  await db.save({ query: DOUBLED, start: at(1), adopt: true });
  await clock.idle();
  t.deepEqual(await db.counts(), [
    [0, 1],
    [1, 2],
  ]);
  t.is((await db.history()).length, 1);
});

test.serial(
  'a dropped target is filled again, but a table in its place is left alone',
  async (t) => {
    const { db } = t.context;
    await db.write(0);
    await db.save({ lag: 0 });
    await db.pass(1);
    await db.run('DROP TABLE counts');
    await db.pass(2);
    t.deepEqual(await db.counts(), [[0, 1]]);
    await db.run(
      "CREATE OR REPLACE TABLE counts AS SELECT '2026-01-01 00:02'::TIMESTAMP AS time, 9 n",
    );
    await db.pass(3);
    t.regex((await db.history())[0].error, /holds rows that are not this rollup's/);
    t.deepEqual(await db.counts(), [[2, 9]]);
  },
);

test.serial('a dropped database takes its rollups along, and stays dropped', async (t) => {
  const { db, clock, coordinator, warnings } = t.context;
  await db.save({ query: 'SELECT $from AS time, $to AS until' });
  await clock.idle();
  await db.run(`DROP DATABASE ${db.database} CASCADE`);
  t.deepEqual(await coordinator.rollups(), []);
  clock.advanceTo(at(1));
  await t.throwsAsync(db.runNow(), { code: 'NOT_FOUND' });
  t.false(coordinator.statements.databases().includes(db.database));
  t.deepEqual([clock.timers.size, warnings], [0, []]);
});

test.serial(
  'a database that is dropped while its target is made again stays dropped',
  async (t) => {
    const { db, clock, coordinator } = t.context;
    const { tableSet } = coordinator;
    await db.save({ query: 'SELECT $from AS time, $to AS until' });
    await clock.idle();
    await db.run('DROP TABLE counts');
    t.teardown(() => delete tableSet.sender);
    tableSet.sender = async (...args) => {
      await tableSet.dropDatabase(db.database, true);
      return tableSet.openSender(...args);
    };
    await db.run(`CREATE DATABASE ${db.database}`);
    await t.throwsAsync(db.runNow(), { code: 'NOT_FOUND', message: /no rollup/ });
    t.false(coordinator.statements.databases().includes(db.database));
  },
);

test.serial('a change stops the run of the old query', async (t) => {
  const { db, clock, coordinator } = t.context;
  await db.write(-1);
  let isRunning = false;
  watchSteps(t, coordinator, () => (isRunning = true));
  await db.save({ query: ENDLESS, start: at(-1) });
  await until(() => isRunning);
  const waiting = t.throwsAsync(db.runNow(), { code: 'CANCELLED', message: /was changed/ });
  await db.save();
  await waiting;
  await clock.idle();
  t.deepEqual(await db.counts(), [[-1, 1]]);
  t.like(await db.history(), { length: 1, 0: { error: null } });
});
