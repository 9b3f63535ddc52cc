import { existsSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Client } from '#dist/flight/client.js';
import { now } from '#dist/store/time.js';
import { at, COUNT, counting, ManualClock } from '../coordinator/rollups/support.js';
import { tempDirectory } from '../support/temp.js';
import { shareServer, startServer } from './support/harness.js';
import { readWithArrow } from './support/ipc.js';

const DAY = 86_400_000_000_000n;
const clock = new ManualClock();
const shared = shareServer(test, { seams: { clock } });

async function count(recorder, table, database) {
  const result = await recorder.sql(`SELECT count(*) AS n FROM ${table}`, { database });
  return Number((await result.toArray())[0].n);
}

test.serial('archive and compact take a table, a database or the store', async (t) => {
  const { client, raw, coordinator } = shared;
  const write = (table, database) => client.write(table, [{ time: at(0) }], { database });
  await Promise.all([write('a', 'one'), write('b', 'one'), write('a', 'two')]);
  t.like(await client.stats(), { archive: { rows: 0, pendingRows: 3 } });
  t.deepEqual(await client.archive({ database: 'one', table: 'a' }), { rows: 1, files: 1 });
  await write('a', 'one');
  t.like(await raw.action('archive', '', { database: 'one' }), { result: { rows: 2, files: 2 } });
  t.like(await raw.action('archive', { table: null }), { result: { rows: 1 } });
  t.like(await raw.action('compact', { database: 'one', table: 'a' }), {
    result: { files_before: 2, files_after: 1 },
  });
  t.deepEqual(await client.compact(), { filesBefore: 3, filesAfter: 3 });
  t.deepEqual(await client.tables(), await coordinator.tables());
  t.like(await client.tables(), [{ rows: 2, archived: { rows: 2, files: 1 } }]);
  t.deepEqual((await client.stats()).archive, (await coordinator.stats()).archive);
  await t.throwsAsync(client.archive({ table: 'absent' }), { code: 'NOT_FOUND' });
  await t.throwsAsync(client.compact({ tabel: 'a' }), { code: 'INVALID_ARGUMENT' });

  t.deepEqual((await client.verify()).damage, []);
  const { path, archive } = await client.backup('copy');
  t.true(archive.copied && existsSync(join(path, 'archive/one/a/_delta_log')));
});

test.serial('a dry run counts what the real call then takes, and changes nothing', async (t) => {
  const { client, raw } = shared;
  const [database, today] = ['dry', now()];
  const write = (...ages) =>
    client.write(
      'cpu',
      ages.map((days) => ({ time: today - days * DAY })),
      { database },
    );
  await write(9n, 5n, 0n);
  await client.archive({ database });
  await write(8n, 4n);
  const old = { database, to: today - 7n * DAY };
  t.is(await client.previewDelete('cpu', old), 2);
  t.deepEqual(await client.previewPolicy({ database }, { maxAge: '2d' }), [
    { database, table: 'cpu', rows: 4 },
  ]);
  const [deleting, expiring] = [{ to: String(old.to) }, { max_age: '6d' }];
  const act = (type, body, dryRun) =>
    raw.action(type, { database, stream: 'cpu', ...body, dry_run: dryRun });
  t.like(await act('delete', deleting, true), { result: { would_delete: 2 } });
  t.like(await act('policy', expiring, true), { result: { would_expire: [{ rows: 2 }] } });
  for (const unclear of [null, 'true', 1]) {
    t.regex((await act('delete', deleting, unclear)).message, /^dry_run must be true or false/);
    t.regex((await act('policy', expiring, unclear)).message, /^dry_run must be true or false/);
  }
  t.is(await count(client, 'cpu', database), 5);
  t.is(await client.delete('cpu', old), 2);
  await client.policy({ database }, { maxAge: '2d' });
  t.is(await count(client, 'cpu', database), 1);
});

test.serial('a client sees rollups as the coordinator does', async (t) => {
  const { url, coordinator, raw } = shared;
  const client = new Client(url, { database: 'site' });
  t.teardown(() => client.close());
  const db = counting(client, clock, 'site');
  await db.write(-1, -0.5);
  const options = { query: COUNT, target: 'counts', every: 60_000, lag: 0, start: at(-2) };
  t.like(await client.saveRollup('count', options), { database: 'site', ...options });
  await clock.idle();
  t.like(await client.runRollup('count', { from: at(-1) }), { from: at(-1), to: at(0), rows: 1 });
  t.deepEqual(await db.counts(), [[-1, 2]]);
  t.deepEqual(await client.rollups(), await coordinator.rollups());
  t.deepEqual(
    await client.rollupHistory('count'),
    await coordinator.rollupHistory('count', { database: 'site' }),
  );
  t.like((await raw.action('rollups')).result.rollups[0], {
    ...{ every: '1m', lag: '0ms', settled: '2026-01-01T00:00:00Z' },
    last_run: { started_at: '2026-01-01T00:00:00Z', error: null },
  });
  const body = { name: 'count', query: COUNT, target: 'counts', every: '1m', lag: null };
  t.like(await raw.action('save_rollup', body, { database: 'site' }), { result: { lag: '1m' } });
  t.like(await raw.action('save_rollup', { ...body, query: 7 }), { code: 'INVALID_ARGUMENT' });
  await t.throwsAsync(client.saveRollup('count', { ...options, lag: NaN }), { message: /^lag/ });
  await client.removeRollup('count');
  await t.throwsAsync(client.runRollup('count'), { code: 'NOT_FOUND' });
});

test.serial("each of a reader's listings finds a new table, and it changes nothing", async (t) => {
  const archive = tempDirectory(t);
  const writer = await startServer(t, { store: { archive } });
  const { client, raw, sql } = await startServer(t, { store: { archive, role: 'reader' } });
  const add = async (table, database, row) => {
    await writer.client.write(table, [{ time: at(0), ...row }], { database });
    await writer.client.archive({ database, table });
  };
  await add('listed');
  t.like(await client.tables(), [{ name: 'listed', rows: 1 }]);
  await add('listed', undefined, { later: 1 });
  const [info] = (await raw.call('GetFlightInfo', { type: 'PATH', path: ['listed'] })).responses;
  t.true(info.schema.includes('later'));
  await add('read');
  t.is(readWithArrow((await raw.get({ stream: 'read' })).responses).numRows, 1);
  await add('browsed', 'other');
  const tables = await sql.metadata('CommandGetTables', { catalog: 'other' });
  t.like(tables, [{ table_name: 'browsed' }]);

  t.deepEqual(await client.rollups(), []);
  t.is(await client.previewDelete('read', { from: 0 }), 1);
  for (const call of [
    () => client.archive(),
    () => client.compact(),
    () => client.delete('read', { from: 0 }),
    () => client.saveRollup('count', { query: COUNT, target: 'counts', every: '1m' }),
    () => client.runRollup('count'),
    () => client.removeRollup('count'),
  ]) {
    await t.throwsAsync(call, { code: 'FAILED_PRECONDITION', message: /role "reader"/ });
  }
});
