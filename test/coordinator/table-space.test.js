import assert from 'node:assert/strict';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { checkedSeqs, range, record } from '../support/payloads.js';
import { BLOCK, openSteppedStore } from '../support/stores.js';
import { until } from '../support/wait.js';
import {
  batch,
  named,
  openCoordinator,
  readings,
  storedRows,
  watch,
  WIDE,
  WIDE_ROWS_PER_BLOCK,
} from '../table/support.js';
import { batch as frames, collect } from './support.js';

/** 16 blocks for streams, of which tables may have 8. */
const RING = { size: 17 * BLOCK, maxShards: 1 };
const blocksOfRows = (blocks) => readings(0, Math.round(blocks * WIDE_ROWS_PER_BLOCK), WIDE);

async function tableBlocks(coordinator) {
  return (await coordinator.tables()).reduce((sum, { blocks }) => sum + blocks, 0);
}

/** Resolves once tables wait, and all that was sent before is written. */
function untilWaiting(coordinator) {
  return until(async () => {
    const { shards } = await coordinator.stats();
    return coordinator.tableSet.space.obstacle && shards[0].queuedBytes === 0;
  });
}

test.serial('beyond their share senders wait, and a camera on their shard goes on', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, RING);
  const rows = blocksOfRows(11.5);
  const writer = await coordinator.tableWriter('cpu');
  const appended = watch(writer.append(rows));
  await untilWaiting(coordinator);

  const camera = await coordinator.writer('door');
  await camera.appendBatch(frames(0, 600, 10_000));
  await camera.close();
  t.true((await coordinator.stats()).recycledBlocks > 80);
  t.is(checkedSeqs(await collect(coordinator.read('door'))).at(-1), 599);
  t.false(appended.isSettled);
  t.is(await tableBlocks(coordinator), 8);
  assert.deepEqual(storedRows(directory, 'cpu'), rows.slice(0, writer.written));
  t.regex(coordinator.tableSet.space.obstacle, /hold 512KiB in 8 blocks.*maxTableShare of 0.5/);

  await coordinator.resize(33 * BLOCK);
  await appended;
  assert.deepEqual(storedRows(directory, 'cpu'), rows);
});

test.serial('waiters are served in order, and end on an abort, a drop or a close', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, RING);
  const { tableSet } = coordinator;
  await coordinator.write('small', readings(0, 1));
  await coordinator.write('large', blocksOfRows(6.5));
  const wait = async (name, signal) => {
    const sender = await tableSet.sender(named(name), { signal });
    const appended = watch(sender.append(batch(readings(0, 1))));
    await until(async () => (await coordinator.tables()).some((table) => table.name === name));
    await untilWaiting(coordinator);
    return { sender, appended };
  };
  const abort = new AbortController();
  const aborted = await wait('aborted', abort.signal);
  const [first, behind] = [await wait('first'), await wait('first', abort.signal)];
  const [second, dropped] = [await wait('second'), await wait('dropped')];
  t.is(await coordinator.write('small', readings(1, 2)), 1, 'rows that need no block do not wait');

  abort.abort();
  const cancelled = { code: 'CANCELLED', message: /waited for space/ };
  await t.throwsAsync(aborted.appended, cancelled);
  await t.throwsAsync(behind.appended, cancelled);
  await t.throwsAsync((await wait('late', abort.signal)).appended, cancelled);
  await tableSet.drop(named('dropped'));
  await t.throwsAsync(dropped.appended, { code: 'NOT_FOUND', message: /was dropped/ });

  await tableSet.drop(named('small'));
  await first.appended;
  t.false(second.appended.isSettled);
  await coordinator.close();
  await t.throwsAsync(second.appended, {
    code: 'UNAVAILABLE',
    message: /closed while rows waited/,
  });
  t.deepEqual(storedRows(directory, 'first'), readings(0, 1));
});

test.serial('tables, holds and cameras together leave every camera a block', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, RING);
  const cameras = await Promise.all(range(0, 3).map((n) => coordinator.writer(`camera ${n}`)));
  await cameras[0].appendBatch(frames(0, 42, 10_000));
  const hold = await coordinator.hold('camera 0', { from: 0, to: 36 });
  t.is(hold.bytes, 6 * BLOCK);
  const rows = blocksOfRows(7.5);
  const written = watch(coordinator.write('cpu', rows));
  await untilWaiting(coordinator);
  t.regex(coordinator.tableSet.space.obstacle, /Release holds/);
  t.is(await tableBlocks(coordinator), 16 - 3 - 2 - 6);
  await t.throwsAsync(coordinator.policy({ stream: 'camera 1' }, { minBytes: BLOCK }), {
    code: 'RESOURCE_EXHAUSTED',
  });

  await Promise.all(
    cameras.map((camera) => camera.appendBatch(frames(camera.written, 60, 10_000))),
  );
  t.like(await coordinator.holds(), [{ cutAtSeq: null, bytes: 6 * BLOCK }]);
  t.false(written.isSettled);
  await coordinator.release(hold.id);
  await written;
  assert.deepEqual(storedRows(directory, 'cpu'), rows);
});

test.serial("idle tables take no camera's place beyond the blocks that they fill", async (t) => {
  const { coordinator } = await openCoordinator(t, RING);
  for (const n of range(0, 8)) await coordinator.write(`table ${n}`, readings(0, 1));
  const cameras = await Promise.all(range(0, 6).map((n) => coordinator.writer(`camera ${n}`)));
  await Promise.all(cameras.map((camera) => camera.appendBatch(frames(0, 30, 10_000))));
  await t.throwsAsync(coordinator.writer('one more'), {
    code: 'RESOURCE_EXHAUSTED',
    message: /at most 6 streams at once, while tables hold 8/,
  });
  t.like(await coordinator.stats(), { writers: 6 });
});

test.serial(
  'the share follows maxSize, and neither policies nor a Store touch a table',
  async (t) => {
    const sizes = { size: 8 * BLOCK, maxSize: 33 * BLOCK };
    const { coordinator, directory } = await openCoordinator(t, sizes);
    await coordinator.policy({}, { maxAge: '1ms', maxBytes: 2 * BLOCK });
    const rows = blocksOfRows(12);
    await coordinator.write('cpu', rows);
    await coordinator.close();

    const { store, settle } = openSteppedStore(t, { ...sizes, maxTableShare: 0.1 }, directory);
    const writer = store.writer('door');
    record(writer, 0, 10, 10_000);
    await until(() => (settle(), store.stream('door').frames === 0));
    store.policy({}, { maxAge: null, maxBytes: null });
    record(writer, 10, 600, 10_000);
    t.true(store.stats().recycledBlocks > 70);
    t.throws(() => store.writer('cpu'), { message: /is a table/ });
    t.like(store.streams(), [{ name: 'door' }]);
    store.close();
    assert.deepEqual(storedRows(directory, 'cpu'), rows);
  },
);

test.serial('a store that can never have room refuses at once', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { ...RING, recycle: false });
  const camera = await coordinator.writer('door');
  const full = { code: 'RESOURCE_EXHAUSTED', message: /full .* recycling is off/ };
  await t.throwsAsync(camera.appendBatch(frames(0, 100, 10_000)), full);
  await t.throwsAsync(coordinator.write('cpu', readings(0, 1)), full);
  await coordinator.delete('door', { from: 0 });
  t.is(await coordinator.write('cpu', readings(0, 1)), 1);
  await coordinator.close();

  const none = await Coordinator.open(directory, { maxTableShare: 0 });
  t.teardown(() => none.close());
  await t.throwsAsync(none.write('other', readings(0, 1)), { message: /leaves tables none/ });
});
