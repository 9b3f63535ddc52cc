import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { DeltaLog } from '#dist/archive/delta/log.js';
import { until } from '../../support/wait.js';
import { add, append, EVERYTHING, openLog, paths, remove, sql } from '../support/delta.js';
import { openBucket } from '../support/objects.js';

const STALE = { mayBeStale: true };

async function start(t) {
  const { objects, settings, server } = await openBucket(t);
  const home = dirname(settings.cacheDirectory);
  const mirror = join(home, 'mirror');
  const local = (options) => openLog(objects, { mirror, patienceMs: 60_000, ...options });
  return { objects, server, home, mirror, local, remote: openLog(objects) };
}

test('in an outage a process sees what the others on its machine have seen', async (t) => {
  const { server, local, remote } = await start(t);
  const [writer, reader] = [local(), local()];
  await append(remote, add('a'));
  await reader.refresh();
  await append(remote, add('b'));
  await append(writer, add('c'), { txn: { appId: 'ring', version: 9 } });
  await append(remote, add('unseen'));
  await server.stop();
  for (const snapshot of await Promise.all([reader, local()].map((log) => log.refresh(STALE)))) {
    t.deepEqual(paths(snapshot), ['a', 'b', 'c']);
    t.is(snapshot.transactions.get('ring'), 9);
  }
  await t.throwsAsync(reader.refresh(), { code: 'UNAVAILABLE' });
  await server.restart();
  t.true(await until(async () => (await reader.refresh(STALE)).files.has('unseen')));
});

test('a silent server holds up neither a refresh nor those of other tables', async (t) => {
  const { objects, server, mirror, local } = await start(t);
  await append(local(), add('a'));
  server.hang();
  const before = server.count('list');
  t.deepEqual(paths(await local({ patienceMs: 20 }).refresh(STALE)), ['a']);
  const other = new DeltaLog(objects, 'db/other/', sql, { graceMs: 0, mirror, patienceMs: 1e9 });
  for (let n = 0; n < 8; n++) t.is((await other.refresh(STALE)).version, -1);
  t.true(server.count('list') - before <= 4);
});

test('a refusal is not an outage', async (t) => {
  const { server, local } = await start(t);
  await append(local(), add('a'));
  server.fail(Infinity, { status: 403, code: 'AccessDenied' });
  await t.throwsAsync(local().refresh(STALE), { code: 'PERMISSION_DENIED' });
});

test('a commit is not reported until the mirror has it', async (t) => {
  const { server, mirror, local } = await start(t);
  const log = local();
  await append(log, add('a'));
  rmSync(mirror, { recursive: true });
  writeFileSync(mirror, 'in the way');
  await t.throwsAsync(append(log, add('b')), { message: /mirror/ });
  await t.throwsAsync(log.refresh(), { message: /mirror/ });
  rmSync(mirror);
  await log.refresh();
  await server.stop();
  t.deepEqual(paths(await local().refresh(STALE)), ['a', 'b']);
});

test('the disk forgets what the log forgets, whichever machine deleted it', async (t) => {
  const { home, local, remote } = await start(t);
  const holdsSecret = () =>
    readdirSync(home, { recursive: true, withFileTypes: true }).some(
      (entry) =>
        entry.isFile() && readFileSync(join(entry.parentPath, entry.name)).includes('s3cr3t'),
    );
  const log = local();
  for (const deleter of [log, remote]) {
    await append(remote, add('a', { stats: 's3cr3t' }));
    await remote.tidy({ ...EVERYTHING, forgetsHistory: true });
    await log.refresh();
    t.true(holdsSecret());
    await append(deleter, remove('a'));
    await deleter.tidy({ ...EVERYTHING, forgetsHistory: true });
    await log.refresh();
    t.false(holdsSecret());
  }
});

test('the mirror follows a bucket that has been emptied', async (t) => {
  const { objects, server, local } = await start(t);
  const log = local();
  for (const name of 'abc') await append(log, add(name));
  server.objects.clear();
  await append(openLog(objects), add('new'));
  await local().refresh();
  await server.stop();
  t.deepEqual(paths(await local().refresh(STALE)), ['new']);
});
