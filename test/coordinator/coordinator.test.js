import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { checkedSeqs, payload, range, record } from '../support/payloads.js';
import { openStore } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import { until } from '../support/wait.js';
import { batch, collect, openCoordinator } from './support.js';

test('streams get a shard each up to maxShards, and then the least loaded', async (t) => {
  const { coordinator } = await openCoordinator(t, { maxShards: 3 });
  const loads = async () => (await coordinator.stats()).shards.map(({ streams }) => streams);
  const writers = [];
  for (const expected of [[1], [1, 1], [1, 1, 1], [2, 1, 1], [2, 2, 1]]) {
    writers.push(await coordinator.writer(`s${writers.length}`));
    t.deepEqual(await loads(), expected);
  }
  await writers[2].close();
  await coordinator.writer('again');
  t.deepEqual(await loads(), [2, 2, 1]);
});

test('appends of every size are stored in the order of the calls, awaited or not', async (t) => {
  const { coordinator } = await openCoordinator(t, {
    size: '128MiB',
    blockSize: '4MiB',
    maxShards: 2,
  });
  await Promise.all(
    ['a', 'b', 'c'].map(async (name) => {
      const writer = await coordinator.writer(name);
      const [calls, firsts] = [[], []];
      let seq = 0;
      for (const [rows, length] of [
        [1, 0],
        [30_000, 10],
        [1, writer.maxFrameBytes],
        [3, 700_000],
        [0, 0],
        [50, 65_536],
        [1, 5],
      ]) {
        firsts.push(seq);
        calls.push(
          rows === 1
            ? writer.append(BigInt(seq), payload(seq, length))
            : writer.appendBatch(batch(seq, rows, length)),
        );
        seq += rows;
      }
      t.deepEqual(await Promise.all(calls), firsts);
      t.deepEqual(checkedSeqs(await collect(coordinator.read(name))), range(0, seq));
    }),
  );
});

test('flags and aux pass through a shard', async (t) => {
  const { coordinator } = await openCoordinator(t);
  const writer = await coordinator.writer('a');
  await writer.append(-1n, Buffer.of(), 0xffff_ffff, -(2n ** 63n));
  await writer.appendBatch({ ...batch(1, 2, 3), flags: [1, 2 ** 31], aux: [5n, -5n] });
  t.deepEqual(
    (await collect(coordinator.read('a'))).map(({ flags, aux }) => [flags, aux]),
    [
      [0xffff_ffff, -(2n ** 63n)],
      [1, 5n],
      [2 ** 31, -5n],
    ],
  );
});

test('progress counts written frames at once, and durable ones after a flush', async (t) => {
  const { coordinator } = await openCoordinator(t, { syncInterval: '1h' });
  const seen = [];
  const writer = await coordinator.writer('a', { onProgress: (progress) => seen.push(progress) });
  await writer.appendBatch(batch(0, 3, 10));
  t.like(writer, { written: 3, durable: 0 });
  await writer.flush();
  await writer.append(3n, payload(3, 10));
  await writer.close();
  t.deepEqual(seen.map(Object.values), [
    [3, 0],
    [3, 3],
    [4, 3],
    [4, 4],
  ]);
});

test('the sync interval and a full block each make frames durable unasked', async (t) => {
  for (const [syncInterval, rows, durable] of [
    ['10ms', 2, 2],
    ['1h', 8, 6],
  ]) {
    const { coordinator } = await openCoordinator(t, { syncInterval });
    const writer = await coordinator.writer('a');
    await writer.appendBatch(batch(0, rows, 10_000));
    t.is(await until(() => writer.durable), durable);
  }
});

test('an invalid append leaves the writer usable, and a second writer is refused', async (t) => {
  const { coordinator } = await openCoordinator(t);
  const writer = await coordinator.writer('a');
  await t.throwsAsync(writer.append(0n, Buffer.alloc(70_000)), {
    code: 'INVALID_ARGUMENT',
    message: /blockSize/,
  });
  await t.throwsAsync(coordinator.writer('a'), { code: 'ALREADY_EXISTS' });
  t.is(await writer.append(0n, payload(0, 5)), 0);
  const closing = writer.close();
  t.is((await coordinator.writer('a')).firstSeq, 1);
  await closing;
});

test('a full store fails its writer for good, with an exact count of what was written', async (t) => {
  const { coordinator } = await openCoordinator(t, { recycle: false });
  const writer = await coordinator.writer('a');
  const full = { code: 'RESOURCE_EXHAUSTED', message: /full/ };
  await Promise.all(
    [writer.appendBatch(batch(0, 200, 10_000)), writer.append(200n, Buffer.of())].map((call) =>
      t.throwsAsync(call, full),
    ),
  );
  await t.throwsAsync(writer.close(), full);
  t.is(writer.written, 186);
  t.deepEqual(checkedSeqs(await collect(coordinator.read('a'))), range(0, 186));
  t.like(await coordinator.stats(), { writers: 0, health: { ok: true } });
});

test('a follower goes from history into live frames with none missed or repeated', async (t) => {
  const { coordinator } = await openCoordinator(t, { size: '16MiB' });
  let writer = await coordinator.writer('a');
  await writer.appendBatch(batch(0, 100, 1000));
  const followers = [{ limit: 1000 }, { from: 500, to: 900 }].map((options) =>
    collect(coordinator.read('a', { follow: true, ...options })),
  );
  for (let seq = 100; seq < 1000; seq += 10) {
    await writer.appendBatch(batch(seq, 10, 1000));
    if (seq % 200 !== 0) continue;
    await writer.close();
    writer = await coordinator.writer('a');
  }
  t.deepEqual((await Promise.all(followers)).map(checkedSeqs), [range(0, 1000), range(500, 900)]);
});

test.serial(
  'a waiting follower sets no timer, and is freed by its signal or by closing',
  async (t) => {
    const { coordinator } = await openCoordinator(t);
    await coordinator.writer('a');
    const timers = () =>
      process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const [before, controller] = [timers(), new AbortController()];
    const [cancelled, closed] = [controller.signal, undefined].map((signal) =>
      coordinator.read('a', { follow: true, signal }).next(),
    );
    t.is((await coordinator.stats()).readers, 2);
    t.is(timers(), before);
    controller.abort();
    await t.throwsAsync(cancelled, { code: 'CANCELLED' });
    t.is((await coordinator.stats()).readers, 1);
    await Promise.all([t.throwsAsync(closed, { code: 'UNAVAILABLE' }), coordinator.close()]);
  },
);

test('a stalled follower delays no writer, and then gets a gap', async (t) => {
  const { coordinator } = await openCoordinator(t);
  const writer = await coordinator.writer('a');
  await writer.append(0n, payload(0, 10));
  const follower = coordinator.read('a', { follow: true });
  await follower.next();
  await writer.appendBatch(batch(1, 1000, 10_000));
  const { value } = await follower.next();
  t.deepEqual(value.gap, { fromSeq: 1, toSeq: value.seq, reason: 'recycled' });
  await follower.return();
});

test('a read-only coordinator follows a writer that it cannot hear', async (t) => {
  const { store, directory } = openStore(t);
  const writer = store.writer('a');
  const { coordinator } = await openCoordinator(t, { readOnly: true }, directory);
  const following = collect(coordinator.read('a', { follow: true, limit: 50 }));
  await t.throwsAsync(coordinator.writer('b'), { code: 'FAILED_PRECONDITION' });
  record(writer, 0, 50, 5000);
  t.deepEqual(checkedSeqs(await following), range(0, 50));
});

test('closing flushes what open writers have accepted', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { size: '16MiB' });
  const writer = await coordinator.writer('a');
  const appended = writer.appendBatch(batch(0, 600, 10_000));
  await coordinator.close();
  t.deepEqual([await appended, writer.durable], [0, 600]);
  t.like(Store.verify(directory), { frames: 600, damage: [] });
  await t.throwsAsync(coordinator.streams(), { code: 'FAILED_PRECONDITION' });
});

test('administration runs beside a writer', async (t) => {
  const { coordinator } = await openCoordinator(t);
  const writer = await coordinator.writer('a');
  await writer.appendBatch(batch(0, 60, 10_000));
  t.is(await coordinator.delete('a', { to: 10 }), 10);
  const hold = await coordinator.hold('a', { from: 20, to: 30 });
  t.deepEqual(await coordinator.holds({ stream: 'a' }), [hold]);
  await coordinator.release(hold.id);
  await coordinator.policy({}, { maxAge: '1d' });
  t.is((await coordinator.policy({ stream: 'a' })).effective.maxAge, 86_400_000);
  t.is(await coordinator.resize('4MiB'), 4 * 1024 * 1024);
  const progress = [];
  t.like(await coordinator.verify({ onProgress: (done) => progress.push(done) }), {
    frames: 50,
    damage: [],
  });
  t.deepEqual(progress, range(1, 10));
  t.like(await coordinator.backup(join(tempDirectory(t), 'copy')), { frames: 50 });
  t.like(await coordinator.segments('a'), [{ firstSeq: 10, lastSeq: 59 }]);
  t.like(await coordinator.stats(), { framesWritten: 60, bytesWritten: 600_000, writers: 1 });
});
