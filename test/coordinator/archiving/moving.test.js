import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { range } from '../../support/payloads.js';
import { BLOCK } from '../../support/stores.js';
import { until } from '../../support/wait.js';
import { readings, watch } from '../../table/support.js';
import { blocksOfRows, dataFiles, open, placesOf, runningQuery, upTo } from './support.js';

test.serial('archive() erases the blocks, and an open sender goes on in a new one', async (t) => {
  const options = { syncInterval: '1h', size: '4MiB', blockSize: '256KiB' };
  const { coordinator, directory, info, times } = await open(t, options);
  const writer = await coordinator.tableWriter('cpu');
  await writer.append([{ time: 0n, text: 'needle' }]);
  t.like((await coordinator.stats()).archive, { pendingRows: 1, rows: 0, files: 0 });

  t.deepEqual(await coordinator.archive(), { rows: 1, files: 1 });
  t.is(writer.durable, 1, 'only durable rows are archived');
  t.false(placesOf('needle', directory).includes(join(directory, 'data.ring')));
  t.like(await info('cpu'), { rows: 1, blocks: 0, bytes: 0, archived: { rows: 1, files: 1 } });
  t.like((await coordinator.stats()).archive, { pendingRows: 0, pendingBytes: 0, lagMs: 0 });

  await writer.append(readings(1, 3));
  t.like(await info('cpu'), { rows: 3, blocks: 1, minTime: 0n, maxTime: 2n });
  t.deepEqual(await times('cpu'), upTo(3));
  t.deepEqual(await coordinator.archive({ table: 'cpu' }), { rows: 2, files: 1 });
  t.deepEqual(await coordinator.archive(), { rows: 0, files: 0 });
  t.deepEqual(await coordinator.compact(), { filesBefore: 2, filesAfter: 1 });
  t.is(dataFiles(directory, 'cpu').length, 1, 'replaced files are gone when it returns');
  await t.throwsAsync(coordinator.archive({ table: 'gpu' }), { code: 'NOT_FOUND' });
  await t.throwsAsync(coordinator.archive({ tabel: 'cpu' }), { code: 'INVALID_ARGUMENT' });
  await coordinator.close();

  const reader = await open(t, { ...options, readOnly: true }, directory);
  t.like(await reader.info('cpu'), { rows: 3, archived: { rows: 3, files: 1 } });
  t.deepEqual(reader.jobs, [], 'a listing needs no process');
  await t.throwsAsync(reader.coordinator.archive(), { message: /read-only/ });
  t.deepEqual(Store.verify(directory).damage, []);
});

test.serial('rows move by age, also those from before a restart', async (t) => {
  const first = await open(t);
  await first.coordinator.write('old', readings(0, 2));
  await first.coordinator.close();
  t.deepEqual(first.jobs, [], 'nothing was due, so no process started');
  t.false(fs.existsSync(join(first.directory, 'archive')));

  const { coordinator, info, times } = await open(t, { archiveAfter: '50ms' }, first.directory);
  const writer = await coordinator.tableWriter('new');
  await writer.append(readings(0, 3));
  await until(async () => (await coordinator.stats()).usedBlocks === 0);
  t.like([await info('old'), await info('new')], [{ archived: { rows: 2 } }, { rows: 3 }]);
  t.deepEqual(await times('new'), upTo(3));
});

test.serial('rows move by size once durable, and the table keeps its open block', async (t) => {
  const options = { archiveSize: '16KiB', syncInterval: '1h' };
  const { coordinator, info, times, jobs } = await open(t, options);
  await coordinator.write('small', readings(0, 1));
  const writer = await coordinator.tableWriter('cpu');
  await writer.append(blocksOfRows(0.5));
  t.deepEqual(await times('cpu'), upTo(28));
  t.deepEqual(jobs, []);
  await writer.flush();
  await until(async () => (await info('cpu')).archived.rows === 28);
  await writer.append(readings(28, 30));
  t.like(await info('cpu'), { rows: 30, blocks: 1, minTime: 0n, maxTime: 29n });
  t.like((await coordinator.stats()).archive, { pendingRows: 3, rows: 28 });
  t.deepEqual(await times('cpu'), upTo(30));
});

test.serial('any number of tables and rows pass through a small ring, each row once', async (t) => {
  const { coordinator, rows, jobs, warnings } = await open(t);
  const names = range(0, 14).map((n) => `t${n}`);
  for (const name of names.slice(0, 7)) await coordinator.write(name, readings(0, 1));
  await rows('SELECT 1');
  t.deepEqual(jobs, [], 'tables that merely hold a block each are left alone');

  const bulk = blocksOfRows(40);
  await coordinator.write('bulk', bulk.slice(0, 1));
  const written = watch(
    Promise.all([
      coordinator.write('bulk', bulk.slice(1)),
      ...names.map((name) => coordinator.write(name, readings(1, 2))),
    ]),
  );
  const tally = 'SELECT count(*) AS n, count(DISTINCT time) AS kinds, max(time) AS last FROM bulk';
  for (let before = 0n, isLast = false; !isLast;) {
    isLast = written.isSettled;
    const [{ n, kinds, last }] = await rows(tally);
    assert(n >= before && kinds === n && last === n - 1n, `${n} rows, ${kinds} times, to ${last}`);
    before = n;
  }
  await written;
  const counts = (await coordinator.tables()).map((table) => table.rows);
  t.is(
    counts.reduce((sum, count) => sum + count),
    bulk.length + 7 + 14,
  );
  t.deepEqual(
    warnings.filter((warning) => /failing/.test(warning)),
    [],
  );
});

test.serial('a running query keeps its blocks and files, until senders need them', async (t) => {
  const { coordinator, directory, info, times } = await open(t);
  for (const first of [0, 1]) {
    await coordinator.write('cpu', readings(first, first + 1));
    if (first === 0) await coordinator.archive();
  }
  let query = await runningQuery(coordinator, 'cpu');
  await coordinator.archive();
  await coordinator.compact();
  t.like(await info('cpu'), { rows: 2, blocks: 1, archived: { rows: 2, files: 1 } });
  t.is(dataFiles(directory, 'cpu').length, 3);
  query.close();
  await until(async () => (await info('cpu')).blocks === 0);
  await until(() => dataFiles(directory, 'cpu').length === 1);

  query = await runningQuery(coordinator, 'cpu');
  const more = blocksOfRows(9, 2);
  await coordinator.write('cpu', more);
  query.close();
  t.deepEqual(await times('cpu'), upTo(2 + more.length));
});

test.serial('a share of one block is enough', async (t) => {
  const { coordinator, times } = await open(t, { size: 5 * BLOCK, maxTableShare: 0.3 });
  const rows = blocksOfRows(3);
  await Promise.all([coordinator.write('a', rows), coordinator.write('b', rows)]);
  t.deepEqual([await times('a'), await times('b')], [upTo(rows.length), upTo(rows.length)]);
});
