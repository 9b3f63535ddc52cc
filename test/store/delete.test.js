import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { checkedSeqs, range, record } from '../support/payloads.js';
import { openSteppedStore, openStore } from '../support/stores.js';

/** The numbers of the frames whose text is found in any file of the store. */
function traces(directory) {
  const text = fs
    .readdirSync(directory)
    .map((name) => fs.readFileSync(join(directory, name), 'latin1'))
    .join();
  return [
    ...new Set(Array.from(text.matchAll(/secret (\d+);/g), (match) => Number(match[1]))),
  ].sort((a, b) => a - b);
}

test('deleted payloads are in no file, and stay deleted when the catalog is rebuilt', (t) => {
  const { store, directory } = openStore(t);
  const writer = store.writer('a');
  for (let seq = 0; seq < 3000; seq++) {
    writer.append(BigInt(seq), Buffer.from(`secret ${seq};`.repeat(8)));
    if (seq % 500 === 499 || seq > 2995) writer.flush();
  }
  t.is(store.delete('a', { from: 100, to: 2000 }), 1900);
  t.is(store.delete('a', { from: 2990 }), 10);
  t.is(store.delete('a', { from: 50, to: 150 }), 50);
  const kept = [...range(0, 50), ...range(2000, 2990)];
  t.deepEqual(traces(directory), kept);
  store.close();

  fs.rmSync(join(directory, 'catalog.db'));
  Store.repair(directory);
  const reopened = openStore(t, {}, directory).store;
  t.deepEqual(
    Array.from(reopened.read('a'), ({ seq }) => seq),
    kept,
  );
  t.deepEqual(reopened.segments('a')[1].gap, { fromSeq: 50, toSeq: 2000, reason: 'deleted' });
  t.is(reopened.writer('a').append(0n, Buffer.of()), 3000);
});

test('a delete frees whole blocks, and a stream that is emptied keeps its place in the count', (t) => {
  const { store, directory } = openSteppedStore(t);
  const writer = store.writer('a');
  record(writer, 0, 60, 10_000);
  writer.close();
  store.delete('a', { from: 5, to: 25 });
  t.like(store.stream('a'), { blocks: 7, frames: 40 });
  store.delete('a', { from: 0 });
  t.like(store.stream('a'), { blocks: 0, frames: 0, firstSeq: 60, nextSeq: 60, minTime: null });
  store.close();
  fs.rmSync(join(directory, 'catalog.db'));
  t.is(openSteppedStore(t, {}, directory).store.writer('a').append(0n, Buffer.of()), 60);
});

test('a cursor inside a range that is deleted does not go on giving its frames', (t) => {
  const { store } = openStore(t);
  record(store.writer('a'), 0, 300, 50);
  const cursor = store.cursor('a');
  while (cursor.next() && cursor.seq < 100) cursor.read();
  store.delete('a', { from: 101, to: 200 });
  t.true(cursor.next());
  t.like(cursor, { seq: 200, gap: { fromSeq: 101, toSeq: 200, reason: 'deleted' } });
});

test('a delete with no bound, or of an unknown stream, is refused', (t) => {
  const { store } = openStore(t);
  record(store.writer('a'), 0, 3, 5);
  for (const options of [undefined, {}, { form: 1 }, { from: null }]) {
    t.throws(() => store.delete('a', options), { code: 'INVALID_ARGUMENT' });
  }
  t.throws(() => store.delete('b', { to: 1 }), { code: 'NOT_FOUND' });
  t.deepEqual(checkedSeqs(store.read('a')), [0, 1, 2]);
});
