import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { S3Server } from '../../archive/support/s3-server.js';
import { runScript } from '../../support/child.js';
import { until } from '../../support/wait.js';
import { openCoordinator } from '../support.js';
import { at, counting, ManualClock, STORE, watchSteps, WINDOW } from './support.js';

async function openAt(t, minute, directory, options) {
  const clock = new ManualClock(at(minute));
  const opened = await openCoordinator(t, { ...STORE, seams: { clock }, ...options }, directory);
  return { ...opened, clock, db: counting(opened.coordinator, clock) };
}

/** Runs the rollup at minute 3, and dies as soon as its rows are in the archive. */
const DIE_AFTER_COMMIT = `
  const { Coordinator } = await import(args[1]);
  const clock = { now: () => BigInt(args[2]), after: () => () => {} };
  const coordinator = await Coordinator.openWith({ clock }, args[0]);
  coordinator.archiver.changed = (table) =>
    table.name === 'counts' && process.kill(process.pid, 'SIGKILL');
  await coordinator.runRollup('count');
`;

test('a kill between commit and mark, and then downtime, neither lose nor repeat a window', async (t) => {
  const first = await openAt(t, 0);
  const { directory } = first;
  await first.db.write(0, 1, 1.5, 9);
  await first.db.save({ lag: 0 });
  await first.coordinator.close();

  const module = import.meta.resolve('#dist/coordinator/coordinator.js');
  const { exited } = runScript(t, DIE_AFTER_COMMIT, directory, module, String(at(3)));
  t.deepEqual(await exited, [null, 'SIGKILL']);

  const { db } = await openAt(t, 10, directory);
  t.deepEqual(await db.marks(), [0, 0]);
  t.is((await db.counts()).length, 2);
  await db.pass(10.5);
  t.deepEqual(await db.counts(), [
    [0, 1],
    [1, 2],
    [9, 1],
  ]);

  const reader = await Coordinator.open(directory, { readOnly: true });
  t.teardown(() => reader.close());
  t.like(await reader.rollups(), [{ settled: at(10), lastRun: { from: at(0), rows: 3 } }]);
  await t.throwsAsync(reader.runRollup('count'), { message: /read-only/ });
});

test('a run ends at the time limit of a query, and at once when the store closes', async (t) => {
  const query = `SELECT $from AS time, count(*) AS n FROM events, range(1e15::BIGINT) t(i)
    WHERE ${WINDOW} AND hash(i, value) = 0`;
  const first = await openAt(t, 0);
  let isRunning = false;
  watchSteps(t, first.coordinator, () => (isRunning = true));
  await first.db.write(-1);
  await first.db.save({ query, start: at(-1) });
  await until(() => isRunning);
  await first.coordinator.close();
  t.deepEqual([first.warnings, first.clock.timers.size], [[], 0]);

  const { db } = await openAt(t, 0, first.directory, { queryTimeout: '1500ms' });
  t.deepEqual(await db.history(), []);
  await t.throwsAsync(db.runNow(), { code: 'DEADLINE_EXCEEDED' });
  t.deepEqual(await db.marks(), [-1, -1]);
});

test('while S3 is down a rollup fails and keeps its marks, and afterwards it catches up', async (t) => {
  const s3 = await S3Server.start(t);
  const { url: archive, s3Endpoint } = s3.location('plant');
  const { db } = await openAt(t, 0, undefined, { archive, s3Endpoint });
  await db.write(0, 1);
  await db.save({ lag: 0 });
  await db.pass(1);
  await s3.stop();
  await db.pass(2);
  t.regex((await db.history())[0].error, /S3|127\.0\.0\.1/);
  t.deepEqual(await db.marks(), [1, 1]);
  await s3.restart();
  await db.pass(3);
  t.deepEqual(await db.counts(), [
    [0, 1],
    [1, 1],
  ]);
});

test('a store with nothing due only waits, and one without rollups has no timer', async (t) => {
  const first = await openAt(t, 0);
  t.is(first.clock.timers.size, 0);
  await first.db.write(0);
  await first.db.save({ every: '1h' });
  await first.coordinator.close();
  const { db, coordinator } = await openAt(t, 1, first.directory);
  coordinator.statements.describe = () => t.fail('It ran.');
  for (const minute of [2, 30, 59]) await db.pass(minute);
  t.deepEqual(await db.history(), []);
});
