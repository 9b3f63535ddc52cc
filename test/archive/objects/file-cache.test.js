import { existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { native } from '#dist/store/native.js';
import { until } from '../../support/wait.js';
import { open, openBucket, publish } from '../support/objects.js';

const SIZE = 1000;
const contentOf = (key) => Buffer.alloc(SIZE, key);

/** A bucket that holds files which the cache has not seen. */
async function start(t, keys, overrides) {
  const { objects, settings, server } = await openBucket(t, overrides);
  const files = keys.map((key) => {
    server.objects.set(key, { bytes: contentOf(key), modifiedMs: 0 });
    return { key, size: SIZE, checksum: native.crc32c(contentOf(key)) };
  });
  const folder = join(settings.cacheDirectory, 'files');
  const copies = () =>
    existsSync(folder) ? readdirSync(folder).map((name) => join(folder, name)) : [];
  return { objects, settings, server, files, copies };
}

async function use(t, objects, files) {
  const loan = await objects.borrow(files);
  t.true(files.every(({ key }, n) => readFileSync(loan.paths[n]).equals(contentOf(key))));
  loan.release();
}

test('a file is fetched once for all loans and processes, and outlasts an outage', async (t) => {
  const { objects, settings, server, files, copies } = await start(t, ['a', 'b']);
  await Promise.all([1, 2, 3].map(() => use(t, objects, files)));
  t.is(server.count('get'), 2);
  await server.stop();
  await use(t, await open(t, settings), files);
  t.is(statSync(copies()[0]).mode & 0o777, 0o600);
});

test('the copy that has gone unused longest is the first to go', async (t) => {
  const { objects, server, files } = await start(t, ['a', 'b', 'c'], { cacheBytes: 2.5 * SIZE });
  const [a, b, c] = files;
  for (const file of [a, b, a, c, a, c]) {
    await use(t, objects, [file]);
    const usedMs = Date.now();
    await until(() => Date.now() > usedMs);
  }
  t.is(server.count('get'), 3);
  await use(t, objects, [b]);
  t.is(server.count('get', 'b'), 2);
});

test('a loan may exceed the bound, and survives eviction and removal', async (t) => {
  const keys = [...'abcdefgh'];
  const { objects, settings, files, copies } = await start(t, keys, { cacheBytes: 2 * SIZE });
  const loan = await objects.borrow(files);
  t.true(copies().length <= 2);
  await (await open(t, settings)).remove(keys);
  t.deepEqual(copies(), []);
  t.deepEqual(
    loan.paths.map((path) => readFileSync(path)),
    keys.map(contentOf),
  );
  loan.release();
  t.false(loan.paths.some((path) => existsSync(path)));
});

test('processes that evict under each other all get the right bytes', async (t) => {
  const { settings, files, copies } = await start(t, [...'abcdef'], { cacheBytes: 2 * SIZE });
  const churn = async (offset) => {
    const objects = await open(t, settings);
    for (let round = offset; round < offset + 12; round++) {
      await use(t, objects, [files[round % 6], files[(round * 5) % 6]]);
    }
  };
  await Promise.all([0, 1, 2].map(churn));
  t.true(copies().length <= 2);
});

test('a loan that would take half of the free disk is refused before it starts', async (t) => {
  const { objects, server } = await start(t, []);
  await t.throwsAsync(objects.borrow([{ key: 'huge', size: 2 ** 52 }]), {
    code: 'RESOURCE_EXHAUSTED',
    message: /shorter span of time/,
  });
  t.is(server.count('get'), 0);
});

test('a damaged copy is fetched again', async (t) => {
  const { objects, server, files, copies } = await start(t, ['a']);
  await use(t, objects, files);
  for (const damage of [contentOf('x'), 'short']) {
    writeFileSync(copies()[0], damage);
    await use(t, objects, files);
  }
  t.is(server.count('get'), 3);
});

test('a download that breaks off or changes on its way is repeated', async (t) => {
  const { objects, server, files } = await start(t, ['a', 'b']);
  server.fail(1, { key: 'a', how: 'flip' });
  server.fail(2, { key: 'b', how: 'cut' });
  await use(t, objects, files);
});

test('a failed loan leaves no file behind', async (t) => {
  const { objects, settings, server, files, copies } = await start(t, ['a', 'b']);
  server.fail(Infinity, { key: 'b', how: 'flip' });
  await t.throwsAsync(objects.borrow(files), { code: 'DATA_LOSS' });
  t.is(copies().length, 1);
  const scratch = readdirSync(join(settings.cacheDirectory, 'scratch'), { recursive: true });
  t.is(scratch.length, 2, 'the lock and its empty folder');
});

test('cancelling a loan ends its wait, and not that of another for the same file', async (t) => {
  const { objects, server, files } = await start(t, ['a']);
  server.fail(1, { how: 'stall' });
  const controller = new AbortController();
  const first = t.throwsAsync(objects.borrow(files, controller.signal), { code: 'CANCELLED' });
  await until(() => server.count('get') === 1);
  const second = use(t, objects, files);
  controller.abort();
  await Promise.all([first, second]);
});

test('a published file is local at once, and beside the bound for its time', async (t) => {
  const overrides = { cacheBytes: SIZE, keepLocalMs: 3_600_000 };
  const { objects, settings, server, files, copies } = await start(t, ['x', 'y'], overrides);
  const made = [];
  for (const key of 'abc') made.push(await publish(objects, key, contentOf(key)));
  await use(t, await open(t, settings), [...files, ...made]);
  await use(t, objects, made);
  t.is(server.count('get'), 2);
  t.true(copies().length <= 4);
});

test('a published file goes when its time is up, though nothing else happens', async (t) => {
  const { objects, copies } = await start(t, [], { cacheBytes: 0, keepLocalMs: 50 });
  await publish(objects, 'a', contentOf('a'));
  t.true(await until(() => copies().length === 0));
});

test("one archive is never given another's copy", async (t) => {
  const { objects, settings, server } = await start(t, ['a']);
  server.objects.set('other/a', { bytes: contentOf('z'), modifiedMs: 0 });
  const file = { key: 'a', size: SIZE };
  await use(t, objects, [file]);
  const other = await open(t, { ...settings, ...server.location('other') });
  t.deepEqual(readFileSync((await other.borrow([file])).paths[0]), contentOf('z'));
});

test('the cache may be deleted while it is open', async (t) => {
  const { objects, settings, files } = await start(t, ['a']);
  await use(t, objects, files);
  rmSync(settings.cacheDirectory, { recursive: true });
  await use(t, objects, files);
});
