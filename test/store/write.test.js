import test from 'ava';
import { Store } from '#dist/store/store.js';
import { checkedSeqs, payload, range, record } from '../support/payloads.js';
import { BLOCK, openSteppedStore, openStore } from '../support/stores.js';

const INVALID = { code: 'INVALID_ARGUMENT' };
const byte = Buffer.of(1);

test('a stream has one writer at a time, and names are apart between databases', (t) => {
  const { store } = openStore(t);
  const writer = store.writer('site 1/门');
  t.throws(() => store.writer('site 1/门'), { code: 'ALREADY_EXISTS' });
  t.is(store.writer('site 1/门', { database: 'other' }).append(5n, byte), 0);
  t.is(writer.append(1n, byte), 0);
  writer.close();
  t.is(store.writer('site 1/门').append(2n, byte), 1);
  t.like(store.streams(), [
    { database: 'default', frames: 2 },
    { database: 'other', frames: 1 },
  ]);
  t.is(store.streams({ database: 'other' }).length, 1);
});

test('a writer that leaves without writing leaves no stream', (t) => {
  const { store } = openStore(t);
  const writer = store.writer('a');
  const cursor = store.cursor('a');
  t.false(cursor.next());
  writer.close();
  t.deepEqual(store.streams(), []);
  t.throws(() => store.cursor('a'), { code: 'NOT_FOUND', message: /no stream "a"/ });
  store.writer('a').append(1n, byte);
  t.true(cursor.next());
});

test('an invalid frame or batch stores nothing, and the writer goes on', (t) => {
  const { store } = openStore(t);
  const writer = store.writer('a');
  const tooBig = Buffer.alloc(writer.maxFrameBytes + 1);
  for (const [args, message] of [
    [[1, byte], /^time must be a bigint/],
    [[2n ** 63n, byte], /^time/],
    [[1n, 'text'], /^data/],
    [[1n, byte, -1], /^flags/],
    [[1n, byte, 0, 1], /^aux/],
    [[1n, tooBig], /blockSize/],
  ]) {
    t.throws(() => writer.append(...args), { ...INVALID, message });
  }
  const time = BigInt64Array.of(1n, 2n);
  for (const [columns, message] of [
    [{ time, data: [byte, tooBig] }, /row 1.*blockSize/],
    [{ time, data: [byte] }, /data has 1 values/],
    [{ time, data: [byte, byte], aux: [1n] }, /aux has 1/],
    [{ time: [1n, null], data: [byte, byte] }, /^time/],
    [{ time, data: byte }, /needs offsets/],
    [{ time, data: byte, offsets: Int32Array.of(0, 1, 2) }, /offsets\[2\]/],
    [{ time, data: byte, offsets: Int32Array.of(-1, 0, 1) }, /offsets\[0\]/],
    [null, /batch must be/],
  ]) {
    t.throws(() => writer.appendBatch(columns), { ...INVALID, message });
  }
  t.is(writer.appendBatch({ time, data: Buffer.from('_abc'), offsets: Int32Array.of(1, 3, 4) }), 0);
  t.deepEqual(
    Array.from(store.read('a'), ({ data }) => String(data)),
    ['ab', 'c'],
  );
});

test('metadata must be a JSON object of bounded size', (t) => {
  const { store } = openStore(t);
  for (const metadata of [[], 'text', { big: 1n }, { long: 'x'.repeat(BLOCK / 8) }]) {
    t.throws(() => store.writer('a', { metadata }), { ...INVALID, message: /^metadata/ });
  }
  const writer = store.writer('a', { metadata: { long: 'x'.repeat(8000) } });
  writer.append(0n, payload(0, writer.maxFrameBytes));
  t.deepEqual(checkedSeqs(store.read('a')), [0]);
});

test('a strict writer refuses a time that does not rise, also across writers', (t) => {
  const { store } = openStore(t);
  const refused = { ...INVALID, message: /strict/ };
  const first = store.writer('a', { order: 'strict' });
  first.append(5n, byte);
  t.throws(() => first.append(5n, byte), refused);
  t.throws(() => first.appendBatch({ time: [6n, 8n, 7n], data: [byte, byte, byte] }), refused);
  t.is(first.append(6n, byte), 1);
  first.close();
  t.throws(() => store.writer('a', { order: 'strict' }).append(6n, byte), refused);
});

test('with recycling off a full store says so, keeps everything, and goes on after a delete', (t) => {
  const { store } = openStore(t, { recycle: false });
  const writer = store.writer('a', { order: 'strict' });
  const fit = 31 * 6;
  record(writer, 0, fit, 10_000);
  t.throws(() => record(writer, fit, 1, 10_000), {
    code: 'RESOURCE_EXHAUSTED',
    message: /full.*recycling is off/,
  });
  t.deepEqual(checkedSeqs(store.read('a')), range(0, fit));
  t.is(store.delete('a', { to: 14 }), 14);
  record(writer, fit, 12, 10_000);
  t.deepEqual(checkedSeqs(store.read('a')), range(14, fit + 12));
});

test('frames become durable at the sync interval while the writer never yields', (t) => {
  const { store } = openStore(t, { syncInterval: '10ms' });
  const writer = store.writer('a');
  for (let round = 0; round < 3; round++) {
    const before = store.stats().flushes;
    writer.append(1n, byte);
    while (store.stats().flushes === before);
  }
  t.is(store.stream('a').frames, 3);
});

test('a writer that never yields wraps the ring many times', (t) => {
  const { store, directory } = openStore(t, { syncInterval: '1h' });
  record(store.writer('a'), 0, 20_000, 1000);
  store.close();
  const seqs = checkedSeqs(openStore(t, { readOnly: true }, directory).store.read('a'));
  t.deepEqual(seqs, range(20_000 - seqs.length, 20_000));
  t.true(seqs.length > 1200, 'most of the ring holds history');
});

test('a thousand reconnects of one frame each use a few blocks', (t) => {
  const { store } = openStore(t);
  for (let seq = 0; seq < 1000; seq++) {
    const writer = store.writer('a', { metadata: { run: seq } });
    record(writer, seq, 1, 20);
    writer.close();
  }
  t.like(store.stream('a'), { frames: 1000, blocks: 2 });
  t.deepEqual(
    store.segments('a').map(({ metadata }) => metadata.run),
    range(0, 1000),
  );
});

test('restarts go on in the same block', (t) => {
  const { store, directory } = openSteppedStore(t);
  store.close();
  for (let seq = 0; seq < 30; seq++) {
    const reopened = openSteppedStore(t, {}, directory).store;
    record(reopened.writer('a'), seq, 1, 20);
    reopened.close();
  }
  t.deepEqual(Store.verify(directory), { blocks: 1, frames: 30, damage: [] });
});

test('a thousand slow streams work on 64 KiB blocks', (t) => {
  const { store, directory } = openStore(t, { size: '80MiB' });
  const writers = range(0, 1000).map((index) => store.writer(`sensor ${index}`));
  for (let seq = 0; seq < 5; seq++) for (const writer of writers) record(writer, seq, 1, 50);
  t.like(store.stats(), { usedBlocks: 1000, recycledBlocks: 0 });
  store.close();
  const reader = openStore(t, { readOnly: true }, directory).store;
  t.is(
    reader.streams().filter(({ name }) => checkedSeqs(reader.read(name)).length === 5).length,
    1000,
  );
});

test('with too few blocks for its streams a store says what to change', (t) => {
  const { store } = openStore(t, { size: 8 * BLOCK });
  const writers = range(0, 5).map((index) => store.writer(`s${index}`));
  t.throws(() => store.writer('one more'), {
    code: 'RESOURCE_EXHAUSTED',
    message: /at most 5 streams.*Raise size.*smaller blockSize/,
  });
  for (let seq = 0; seq < 40; seq++) for (const writer of writers) record(writer, seq, 1, 10_000);
  writers[0].close();
  record(store.writer('one more'), 0, 20, 10_000);
  t.is(store.stream('one more').nextSeq, 20);
});
