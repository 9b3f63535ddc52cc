import { once } from 'node:events';
import { setImmediate } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { DIE, PRELUDE, runScript } from '../support/child.js';
import { checkedSeqs, payload, range, record } from '../support/payloads.js';
import { BLOCK, openSteppedStore, openStore, SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

test('a cursor at the end finds frames that were appended since, in new blocks too', (t) => {
  const { store } = openStore(t);
  const writer = store.writer('a');
  const cursor = store.cursor('a');
  t.false(cursor.seek(0));
  for (let seq = 0; seq < 40; seq++) {
    record(writer, seq, 1, 20_000);
    t.true(cursor.next());
    t.like(cursor, { seq, size: 20_000, gap: undefined });
    t.false(cursor.next());
  }
  t.throws(() => cursor.time, { code: 'FAILED_PRECONDITION', message: /not on a frame/ });
  t.true(cursor.prev());
  t.is(cursor.seq, 39);
});

test('what a cursor has read stays as it is, whatever is done next', (t) => {
  const { store } = openStore(t);
  record(store.writer('a'), 0, 600, 100);
  const cursor = store.cursor('a');
  const kept = [];
  while (cursor.next()) {
    cursor.read().fill(0);
    t.true(payload(cursor.seq, 100).equals(cursor.borrow()));
    kept.push({ seq: cursor.seq, time: cursor.time, data: cursor.read() });
  }
  store.close();
  t.deepEqual(checkedSeqs(kept), range(0, 600));
});

test('a borrowed payload lasts until the cursor moves, whatever else is read there', (t) => {
  const { store } = openStore(t);
  record(store.writer('a'), 0, 100, 100);
  const cursor = store.cursor('a');
  while (cursor.next()) {
    const borrowed = cursor.borrow();
    if (cursor.seq % 7 === 6) t.deepEqual([cursor.read(), cursor.borrow()], [borrowed, borrowed]);
    t.deepEqual(borrowed, payload(cursor.seq, 100));
  }
});

test('an overtaken cursor refuses the lost payload, and reports the gap at its next step', (t) => {
  const { store } = openSteppedStore(t);
  const writer = store.writer('a');
  record(writer, 0, 10, 10_000);
  const cursor = store.cursor('a');
  cursor.first();
  record(writer, 10, 400, 10_000);
  t.throws(() => cursor.read(), { code: 'OUT_OF_RANGE', message: /seq 0 was recycled/ });
  t.true(cursor.next());
  t.deepEqual(cursor.gap, { fromSeq: 1, toSeq: store.stream('a').firstSeq, reason: 'recycled' });
});

test('a read that is overtaken gets a gap, and one that loses all the rest does not end quietly', (t) => {
  const { store } = openSteppedStore(t);
  const writer = store.writer('a');
  record(writer, 0, 150, 10_000);
  const [partly, wholly, frames] = [
    store.readBatches('a'),
    store.readBatches('a'),
    store.read('a'),
  ];
  const given = partly.next().value.length;
  record(writer, 150, 60, 10_000);
  t.deepEqual(partly.next().value.gap, {
    fromSeq: given,
    toSeq: store.stream('a').firstSeq,
    reason: 'recycled',
  });
  record(writer, 210, 400, 10_000);
  t.like([...wholly], [{ length: 0, gap: { fromSeq: 0, toSeq: 150, reason: 'recycled' } }]);
  t.throws(() => [...frames], { code: 'OUT_OF_RANGE', message: /seq 0 to 149\) was recycled/ });
});

test('resuming after frames that are gone starts with their gap', (t) => {
  const { store } = openSteppedStore(t);
  record(store.writer('a'), 0, 400, 10_000);
  const [frame] = store.read('a', { afterSeq: 6 });
  t.deepEqual(frame.gap, { fromSeq: 7, toSeq: frame.seq, reason: 'recycled' });
  t.is(store.read('a').next().value.gap, undefined);
});

test('a batch stays within one segment and a mebibyte, unless one frame is larger', (t) => {
  const { store } = openStore(t, { size: '32MiB', blockSize: '4MiB' });
  const first = store.writer('a', { metadata: { run: 1 } });
  record(first, 0, 15, 100_000);
  first.close();
  record(store.writer('a', { metadata: { run: 2 } }), 15, 2, 1_200_000);
  t.deepEqual(
    Array.from(store.readBatches('a'), ({ length, metadata }) => [length, metadata?.run]),
    [
      [10, 1],
      [5, undefined],
      [1, 2],
      [1, undefined],
    ],
  );
});

test('bad read options are refused', (t) => {
  const { store } = openStore(t);
  record(store.writer('a'), 0, 1, 1);
  for (const options of [
    { form: 1 },
    { from: 2, to: 1 },
    { limit: -1 },
    { afterSeq: 0.5 },
    { reverse: 1 },
  ]) {
    t.throws(() => store.read('a', options), { code: 'INVALID_ARGUMENT' });
  }
  t.throws(() => store.read('b'), { code: 'NOT_FOUND' });
});

test('a read-only store refuses changes', (t) => {
  const { store, directory } = openStore(t);
  record(store.writer('a'), 0, 1, 1);
  const reader = openStore(t, { readOnly: true }, directory).store;
  for (const change of [
    () => reader.writer('b'),
    () => reader.delete('a', { to: 5 }),
    () => reader.resize('1GiB'),
  ]) {
    t.throws(change, { code: 'FAILED_PRECONDITION', message: /read-only/ });
  }
});

test('one read-only cursor follows writing processes that start, die and start again', async (t) => {
  const directory = tempDirectory(t);
  const write = (first, ending) =>
    runScript(
      t,
      `const store = Store.open(args[0], args[1]); record(store.writer('a'), ${first}, 20, 5000); ${ending}`,
      directory,
      SMALL,
    );
  await write(0, DIE).exited;
  const cursor = openStore(t, { readOnly: true }, directory).store.cursor('a');
  const drain = function* () {
    while (cursor.next()) yield { seq: cursor.seq, time: cursor.time, data: cursor.read() };
  };
  t.deepEqual(checkedSeqs(drain()), range(0, 20));
  const running = write(20, "console.log('written'); process.stdin.resume();");
  await running.nextLine();
  t.deepEqual(checkedSeqs(drain()), range(20, 40));
  await running.kill();
  await write(40, 'store.close();').exited;
  t.deepEqual(checkedSeqs(drain()), range(40, 60));
});

/** Reads until it has been overtaken often. A wrong byte or an unreported jump throws. */
const CHASE = `
  const store = Store.open(args[0], { readOnly: true });
  const cursor = store.cursor('a');
  const dawdle = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
  let [frames, gaps, last] = [0, 0, -1];
  function see(frame) {
    const expected = frame.gap ? frame.gap.toSeq : last + 1;
    if (frame.seq !== expected || (frame.gap && frame.gap.fromSeq !== last + 1)) throw new Error('an unreported jump');
    if (frame.data) checkedSeqs([frame]);
    gaps += frame.gap?.reason === 'recycled' ? 1 : 0;
    last = frame.seq;
    if (++frames % 50 === 0) dawdle();
  }
  function tolerating(read) {
    try { return read(); } catch (error) { if (error.code !== 'OUT_OF_RANGE') throw error; }
  }
  while (!cursor.first());
  last = cursor.seq;
  while (gaps < 40 || frames < 2000) {
    if (args[1] === 'range') tolerating(() => { for (const frame of store.read('a', { afterSeq: last })) see(frame); });
    else if (cursor.next()) see({ seq: cursor.seq, time: cursor.time, gap: cursor.gap, data: tolerating(() => cursor.read()) });
  }
  store.close();
`;

test('readers in threads and processes that chase a writer round a tiny ring get no wrong byte', async (t) => {
  const { store, directory } = openStore(t, { size: 6 * BLOCK });
  const writer = store.writer('a');
  const readers = ['cursor', 'range'].flatMap((how) => {
    const script = `(async () => { ${PRELUDE} const args = ${JSON.stringify([directory, how])}; ${CHASE} })()`;
    const thread = new Worker(script, { eval: true, execArgv: [] });
    t.teardown(() => thread.terminate());
    return [once(thread, 'exit'), runScript(t, CHASE, directory, how).exited];
  });
  let codes;
  Promise.all(readers).then(
    (exits) => (codes = exits.map(([code]) => code)),
    (error) => (codes = error),
  );
  for (let seq = 0; !codes; seq += 200) {
    record(writer, seq, 200, 50 + ((seq * 7) % 3000));
    if (seq % 1000 === 0) store.delete('a', { from: seq + 120, to: seq + 150 });
    await setImmediate();
  }
  t.deepEqual(codes, [0, 0, 0, 0]);
});
