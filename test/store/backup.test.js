import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { runScript } from '../support/child.js';
import { checkedSeqs, range, record } from '../support/payloads.js';
import { openSteppedStore, openStore } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

test('a backup has the frames, gaps, holds and policies, and takes new writes', (t) => {
  const { store } = openStore(t);
  record(store.writer('a', { metadata: { codec: 'h264' } }), 0, 100, 5000);
  store.delete('a', { from: 10, to: 50 });
  store.hold('a', { from: 60, to: 70 });
  store.policy({}, { maxAge: '7d' });
  const path = join(tempDirectory(t), 'copy');
  t.like(store.backup(path), { path, frames: 60 });
  t.like(Store.verify(path), { frames: 60, damage: [] });

  const copy = openStore(t, {}, path).store;
  const describe = (each) => [each.streams(), each.segments('a'), each.holds(), each.policy()];
  t.deepEqual(describe(copy), describe(store));
  record(copy.writer('a'), 100, 20, 5000);
  t.deepEqual(checkedSeqs(copy.read('a')), [...range(0, 10), ...range(50, 120)]);
});

test('a backup that recycling overtakes is an unbroken run that ends where it began', (t) => {
  const { store } = openSteppedStore(t);
  const writer = store.writer('a');
  let next = 400;
  record(writer, 0, next, 10_000);
  const path = join(tempDirectory(t), 'copy');
  store.backup(path, { onProgress: () => record(writer, (next += 12) - 12, 12, 10_000) });
  const seqs = checkedSeqs(openStore(t, { readOnly: true }, path).store.read('a'));
  t.deepEqual(seqs, range(seqs[0], 400));
  t.true(seqs.length > 30 && seqs.length < 120);
});

test('backups and verifies beside a busy writing process are sound', async (t) => {
  const directory = tempDirectory(t);
  const script = `const store = Store.open(args[0], { size: '16MiB', blockSize: '64KiB', syncInterval: '2ms' });
    const writers = [store.writer('a'), store.writer('b')];
    for (let seq = 0; ; seq += 10) {
      for (const writer of writers) record(writer, seq, 10, 2000);
      if (seq % 500 === 0) store.delete('b', { from: seq - 30, to: seq - 20 });
      if (seq === 5000) console.log('wrapped');
    }`;
  await runScript(t, script, directory).nextLine();
  const { store } = openStore(t, { readOnly: true }, directory);
  for (let round = 0; round < 4; round++) {
    const path = join(tempDirectory(t), 'copy');
    const { frames } = store.backup(path);
    t.like(Store.verify(path), { frames, damage: [] });
    const seqs = checkedSeqs(openStore(t, { readOnly: true }, path).store.read('a'));
    t.deepEqual(seqs, range(seqs[0], seqs[0] + seqs.length));
    t.deepEqual(Store.verify(directory).damage, []);
  }
});

test('a backup never goes over something else', (t) => {
  const { store, directory } = openStore(t);
  const other = tempDirectory(t);
  fs.writeFileSync(join(other, 'mine'), '');
  for (const path of [other, directory])
    t.throws(() => store.backup(path), { code: 'ALREADY_EXISTS' });
  t.deepEqual(fs.readdirSync(other), ['mine']);
});
