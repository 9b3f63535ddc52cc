import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import Sqlite from 'better-sqlite3';
import { native } from '#dist/store/native.js';
import { Store } from '#dist/store/store.js';
import { DIE, runScript } from '../support/child.js';
import { checkedSeqs, range, record } from '../support/payloads.js';
import { BLOCK, openSteppedStore, openStore, SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

const ringStat = (directory) => fs.statSync(join(directory, 'data.ring'));

test('a new ring has disk space behind every byte, and private files', (t) => {
  const { directory } = openStore(t, {}, join(tempDirectory(t), 'new', 'store'));
  const { size, blocks } = ringStat(directory);
  t.is(size, 2 * 1024 * 1024);
  t.true(blocks * 512 >= size);
  t.is(fs.statSync(directory).mode & 0o777, 0o700);
  for (const name of fs.readdirSync(directory))
    t.is(fs.statSync(join(directory, name)).mode & 0o777, 0o600, name);
});

test('a bad option is refused by name before anything is made', (t) => {
  const directory = join(tempDirectory(t), 'store');
  for (const [options, message] of [
    [{ size: 'big' }, /^size must be/],
    [{ blockSize: '100KiB' }, /^blockSize must be a multiple/],
    [{ size: '8MiB' }, /2 blocks of 4MiB.*Raise size or lower blockSize/],
    [{ size: '1GiB', maxSize: '1MiB' }, /^maxSize/],
    [{ syncInterval: '5' }, /^syncInterval/],
    [{ recycle: 'no' }, /^recycle/],
    [{ maxPinnedShare: 1 }, /^maxPinnedShare/],
    [{ blocksize: '1MiB' }, /Unknown option "blocksize"/],
  ]) {
    t.throws(() => Store.open(directory, options), { code: 'INVALID_ARGUMENT', message });
  }
  t.false(fs.existsSync(directory));
});

test('a directory that holds something else is refused and left as it was', (t) => {
  const directory = tempDirectory(t);
  fs.writeFileSync(join(directory, 'thesis.txt'), 'mine');
  t.throws(() => Store.open(directory, SMALL), {
    code: 'FAILED_PRECONDITION',
    message: /thesis\.txt/,
  });
  t.throws(() => Store.open(directory, { readOnly: true }), { code: 'NOT_FOUND' });
  t.throws(() => Store.open(join(directory, 'thesis.txt'), SMALL), { code: 'FAILED_PRECONDITION' });
  t.deepEqual(fs.readdirSync(directory), ['thesis.txt']);
});

test('a ring that the disk cannot hold is refused, and leaves nothing behind', (t) => {
  const directory = tempDirectory(t);
  t.throws(() => Store.open(directory, { size: '4000TiB', blockSize: '1GiB' }), {
    code: 'RESOURCE_EXHAUSTED',
    message: /its disk has .* free/,
  });
  t.deepEqual(fs.readdirSync(directory), []);
});

test('a second writer is refused in this process and in another, until the first is gone', async (t) => {
  const directory = tempDirectory(t);
  const script = "Store.open(args[0], args[1]); console.log('open'); process.stdin.resume();";
  const other = runScript(t, script, directory, SMALL);
  t.is(await other.nextLine(), 'open');
  const refused = { code: 'FAILED_PRECONDITION', message: /already open for writing/ };
  t.throws(() => Store.open(directory), refused);
  t.throws(() => Store.repair(directory), refused);
  await other.kill();
  openStore(t, {}, directory);
  t.throws(() => Store.open(directory), refused);
});

test('a store keeps its geometry, grows to a larger size, and refuses another block size', (t) => {
  const { store, directory } = openStore(t);
  record(store.writer('a'), 0, 100, 1000);
  store.close();
  t.throws(() => Store.open(directory, { blockSize: '128KiB' }), {
    code: 'FAILED_PRECONDITION',
    message: /64KiB/,
  });
  for (const [size, expected] of [
    [undefined, 32],
    ['1MiB', 32],
    ['4MiB', 64],
    [undefined, 64],
  ]) {
    const reopened = Store.open(directory, { size });
    t.like(reopened.stats(), { blocks: expected, blockSize: BLOCK });
    t.deepEqual(checkedSeqs(reopened.read('a')), range(0, 100));
    reopened.close();
  }
});

test('opening after a crash looks at no block but those that were open', async (t) => {
  const directory = tempDirectory(t);
  const script = `const store = Store.open(args[0], args[1]);
    const writer = store.writer('a');
    for (const seq of [0, 62]) { record(writer, seq, 62, 10_000); writer.flush(); }
    store.policy({}, { maxAge: null }); ${DIE}`;
  await runScript(t, script, directory, SMALL).exited;
  const catalog = new Sqlite(join(directory, 'catalog.db'));
  const sealed = catalog.prepare('SELECT block FROM sealed_blocks').pluck().all();
  catalog.close();
  t.true(sealed.length > 0);
  // A recovery that read these blocks would find them empty.
  const ring = fs.readFileSync(join(directory, 'data.ring'));
  for (const block of sealed) ring.fill(0, block * BLOCK, (block + 1) * BLOCK);
  fs.writeFileSync(join(directory, 'data.ring'), ring);
  t.like(openStore(t, {}, directory).store.stream('a'), { frames: 124, blocks: 21 });
});

test('after a close, the catalog is one file that needs no log', (t) => {
  const { store, directory } = openStore(t);
  record(store.writer('a'), 0, 10, 10);
  store.close();
  t.deepEqual(fs.readdirSync(directory).sort(), ['catalog.db', 'data.ring']);
});

test('a ring of an unknown version or feature is refused', (t) => {
  for (const offset of [8, 12]) {
    const { store, directory } = openStore(t);
    store.close();
    const ring = fs.readFileSync(join(directory, 'data.ring'));
    for (const copy of [0, 2048]) {
      ring.writeUInt32LE(2, copy + offset);
      ring.writeUInt32LE(native.crc32c(ring.subarray(copy, copy + 508)), copy + 508);
    }
    fs.writeFileSync(join(directory, 'data.ring'), ring);
    for (const open of [Store.open, Store.verify, Store.repair]) {
      t.throws(() => open(directory), {
        code: 'FAILED_PRECONDITION',
        message: /Upgrade flightrec/,
      });
    }
  }
});

test('a catalog of an unknown version is refused, not replaced', (t) => {
  const { store, directory } = openStore(t);
  store.close();
  const catalog = new Sqlite(join(directory, 'catalog.db'));
  catalog.pragma('user_version = 2');
  catalog.close();
  t.throws(() => Store.open(directory), {
    code: 'FAILED_PRECONDITION',
    message: /catalog\.db has format version 2/,
  });
});

test('a growable store grows to maxSize before it recycles', (t) => {
  const { store, directory } = openSteppedStore(t, { size: 8 * BLOCK, maxSize: 32 * BLOCK });
  const writer = store.writer('a');
  t.is(ringStat(directory).size, 8 * BLOCK);
  record(writer, 0, 120, 10_000);
  t.deepEqual(checkedSeqs(store.read('a')), range(0, 120));
  record(writer, 120, 300, 10_000);
  t.is(ringStat(directory).size, 32 * BLOCK);
  t.true(store.stream('a').firstSeq > 0);
});

test('resize grows a store that is being written and read, and lasts', (t) => {
  const { store, directory } = openStore(t, { size: 8 * BLOCK, recycle: false });
  const writer = store.writer('a');
  const reader = openStore(t, { readOnly: true }, directory).store;
  record(writer, 0, 42, 10_000);
  t.throws(() => record(writer, 42, 1, 10_000), { code: 'RESOURCE_EXHAUSTED' });
  t.is(store.resize('4MiB'), 64 * BLOCK);
  record(writer, 42, 300, 10_000);
  t.deepEqual(checkedSeqs(reader.read('a')), range(0, 342));
  t.throws(() => store.resize('1MiB'), { code: 'INVALID_ARGUMENT', message: /cannot shrink/ });
  t.throws(() => store.resize('1GiB'), { code: 'FAILED_PRECONDITION', message: /open it again/ });
  store.close();
  t.like(Store.verify(directory), { frames: 342, damage: [] });
});

test('a closed store refuses every call, and closes twice', (t) => {
  const { store } = openStore(t);
  const writer = store.writer('a');
  record(writer, 0, 5, 10);
  const cursor = store.cursor('a');
  cursor.first();
  store.close();
  store.close();
  const calls = [
    () => store.writer('b'),
    () => store.streams(),
    () => record(writer, 5, 1, 1),
    () => cursor.read(),
    () => cursor.next(),
  ];
  for (const call of calls) t.throws(call, { code: 'FAILED_PRECONDITION', message: /closed/ });
});
