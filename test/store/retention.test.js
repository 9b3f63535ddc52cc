import test from 'ava';
import { checkedSeqs, payload, range, record } from '../support/payloads.js';
import { BLOCK, openSteppedStore, openStore } from '../support/stores.js';
import { until } from '../support/wait.js';

/** Six of these fill a block, and 186 the ring. */
const FRAME = 10_000;
const HOUR_MS = 3_600_000;
const seqs = (store, stream, options) => checkedSeqs(store.read(stream, options));

/** Returns a function that moves the server's clock on. Tests that use it are serial. */
function controlClock(t) {
  const real = Date.now;
  let nowMs = real();
  Date.now = () => nowMs;
  t.teardown(() => (Date.now = real));
  return (ms) => (nowMs += ms);
}

test('recycling goes by the order of writing, whatever the cameras say the year is', (t) => {
  const { store } = openSteppedStore(t);
  const starts = { past: 0n, now: 1_767_225_600n * 10n ** 9n, future: 4_102_444_800n * 10n ** 9n };
  const writers = Object.entries(starts).map(([name, start]) => [store.writer(name), start]);
  for (let seq = 0; seq < 300; seq++) {
    for (const [writer, start] of writers) writer.append(start + BigInt(seq), payload(seq, FRAME));
  }
  const firsts = store.streams().map(({ firstSeq }) => firstSeq);
  t.true(Math.min(...firsts) > 200);
  t.true(Math.max(...firsts) - Math.min(...firsts) <= 6);
});

test('minBytes keeps a quiet stream from a busy neighbour, until it is cleared', (t) => {
  const { store } = openSteppedStore(t);
  store.policy({ stream: 'door' }, { minBytes: 4 * BLOCK });
  const [door, other, busy] = ['door', 'other', 'busy'].map((name) => store.writer(name));
  for (const writer of [door, other]) {
    record(writer, 0, 58, FRAME);
    writer.close();
  }
  record(busy, 0, 600, FRAME);
  t.deepEqual(seqs(store, 'door'), range(30, 58));
  t.deepEqual(seqs(store, 'other'), []);
  store.policy({ stream: 'door' }, { minBytes: null });
  record(busy, 600, 100, FRAME);
  t.deepEqual(seqs(store, 'door'), []);
});

test('recording goes on when new streams push an inherited minBytes past the ring', (t) => {
  const { store } = openSteppedStore(t);
  store.policy({}, { minBytes: 10 * BLOCK });
  for (const name of ['a', 'b', 'c', 'd', 'e']) record(store.writer(name), 0, 100, FRAME);
  t.is(seqs(store, 'e').at(-1), 99);
});

test('maxBytes bounds a stream at once, and spares its neighbours', (t) => {
  const { store, settle } = openSteppedStore(t);
  const [quiet, busy] = [store.writer('quiet'), store.writer('busy')];
  record(quiet, 0, 60, FRAME);
  record(busy, 0, 60, FRAME);
  settle();
  store.policy({ stream: 'busy' }, { maxBytes: 5 * BLOCK });
  t.deepEqual(seqs(store, 'busy'), range(30, 60));
  record(busy, 60, 600, FRAME);
  settle();
  t.deepEqual(seqs(store, 'busy'), range(630, 660));
  t.deepEqual(seqs(store, 'quiet'), range(0, 60));
});

test('each limit comes from the narrowest scope that sets it, and lasts over a restart', (t) => {
  const { store, directory } = openSteppedStore(t);
  store.policy({}, { maxAge: '7d', maxBytes: '1MiB' });
  store.policy({ database: 'site' }, { maxAge: '1d', minBytes: '64KiB' });
  store.policy({ database: 'site', stream: 'door' }, { maxBytes: 'never' });
  store.close();
  const reader = openStore(t, { readOnly: true }, directory).store;
  t.deepEqual(reader.policy({ database: 'site', stream: 'door' }), {
    ...{ minBytes: null, maxBytes: 'never', maxAge: null },
    effective: { minBytes: BLOCK, maxBytes: 'never', maxAge: 24 * HOUR_MS },
  });
  t.deepEqual(reader.policy({ stream: 'door' }).effective, {
    minBytes: null,
    maxBytes: 16 * BLOCK,
    maxAge: 168 * HOUR_MS,
  });
});

test('a policy that cannot be met is refused, and changes nothing', (t) => {
  const { store } = openSteppedStore(t);
  for (const [change, code] of [
    [{ maxBytes: BLOCK }, 'INVALID_ARGUMENT'],
    [{ minBytes: 5 * BLOCK, maxBytes: 4 * BLOCK }, 'INVALID_ARGUMENT'],
    [{ maxAge: 0 }, 'INVALID_ARGUMENT'],
    [{ max_age: '1d' }, 'INVALID_ARGUMENT'],
    [{ minBytes: 16 * BLOCK }, 'RESOURCE_EXHAUSTED'],
  ]) {
    t.throws(() => store.policy({ stream: 'a' }, change), { code });
  }
  t.deepEqual(store.policy({ stream: 'a' }).effective, {
    minBytes: null,
    maxBytes: null,
    maxAge: null,
  });
});

test.serial(
  "maxAge goes by the server's clock, also inside an open block and across restarts",
  (t) => {
    const advance = controlClock(t);
    let opened = openSteppedStore(t);
    opened.store.policy({}, { maxAge: '8h' });
    let writer = opened.store.writer('a');
    for (let hour = 0; hour < 30; hour++) {
      if (hour % 7 === 6) {
        opened.store.close();
        opened = openSteppedStore(t, {}, opened.directory);
        writer = opened.store.writer('a');
      }
      record(writer, hour, 1, 20);
      opened.settle();
      t.deepEqual(seqs(opened.store, 'a'), range(Math.max(hour - 7, 0), hour + 1));
      advance(HOUR_MS);
    }
    t.is(opened.store.segments('a')[0].gap.reason, 'expired');
    writer.close();
    advance(8 * HOUR_MS);
    opened.settle();
    t.like(opened.store.stream('a'), { frames: 0, blocks: 0, nextSeq: 30 });
  },
);

test('maxAge is enforced in the background of an idle store', async (t) => {
  const { store } = openStore(t, { syncInterval: '10ms' });
  record(store.writer('a'), 0, 20, FRAME);
  store.policy({ stream: 'a' }, { maxAge: '1ms' });
  await until(() => store.stream('a').frames === 0);
  t.deepEqual(seqs(store, 'a'), []);
});

test('a hold keeps its range from the key frame before it, across wraps and restarts', (t) => {
  const { store, directory } = openSteppedStore(t);
  const writer = store.writer('a');
  record(writer, 0, 100, FRAME, 30);
  const hold = store.hold('a', { from: 50, to: 60 });
  t.like(hold, {
    stream: 'a',
    from: 50n,
    to: 60n,
    expires: null,
    bytes: 5 * BLOCK,
    cutAtSeq: null,
  });
  record(writer, 100, 500, FRAME, 30);
  store.close();

  const reopened = openSteppedStore(t, {}, directory).store;
  const again = reopened.writer('a');
  record(again, 600, 500, FRAME, 30);
  t.deepEqual(reopened.holds(), [hold]);
  t.deepEqual(seqs(reopened, 'a', { from: 50, to: 60, keyframe: true }), range(30, 60));
  t.throws(() => reopened.delete('a', { to: 31 }), {
    code: 'FAILED_PRECONDITION',
    message: new RegExp(hold.id),
  });
  reopened.release(hold.id);
  t.throws(() => reopened.release(hold.id), { code: 'NOT_FOUND' });
  record(again, 1100, 60, FRAME, 30);
  t.deepEqual(seqs(reopened, 'a', { to: 60 }), []);
});

test('a hold reaches into the future', (t) => {
  const { store } = openSteppedStore(t);
  const writer = store.writer('a');
  record(writer, 0, 1, FRAME);
  store.hold('a', { from: 305, to: 330 });
  record(writer, 1, 1000, FRAME);
  t.deepEqual(seqs(store, 'a', { to: 600 }), range(300, 330));
});

test.serial('a hold outranks maxAge and maxBytes until it expires', (t) => {
  const advance = controlClock(t);
  const { store, settle } = openSteppedStore(t);
  record(store.writer('a'), 0, 100, FRAME, 6);
  store.hold('a', { from: 12, to: 24, expires: '2d' });
  store.policy({}, { maxAge: '1d', maxBytes: 3 * BLOCK });
  settle();
  t.deepEqual(seqs(store, 'a'), [...range(12, 24), ...range(84, 100)]);
  advance(25 * HOUR_MS);
  settle();
  t.deepEqual(seqs(store, 'a'), range(12, 24));
  advance(25 * HOUR_MS);
  settle();
  t.deepEqual([seqs(store, 'a'), store.holds()], [[], []]);
});

test('a hold past the cap is refused, and reservations count towards the cap', (t) => {
  const { store } = openSteppedStore(t);
  record(store.writer('a'), 0, 150, FRAME, 6);
  const refused = { code: 'RESOURCE_EXHAUSTED', message: /the cap is 960KiB/ };
  t.throws(() => store.hold('a', { from: 0, to: 96 }), refused);
  store.policy({ stream: 'b' }, { minBytes: 5 * BLOCK });
  t.throws(() => store.hold('a', { from: 0, to: 66 }), refused);
  t.is(store.hold('a', { from: 0, to: 60 }).bytes, 10 * BLOCK);
  t.throws(() => store.policy({ stream: 'c' }, { minBytes: 1 }), { code: 'RESOURCE_EXHAUSTED' });
  t.is(store.holds().length, 1);
});

test('a hold that grows into the cap is cut short and reported, and recording goes on', (t) => {
  const { store, warnings } = openSteppedStore(t);
  const writer = store.writer('a');
  record(writer, 0, 30, FRAME, 6);
  const [fixed, growing] = [
    store.hold('a', { from: 0, to: 12 }),
    store.hold('a', { from: 24, to: 10 ** 9 }),
  ];
  record(writer, 30, 1000, FRAME, 6);
  t.like(store.holds(), [
    { id: fixed.id, cutAtSeq: null },
    { id: growing.id, cutAtSeq: 102, bytes: 13 * BLOCK },
  ]);
  t.deepEqual(seqs(store, 'a', { to: 600 }), [...range(0, 12), ...range(24, 102)]);
  t.regex(warnings.at(-1), new RegExp(`${growing.id}.*cut short.*seq 102`));
});

test('a bad hold is refused', (t) => {
  const { store } = openSteppedStore(t);
  record(store.writer('a'), 0, 1, 1);
  for (const options of [
    { from: 1 },
    { from: 1, to: 1 },
    { from: 1, to: 2, expires: '2020-01-01T00:00:00Z' },
    { from: 1, to: 2, expires: '3 weeks' },
  ]) {
    t.throws(() => store.hold('a', options), { code: 'INVALID_ARGUMENT' });
  }
  t.throws(() => store.hold('b', { from: 1, to: 2 }), { code: 'NOT_FOUND' });
});
