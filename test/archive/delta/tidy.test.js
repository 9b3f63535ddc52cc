import { readdirSync, readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import {
  add,
  append,
  EVERYTHING,
  intercept,
  LOG,
  logKey,
  logNames,
  openLog,
  paths,
  PREFIX,
  remove,
  stored,
} from '../support/delta.js';
import { openFolder } from '../support/objects.js';

const HOUR_MS = 3_600_000;
const FORGET = { ...EVERYTHING, forgetsHistory: true };

async function start(t, options) {
  const { objects, settings } = await openFolder(t);
  const age = (key, ageMs) => {
    const time = new Date(Date.now() - ageMs);
    utimesSync(join(settings.url, key), time, time);
  };
  const dataFiles = async () =>
    (await objects.list(PREFIX))
      .filter(({ key }) => !key.startsWith(LOG))
      .map(({ key }) => key.slice(PREFIX.length));
  return { objects, settings, log: openLog(objects, options), age, dataFiles };
}

test('a replaced file waits for older queries, and for its grace', async (t) => {
  const { objects, log, dataFiles } = await start(t, { graceMs: HOUR_MS });
  const now = Date.now();
  for (const name of 'abcd') await append(log, await stored(objects, name));
  await append(
    log,
    remove('a', now - 3 * HOUR_MS),
    remove('b', now - 2 * HOUR_MS),
    remove('c', now),
  );
  const expected = { removedFiles: 1, nextDueMs: now + HOUR_MS };
  t.deepEqual(await log.tidy({ removedBeforeMs: now - 3 * HOUR_MS }), expected);
  t.deepEqual(await dataFiles(), ['b', 'c', 'd']);
  t.deepEqual(await log.tidy(EVERYTHING), expected);
  t.deepEqual(await dataFiles(), ['c', 'd']);

  await log.tidy(FORGET);
  t.deepEqual([...(await openLog(objects).refresh()).tombstones.keys()], ['c']);
});

test('a tombstone never deletes a live file, or one outside the table', async (t) => {
  const { objects, log, dataFiles } = await start(t);
  await objects.write('db/other', Buffer.of());
  await append(log, await stored(objects, 'a'), await stored(objects, 'b'));
  await append(log, remove('a'), remove('b'), remove('../other'));
  await append(log, add('a'), add('%62'));
  await log.tidy(EVERYTHING);
  t.deepEqual(await dataFiles(), ['a', 'b']);
  t.truthy(await objects.read('db/other'));
});

test('the log keeps its last two checkpoints, and readers shed old tombstones', async (t) => {
  const { objects, log } = await start(t);
  const reader = openLog(objects);
  await append(log, add('0'));
  for (let n = 1; n <= 100; n++) {
    await append(log, remove(String(n - 1)), add(String(n)));
    if (n % 25 !== 0) continue;
    await reader.refresh();
    await log.tidy(EVERYTHING);
  }
  const names = await logNames(objects);
  t.is(names[0], '50.checkpoint.parquet');
  t.deepEqual(names.slice(-3), ['100.checkpoint.parquet', '100.json', '_last_checkpoint']);
  t.is(names.length, 54);
  t.like(JSON.parse(await objects.read(`${LOG}_last_checkpoint`)), { version: 100 });
  const snapshot = await reader.refresh();
  t.deepEqual([paths(snapshot), snapshot.tombstones.size], [['100'], 0]);
});

test('history is forgotten after its grace, by whichever process tidies then', async (t) => {
  const { objects, settings, log, age } = await start(t, { graceMs: HOUR_MS });
  await append(log, add('a', { stats: 'a deleted value' }));
  await append(log, remove('a', 0));
  const { nextDueMs } = await log.tidy(FORGET);
  const checkpoint = (await objects.list(LOG)).find(({ key }) => key.endsWith('.parquet'));
  t.is(nextDueMs, checkpoint.modifiedMs + HOUR_MS);
  t.truthy(await objects.read(logKey(0)));

  age(checkpoint.key, HOUR_MS);
  const next = openLog(objects, { graceMs: HOUR_MS });
  await next.refresh();
  t.true(next.needsTidying);
  t.is((await next.tidy(EVERYTHING)).nextDueMs, undefined);
  t.false(next.needsTidying);
  t.deepEqual(await logNames(objects), ['1.checkpoint.parquet', '1.json', '_last_checkpoint']);
  const folder = join(settings.url, LOG);
  t.false(readdirSync(folder).some((name) => readFileSync(join(folder, name)).includes('deleted')));
});

test('a tidy that stops at any step is finished by the next', async (t) => {
  for (let steps = 1, isDone = false; !isDone; steps++) {
    const { objects, log, dataFiles } = await start(t);
    await append(log, await stored(objects, 'a'), await stored(objects, 'b'));
    await log.tidy(FORGET);
    await append(log, remove('a'));
    let left = steps;
    const step = (name, ...args) =>
      left-- > 0 ? objects[name](...args) : Promise.reject(new Error('killed'));
    const dying = intercept(objects, {
      create: (...args) => step('create', ...args),
      write: (...args) => step('write', ...args),
      async remove(keys) {
        for (const key of keys) await step('remove', [key]);
      },
    });
    isDone = await openLog(dying)
      .tidy(FORGET)
      .catch(() => false);

    t.deepEqual(paths(await openLog(objects).refresh()), ['b']);
    await openLog(objects).tidy(EVERYTHING);
    t.deepEqual(await dataFiles(), ['b']);
    t.deepEqual(await logNames(objects), ['1.checkpoint.parquet', '1.json', '_last_checkpoint']);
    t.like(JSON.parse(await objects.read(`${LOG}_last_checkpoint`)), { version: 1 });
  }
});

test('a checkpoint that comes too late does not bring forgotten history back', async (t) => {
  const { objects, log } = await start(t);
  await append(log, add('a'));
  const create = async (key, bytes) => {
    await append(log, remove('a'));
    await log.tidy(FORGET);
    return objects.create(key, bytes);
  };
  await openLog(intercept(objects, { create })).tidy(FORGET);
  t.deepEqual(await logNames(objects), ['1.checkpoint.parquet', '1.json', '_last_checkpoint']);
  t.like(JSON.parse(await objects.read(`${LOG}_last_checkpoint`)), { version: 1 });
});

test("files that no commit names go: this server's soon, and any after a week", async (t) => {
  const { objects, log, age, dataFiles } = await start(t, { graceMs: HOUR_MS });
  const kept = {
    '_spark/old.parquet': 200,
    'd=1/me-live.parquet': 200,
    'd=1/me-new.parquet': 0,
    'd=1/me-replaced.parquet': 200,
    'd=me/other.parquet': 160,
    'notes.txt': 200,
  };
  const orphans = { 'd=1/me-lost.parquet': 2, '_d=1/other.parquet': 170 };
  for (const [name, hours] of Object.entries({ ...kept, ...orphans })) {
    await stored(objects, name);
    age(PREFIX + name, hours * HOUR_MS);
  }
  const options = { ...EVERYTHING, orphansOf: 'me' };
  t.is((await log.tidy(options)).removedFiles, 0, 'without a log, nothing is known to be unnamed');
  await append(log, add('d%3D1/me-live.parquet'), remove('d=1/me-replaced.parquet'));
  t.is((await log.tidy(EVERYTHING)).removedFiles, 0);
  t.is((await log.tidy(options)).removedFiles, 2);
  t.deepEqual(await dataFiles(), Object.keys(kept));
});
