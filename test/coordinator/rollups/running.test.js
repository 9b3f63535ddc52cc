import test from 'ava';
import { FlightrecError } from '#dist/store/error.js';
import { now } from '#dist/store/time.js';
import { at, COUNT, MINUTE, shareStore, T0, watchSteps, WINDOW } from './support.js';

shareStore(test);

test.serial(
  'a window runs when it closes, and takes in late rows until its lag ends',
  async (t) => {
    const { db } = t.context;
    await db.write(0.1, 0.9, 1);
    t.like(await db.save(), { every: 60_000, lag: 120_000, start: T0, settled: T0, lastRun: null });
    await db.pass(0.99);
    t.deepEqual(await db.counts(), []);
    await db.pass(1);
    t.deepEqual(await db.counts(), [[0, 2]]);
    await db.pass(2.99);
    await db.write(0.5);
    t.deepEqual(await db.marks(), [0, 2]);
    await db.pass(3.99);
    t.deepEqual(await db.marks(), [1, 3]);
    await db.write(0.6, 1.5);
    await db.pass(4);
    t.deepEqual(await db.counts(), [
      [0, 3],
      [1, 2],
    ]);
    t.like(await db.history(), {
      length: 4,
      0: { startedAt: at(4), from: at(1), to: at(4), rows: 1, error: null },
    });

    t.like(await db.runNow({ from: at(0.5), to: at(0.7) }), { from: T0, to: at(1), rows: 1 });
    t.deepEqual((await db.counts())[0], [0, 4]);
    t.deepEqual(await db.marks(), [2, 4]);
  },
);

test.serial('a backfill goes in steps, and running it again counts nothing twice', async (t) => {
  const { db, clock, coordinator } = t.context;
  await db.write(-106, -105, -5.5, -5, -1);
  const steps = [];
  watchSteps(t, coordinator, ({ from, to }) => steps.push(Number((to - from) / MINUTE)));
  await db.save({ start: at(-104.5) });
  await clock.idle();
  t.deepEqual(steps, [100, 5]);
  await db.runNow({ from: at(-2) });
  t.deepEqual(
    await db.counts(),
    [-105, -6, -5, -1].map((minute) => [minute, 1]),
  );
  t.deepEqual(await db.marks(), [-2, 0]);
});

test.serial('a window whose rows are deleted loses its row', async (t) => {
  const { db } = t.context;
  await db.write(0);
  await db.save();
  await db.pass(1);
  await db.run('DELETE FROM events');
  await db.pass(2);
  t.deepEqual(await db.counts(), []);
});

test.serial('under a long lag, a tick runs only the new window', async (t) => {
  const { db, clock } = t.context;
  await db.write(-20);
  await db.save({ lag: '1h', start: at(-20) });
  await clock.idle();
  await db.write(-20, 0);
  await db.pass(1);
  t.like((await db.history())[0], { from: at(0), to: at(1), rows: 1 });
  await db.pass(7);
  t.deepEqual(await db.counts(), [
    [-20, 2],
    [0, 1],
  ]);
});

test.serial(
  'a failure is warned of once, and retried ever later up to the bad window',
  async (t) => {
    const { db, clock, warnings } = t.context;
    await db.write(-3, -2, -1);
    const query = `${COUNT} AND if(min(value) = -2, error('bad value'), true)`;
    await db.save({ query, start: at(-3), lag: 0 });
    for (const second of [0.9, 1, 2.9, 3, 6.9, 7]) await db.pass(second / 60);
    const history = await db.history();
    t.deepEqual(
      history.map(({ startedAt }) => startedAt),
      [7, 3, 1, 0].map((second) => at(second / 60)),
    );
    t.true(history.every(({ error }) => error.includes('bad value')));
    t.deepEqual(await db.marks(), [-2, -2]);
    t.deepEqual(await db.counts(), [[-3, 1]]);
    t.is(warnings.length, 1);
    t.regex(warnings[0], /The rollup "count" .* failed.*bad value/);
    await t.throwsAsync(db.runNow(), { message: /bad value/ });

    await db.run('DELETE FROM events WHERE value = -2');
    await clock.idle();
    await db.pass(0.5);
    t.deepEqual(await db.marks(), [0, 0]);
    t.regex(warnings[1], /runs again/);
  },
);

test.serial('steps that were too heavy stay smaller, and many rollups take turns', async (t) => {
  const { db, clock, coordinator } = t.context;
  await db.write(0);
  const steps = [];
  watchSteps(t, coordinator, ({ table, from, to }) => {
    if (table.name !== 'counts') return;
    steps.push(Number((to - from) / MINUTE));
    if (steps.at(-1) > 3) throw new FlightrecError('RESOURCE_EXHAUSTED', 'Too many rows.');
  });
  const warnings = [];
  const onWarning = (warning) => warnings.push(warning);
  process.on('warning', onWarning);
  t.teardown(() => process.off('warning', onWarning));
  await db.save({ start: at(-8) });
  await clock.idle();
  await db.save({ target: 'others' }, 'other');
  await db.pass(1 / 60, 2);
  t.deepEqual(steps, [8, 2, 2, 2, 2]);
  for (let run = 0; run < 12; run++) {
    await Promise.all([
      coordinator.runRollup('count', { database: db.database, to: at(-8) }),
      coordinator.runRollup('other', { database: db.database }),
    ]);
  }
  t.deepEqual(warnings, []);
});

test.serial('a row outside its window fails the run', async (t) => {
  const { db } = t.context;
  await db.write(0);
  await db.save({ query: COUNT.replace('$from AS', '$to AS') });
  await db.pass(1);
  t.regex((await db.history())[0].error, /gave a row whose time is 2026-01-01T00:01:00Z/);
  t.deepEqual([await db.counts(), await db.marks()], [[], [0, 0]]);
});

test.serial('a rollup of a rollup neither runs nor settles ahead of it', async (t) => {
  const { db } = t.context;
  await db.write(0, 1, 1);
  await db.save({ lag: '3m' });
  const query = `SELECT $from AS time, sum(n) AS n FROM counts WHERE ${WINDOW} HAVING count(*) > 0`;
  await db.save({ query, target: 'totals', every: '2m', lag: 0 }, 'total');
  await db.pass(2, 2);
  t.deepEqual([await db.counts('totals'), await db.marks('total')], [[[0, 3]], [0, 2]]);
  await db.write(1);
  await db.pass(5, 2);
  t.deepEqual([await db.counts('totals'), await db.marks('total')], [[[0, 4]], [2, 4]]);
});

test.serial('a rollup counts frames', async (t) => {
  const { db, coordinator } = t.context;
  const writer = await coordinator.writer('events', { database: db.database });
  for (const minute of [0, 0.5]) await writer.append(at(minute), new Uint8Array(1));
  await writer.close();
  await db.save();
  await db.pass(1);
  t.deepEqual(await db.counts(), [[0, 2]]);
});

test.serial('a window keeps its row when the rows behind it expire', async (t) => {
  const { db, clock, coordinator } = t.context;
  // Retention goes by the system's clock.
  const minute = Math.floor(Number(now() - T0) / Number(60n * MINUTE)) * 60;
  const sinceHour = Number((now() - at(minute)) / MINUTE);
  clock.time = at(minute);
  await db.write(minute - 170, minute - 110, minute - 70, minute - 10);
  await db.save({ every: '1h', lag: '5h', start: at(minute - 180) });
  await clock.idle();
  const scope = { database: db.database, stream: 'events' };
  await coordinator.policy(scope, { maxAge: `${90 + sinceHour}m` });
  await db.write(minute - 20);
  await db.runNow();
  t.deepEqual(await db.counts(), [
    [minute - 180, 1],
    [minute - 120, 2],
    [minute - 60, 2],
  ]);
});

test.serial(
  'marks wait for a clock that steps back, until a run says that it is right',
  async (t) => {
    const { db, clock, warnings } = t.context;
    await db.write(0);
    await db.save({ lag: 0 });
    await clock.idle();
    clock.time = at(30);
    await db.pass(31);
    t.deepEqual(await db.marks(), [31, 31]);
    clock.time = at(1);
    await db.write(1.5, 2.5);
    for (const minute of [2, 3]) await db.pass(minute);
    t.deepEqual([await db.counts(), await db.marks()], [[[0, 1]], [31, 31]]);
    t.is(warnings.length, 1);
    t.regex(warnings[0], /settled up to 2026-01-01T00:31:00Z, and waits for the clock/);

    await db.runNow({ from: at(0) });
    await db.write(3.5);
    await db.pass(4);
    t.deepEqual(
      await db.counts(),
      [0, 1, 2, 3].map((minute) => [minute, 1]),
    );
  },
);

test.serial('the history keeps the last 100 runs', async (t) => {
  const { db, coordinator } = t.context;
  await db.write(0);
  await db.save();
  await db.run('DROP TABLE events');
  await t.throwsAsync(db.runNow(), { code: 'NOT_FOUND' });
  t.teardown(() => delete coordinator.statements.describe);
  for (let run = 1; run <= 101; run++) {
    coordinator.statements.describe = () => Promise.reject(new Error(`fault ${run}`));
    await t.throwsAsync(db.runNow());
  }
  t.like(await db.history(), { length: 100, 0: { error: 'fault 101' }, 99: { error: 'fault 2' } });
});
