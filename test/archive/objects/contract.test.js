/** What a folder and a bucket must both do. */
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { MissingObject } from '#dist/archive/objects/object-store.js';
import { native } from '#dist/store/native.js';
import { open, openBucket, openFolder, publish } from '../support/objects.js';

const keysOf = (objects) => objects.map(({ key }) => key);

async function inFolder(t) {
  const { objects, settings } = await openFolder(t);
  const replace = (key, bytes) => writeFileSync(join(settings.url, key), bytes);
  return { objects, settings, replace };
}

async function inBucket(t) {
  const { objects, settings, server } = await openBucket(t, {
    url: 's3://archive/some/prefix/',
    cacheBytes: 0,
  });
  server.pageSize = 2;
  server.objects.set('some/prefix-2/other', { bytes: Buffer.of(), modifiedMs: 0 });
  const replace = (key, bytes) => (server.objects.get(`some/prefix/${key}`).bytes = bytes);
  return { objects, settings, replace };
}

for (const [kind, start] of Object.entries({ folder: inFolder, bucket: inBucket })) {
  test(`${kind}: an empty archive is read without making anything on the disk`, async (t) => {
    const { objects, settings } = await start(t);
    t.is(await objects.read('a/b'), undefined);
    t.deepEqual(await objects.list(''), []);
    t.deepEqual(await objects.folders(''), []);
    await objects.remove(['a/b']);
    (await objects.borrow([])).release();
    t.deepEqual(readdirSync(dirname(settings.cacheDirectory)), []);
  });

  test(`${kind}: write replaces a key, and create leaves it`, async (t) => {
    const { objects } = await start(t);
    await objects.write('a/b', Buffer.from('one'));
    await objects.write('a/b', Buffer.from('two'));
    t.false(await objects.create('a/b', Buffer.from('three')));
    t.is(String(await objects.read('a/b')), 'two');
    await objects.remove(['a/b']);
    t.true(await objects.create('a/b', Buffer.of()));
    t.is((await objects.read('a/b')).length, 0);
  });

  test(`${kind}: of many writers that create one key, exactly one wins`, async (t) => {
    const { objects, settings } = await start(t);
    const stores = [objects, await open(t, settings)];
    const won = await Promise.all(
      Array.from({ length: 8 }, (_, n) => stores[n % 2].create('a/key', Buffer.of(n))),
    );
    t.is(won.filter(Boolean).length, 1);
    t.deepEqual(await objects.read('a/key'), Buffer.of(won.indexOf(true)));
  });

  test(`${kind}: keys are listed in the order of their bytes, from any point`, async (t) => {
    const { objects } = await start(t);
    const keys = ['t/%20 +&<é', 't/a.x', 't/a/1', 't/a/b/2', 't/a0', 't/\uff5e', 't/😀', 'tt/1'];
    for (const key of keys.toReversed()) await objects.write(key, Buffer.from(key));
    t.deepEqual(keysOf(await objects.list('')), keys);
    const inside = keys.slice(0, -1);
    for (const [index, after] of inside.entries()) {
      t.deepEqual(keysOf(await objects.list('t/', after)), inside.slice(index + 1));
    }
    const [{ size, modifiedMs }] = await objects.list('tt/');
    t.is(size, 4);
    t.true(Math.abs(modifiedMs - Date.now()) < 3_600_000);
    t.deepEqual(await objects.folders(''), ['t', 'tt']);
    t.deepEqual(await objects.folders('t/'), ['a']);
  });

  test(`${kind}: a key cannot lead out of the archive`, async (t) => {
    const { objects } = await start(t);
    const refusal = { code: 'INVALID_ARGUMENT' };
    for (const key of ['', '../a', '/a', 'a//b', 'a/./b', 'a/', 'a\0']) {
      await t.throwsAsync(objects.read(key), refusal);
      await t.throwsAsync(objects.write(key, Buffer.of()), refusal);
      await t.throwsAsync(objects.remove([key]), refusal);
    }
    await t.throwsAsync(objects.list('../'), refusal);
    await t.throwsAsync(objects.folders('a'), refusal);
  });

  test(`${kind}: published files are lent in the order asked for`, async (t) => {
    const { objects } = await start(t);
    const path = objects.scratchPath();
    writeFileSync(path, 'first');
    const first = await objects.publish(path, 't/1');
    t.deepEqual(first, { key: 't/1', size: 5, checksum: native.crc32c(Buffer.from('first')) });
    t.false(existsSync(path));
    const second = await publish(objects, 't/2', 'second');
    const loan = await objects.borrow([second, first, { key: 't/2', size: 6 }]);
    t.deepEqual(
      loan.paths.map((lent) => readFileSync(lent, 'utf8')),
      ['second', 'first', 'second'],
    );
    for (const each of [path, ...loan.paths]) {
      t.true(objects.directories.some((directory) => each.startsWith(`${directory}/`)));
    }
    loan.release();
    loan.release();
  });

  test(`${kind}: a file that is damaged or gone is never lent`, async (t) => {
    const { objects, settings, replace } = await start(t);
    const file = await publish(objects, 't/1', 'right');
    const faults = { wrong: /t\/1.*checksum/, righ: /4 bytes.* 5/, 'right!': /6 bytes/ };
    for (const [bytes, message] of Object.entries(faults)) {
      replace('t/1', Buffer.from(bytes));
      await t.throwsAsync((await open(t, settings)).borrow([file]), { code: 'DATA_LOSS', message });
      await t.throwsAsync(objects.verify(file), { code: 'DATA_LOSS', message });
    }
    await objects.remove(['t/1']);
    t.is((await t.throwsAsync(objects.borrow([file]), { instanceOf: MissingObject })).key, 't/1');
    await t.throwsAsync(objects.verify(file), { instanceOf: MissingObject });
  });

  test(`${kind}: a cancelled loan fails`, async (t) => {
    const { objects } = await start(t);
    const file = await publish(objects, 't/1', 'bytes');
    await t.throwsAsync(objects.borrow([file], AbortSignal.abort()), { code: 'CANCELLED' });
  });
}
