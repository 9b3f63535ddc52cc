import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { FlightrecError } from '#dist/store/error.js';
import { until } from '../../support/wait.js';
import { batch, named, readings, tableNames, watch, withView } from '../../table/support.js';
import { batch as frames } from '../support.js';
import { blocksOfRows, dataFiles, open, placesOf, upTo } from './support.js';

const HOUR = 3_600_000_000_000n;
const hoursAgo = (hours) => BigInt(Date.now()) * 1_000_000n - BigInt(hours) * HOUR;
const duties = (directory) => withView(directory, (view) => view.query((c) => c.duties.select()));

test.serial('a delete by time leaves no trace in either tier, and senders go on', async (t) => {
  const { coordinator, directory, times } = await open(t);
  const writer = await coordinator.tableWriter('a "b"');
  await writer.append([...readings(0, 2), { time: 2n, text: 'zz-needle' }]);
  await coordinator.archive();
  await writer.append([{ time: 3n, text: 'zz-needle' }, ...readings(4, 5)]);
  t.true(placesOf('zz-needle', directory).length >= 2);

  t.is(await coordinator.previewDelete('a "b"', { from: 2, to: 4 }), 2);
  t.is(await coordinator.delete('a "b"', { from: 2, to: 4 }), 2);
  t.deepEqual(placesOf('zz-needle', directory), []);
  t.deepEqual(duties(directory), []);
  await writer.append(readings(3, 4));
  t.deepEqual(await times('"a ""b"""'), [0, 1, 3, 4]);

  await coordinator.sql('CREATE TABLE places (name VARCHAR)');
  await t.throwsAsync(coordinator.delete('places', { to: 1 }), { message: /no time column/ });
  const camera = await coordinator.writer('door');
  await camera.appendBatch(frames(0, 10, 10));
  t.is(await coordinator.previewDelete('door', { from: 7 }), 3);
});

test.serial('every way to drop a table empties its archive first', async (t) => {
  const { coordinator, directory, rows, times, jobs } = await open(t);
  await coordinator.write('never', readings(0, 1));
  await rows('DROP TABLE never');
  t.deepEqual(jobs, [], 'a table that was never archived needs no job');

  const replaceBySender = async () => {
    const mode = { ifAbsent: 'create', ifPresent: 'replace', needsTime: true };
    const sender = await coordinator.tableSet.sender(named('t', 'lab'), { mode });
    await sender.append(batch(readings(5, 6)));
    await sender.close();
  };
  for (const [drop, left] of [
    [() => rows('DROP TABLE lab.t'), []],
    [() => rows('CREATE OR REPLACE TABLE lab.t (time TIMESTAMP_NS)'), []],
    [replaceBySender, [5]],
    [() => rows('DROP DATABASE lab CASCADE'), []],
  ]) {
    const writer = await coordinator.tableWriter('t', { database: 'lab' });
    await writer.append([{ time: 1n, text: 'zz-needle' }]);
    await coordinator.archive();
    await writer.append([{ time: 2n, text: 'zz-needle' }]);
    await drop();
    t.deepEqual(placesOf('zz-needle', directory), []);
    await t.throwsAsync(writer.append(readings(3, 4)), { code: 'NOT_FOUND' });
    await coordinator.write('t', readings(9, 10), { database: 'lab' });
    t.deepEqual(await times('lab.t'), [...left, 9]);
  }
});

test.serial('a table can be dropped while its senders wait for space', async (t) => {
  const { coordinator, info, rows } = await open(t, { seams: { holdsRows: true } });
  await coordinator.write('cpu', readings(0, 1));
  await coordinator.archive();
  const waiting = watch(coordinator.write('cpu', blocksOfRows(10)));
  await until(() => coordinator.tableSet.space.obstacle);
  await rows('DROP TABLE cpu');
  await t.throwsAsync(waiting, { code: 'NOT_FOUND', message: /was dropped/ });
  t.is(await info('cpu'), undefined);
  t.is((await coordinator.stats()).usedBlocks, 0);
});

test.serial('the next start finishes a DELETE and a DROP that were cut short', async (t) => {
  const first = await open(t);
  const { directory } = first;
  for (const name of ['cut', 'gone']) {
    await first.coordinator.write(name, [...readings(0, 1), { time: 1n, text: 'zz-needle' }]);
  }
  await first.coordinator.archive({ table: 'gone' });
  // Nothing is released or tidied while this query seems to run.
  let endQuery;
  const query = new Promise((_, reject) => (endQuery = reject));
  first.coordinator.statements.earlier = () => query;
  await first.rows("DELETE FROM cut WHERE text = 'zz-needle'");
  await first.rows('DROP TABLE gone');
  const closed = first.coordinator.close();
  endQuery(new FlightrecError('UNAVAILABLE', 'Closed.'));
  await closed;
  t.true(placesOf('zz-needle', directory).includes(join(directory, 'data.ring')));
  t.is(dataFiles(directory, 'gone').length, 1);

  const { coordinator, times } = await open(t, {}, directory);
  await coordinator.write('cut', readings(2, 3));
  await until(() => duties(directory).length === 0);
  t.deepEqual(placesOf('zz-needle', directory), []);
  t.deepEqual(await times('cut'), [0, 2]);
});

test.serial('a DROP that a close cuts short has happened wholly or not at all', async (t) => {
  const first = await open(t);
  const { link } = first.coordinator.archiver;
  for (const name of ['after', 'before']) await first.coordinator.write(name, readings(0, 1));
  await first.coordinator.archive();
  for (const name of ['after', 'before']) await first.coordinator.write(name, readings(1, 2));
  const [run, stopped] = [link.run, []];
  link.run = async (kind, job) => {
    if (kind !== 'drop') return run(kind, job);
    if (job.table.name === 'after') await run(kind, job);
    return new Promise((_, reject) => stopped.push(reject));
  };
  const drops = ['after', 'before'].map((name) => first.coordinator.tableSet.drop(named(name)));
  await until(() => stopped.length === 2);
  const ended = Promise.allSettled([first.coordinator.close(), ...drops]);
  for (const reject of stopped) reject(new FlightrecError('UNAVAILABLE', 'Closed.'));
  await ended;

  const { coordinator, times } = await open(t, {}, first.directory);
  t.deepEqual(await tableNames(coordinator), ['default/before']);
  t.deepEqual(await times('before'), upTo(2));
  t.false(duties(first.directory).some(({ kind }) => kind === 'drop'));
});

test.serial('replaced files stay for their grace, and then go by themselves', async (t) => {
  const { coordinator, directory } = await open(t, { archiveGrace: '1s' });
  await coordinator.write('cpu', [...readings(0, 1), { time: 1n, text: 'zz-needle' }]);
  await coordinator.archive();
  const [file] = dataFiles(directory, 'cpu');
  const startMs = Date.now();
  await coordinator.delete('cpu', { from: 1 });
  t.true(fs.existsSync(file) || Date.now() - startMs >= 1000);
  await until(() => duties(directory).length === 0);
  t.deepEqual(placesOf('zz-needle', directory), []);
});

test.serial('maxAge goes by the time of rows, with a dry run, and spares look-ups', async (t) => {
  const { coordinator, directory, rows, info } = await open(t);
  const ages = [100, 50, 1, -700_000].map((hours) => ({ time: hoursAgo(hours), hours }));
  for (const name of ['cpu', 'kept']) await coordinator.write(name, ages);
  await rows("CREATE TABLE places AS SELECT 'gate' AS name");
  await coordinator.archive();
  await coordinator.write('cpu', [{ time: hoursAgo(70), hours: 70 }]);
  await coordinator.policy({ stream: 'kept' }, { maxAge: 'never' });

  t.deepEqual(await coordinator.previewPolicy({}, { maxAge: '1d' }), [
    { database: 'default', table: 'cpu', rows: 3 },
  ]);
  t.deepEqual(await coordinator.previewPolicy({ stream: 'kept' }, { maxAge: '3d' }), [
    { database: 'default', table: 'kept', rows: 1 },
  ]);
  t.is((await info('cpu')).rows, 5);
  for (const call of ['policy', 'previewPolicy']) {
    const refused = coordinator[call]({ stream: 'cpu' }, { minBytes: '1MiB' });
    await t.throwsAsync(refused, { code: 'INVALID_ARGUMENT', message: /is a table.*maxAge/ });
  }

  await coordinator.policy({}, { maxAge: '1d' });
  t.deepEqual(await rows('SELECT hours FROM cpu ORDER BY time'), [
    { hours: 1 },
    { hours: -700_000 },
  ]);
  t.is(dataFiles(directory, 'cpu').length, 2);
  await coordinator.archive();
  t.deepEqual(
    (await coordinator.tables()).map((table) => table.rows),
    [2, 4, 1],
  );
});

test.serial('rows that come of age in the archive are removed in the background', async (t) => {
  const { coordinator, directory, info, times } = await open(t);
  await coordinator.write('other', readings(0, 1));
  await coordinator.archive();
  await coordinator.policy({ stream: 'cpu' }, { maxAge: '1h' });
  const soon = hoursAgo(1) + 1_000_000_000n;
  await coordinator.write('cpu', [{ time: soon }, { time: soon + 200_000_000n }]);
  await coordinator.archive();
  await until(async () => (await info('cpu')).rows === 0);
  await until(() => dataFiles(directory, 'cpu').length === 0);
  t.deepEqual(await times('other'), upTo(1));
});
