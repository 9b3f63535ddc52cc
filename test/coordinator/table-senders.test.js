import assert from 'node:assert/strict';
import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { Store } from '#dist/store/store.js';
import { listDatabases } from '#dist/table/catalog.js';
import { FAILING_SEAMS } from '../support/failing-disk.js';
import { range } from '../support/payloads.js';
import { SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import { until } from '../support/wait.js';
import {
  batch,
  named,
  openCoordinator,
  readings,
  storedRows,
  tableNames,
  WIDE,
  withView,
} from '../table/support.js';

const DROPPED = { code: 'NOT_FOUND', message: /"cpu".* was dropped/ };

test.serial('many senders share one writer, each in its own order and count', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { size: '8MiB', syncInterval: '1h' });
  const writers = await Promise.all(range(0, 20).map(() => coordinator.tableWriter('cpu')));
  t.is((await coordinator.stats()).writers, 20);
  await Promise.all(
    writers.map(async (writer, sender) => {
      for (let n = 0; n <= sender; n++) {
        const appended = writer.append([{ time: BigInt(n), sender, [`c${sender % 4}`]: n }]);
        if (n % 3 === 2) await appended;
      }
      await writer.close();
      t.like(writer, { written: sender + 1, durable: sender + 1 });
    }),
  );
  const rows = storedRows(directory, 'cpu');
  for (const sender of writers.keys()) {
    const own = rows.filter((row) => row.sender === sender).map((row) => row[`c${sender % 4}`]);
    t.deepEqual(own, range(0, sender + 1));
  }
  await t.throwsAsync(writers[0].append([]), { code: 'FAILED_PRECONDITION' });

  const before = await coordinator.stats();
  t.like(before, { writers: 0, shards: [{ streams: 1 }], streams: [] });
  await Promise.all(range(0, 100).map((n) => coordinator.write('cpu', [{ time: BigInt(n) }])));
  const after = await coordinator.stats();
  t.is(after.tables[0].rows, 310);
  t.true(after.flushes - before.flushes < 50, 'flushes are shared');
});

test.serial('rows are readable once written, and durable only after a flush', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { syncInterval: '1h' });
  const reports = [];
  const writer = await coordinator.tableWriter('cpu', { onProgress: (p) => reports.push(p) });
  await writer.append(readings(0, 3));
  t.like(writer, { written: 3, durable: 0 });
  t.deepEqual(storedRows(directory, 'cpu'), readings(0, 3));
  await writer.flush();
  t.deepEqual(reports, [
    { written: 3, durable: 0 },
    { written: 3, durable: 3 },
  ]);

  const sender = await coordinator.tableSet.sender(named('cpu'), {});
  sender.append(batch([{ time: 3n, text: 1 }])).catch(() => {});
  await t.throwsAsync(sender.ready(), { code: 'INVALID_ARGUMENT' });
  void sender.append(batch(readings(3, 4)));
  await sender.ready();

  const unawaited = [writer.append(readings(4, 5)), coordinator.write('cpu', readings(5, 6))];
  await coordinator.close();
  t.deepEqual(await Promise.all(unawaited), [undefined, 1]);
  t.like(writer, { durable: 4 });
  await t.throwsAsync(coordinator.write('cpu', []), { message: 'The store is closed.' });

  const reader = await Coordinator.open(directory, { readOnly: true, maxQueries: 2 });
  t.teardown(() => reader.close());
  t.like(await reader.tables(), [{ name: 'cpu', rows: 6 }]);
  t.like(reader.limits, { maxQueries: 2, queryTimeoutMs: 300_000 });
  await t.throwsAsync(reader.write('cpu', []), { message: /read-only/ });
});

test.serial('a drop ends open senders, frees the blocks, and frees the name', async (t) => {
  const { coordinator, directory } = await openCoordinator(t);
  const { tableSet } = coordinator;
  const [busy, idle] = [await coordinator.tableWriter('cpu'), await tableSet.sender(named('cpu'))];
  await busy.append(readings(0, 200, WIDE));
  t.true(await tableSet.drop(named('cpu')));
  t.false(await tableSet.drop(named('cpu')));
  t.regex((await idle.failed).message, DROPPED.message);
  await t.throwsAsync(busy.append(readings(0, 1)), DROPPED);
  await t.throwsAsync(busy.close(), DROPPED);
  t.like(await coordinator.stats(), { usedBlocks: 0, writers: 0 });

  for (let round = 0; round < 5; round++) {
    await coordinator.write('cpu', [{ time: 1n, text: round }]);
    t.deepEqual(storedRows(directory, 'cpu'), [{ time: 1n, text: round }]);
    await tableSet.drop(named('cpu'));
  }
  const left = withView(directory, (view) =>
    view.query(({ tables, streams, gaps }) => [tables, streams, gaps].flatMap((t) => t.select())),
  );
  t.deepEqual(left, []);
  await t.notThrowsAsync(coordinator.writer('cpu'));
});

test.serial(
  'a database exists once it is made or used, and is dropped only on purpose',
  async (t) => {
    const { coordinator, directory } = await openCoordinator(t);
    const { tableSet } = coordinator;
    const databases = () => withView(directory, listDatabases);
    const cannot = (message) => ({ code: 'FAILED_PRECONDITION', message });
    t.true(await tableSet.createDatabase('empty'));
    const sender = await coordinator.tableWriter('cpu', { database: 'lab' });
    await sender.append(readings(0, 5));
    await coordinator.write('cpu', readings(0, 5));
    const camera = await coordinator.writer('door', { database: 'lab' });
    await camera.append(1n, Buffer.from('x'));
    t.deepEqual(databases(), ['default', 'empty', 'lab']);
    t.false(await tableSet.createDatabase('lab'));

    await t.throwsAsync(tableSet.dropDatabase('default', true), cannot(/always exists/));
    await t.throwsAsync(tableSet.dropDatabase('lab', true), cannot(/"door" has a writer/));
    await camera.close();
    await t.throwsAsync(tableSet.dropDatabase('lab', true), cannot(/"door" holds frames/));
    await coordinator.delete('door', { database: 'lab', from: 0 });
    await t.throwsAsync(tableSet.dropDatabase('lab', false), cannot(/the table "cpu".*CASCADE/));
    t.true(await tableSet.dropDatabase('lab', true));
    t.false(await tableSet.dropDatabase('lab', true));
    await t.throwsAsync(sender.append(readings(0, 1)), DROPPED);
    t.deepEqual(databases(), ['default', 'empty']);
    t.deepEqual(await tableNames(coordinator), ['default/cpu']);
    t.like(await coordinator.stats(), { usedBlocks: 1 });
  },
);

test.serial("a shard's death fails its table's senders, and the next one goes on", async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { size: '16MiB' });
  // After this, the next thread to start is a shard.
  await coordinator.tableSet.createDatabase('default');
  let stored = 0;
  for (let round = 0; round < 3; round++) {
    const started = once(process, 'worker');
    const onProgress = async () => (await started)[0].terminate();
    const idle = await coordinator.tableSet.sender(named('cpu'));
    const sender = await coordinator.tableSet.sender(named('cpu'), { onProgress });
    const send = async () => {
      for (let n = stored; n < stored + 2000; n += 10) {
        sender.append(batch(readings(n, n + 10, 100))).catch(() => {});
        await sender.ready();
      }
      throw await sender.failed;
    };
    await t.throwsAsync(send(), { code: 'UNAVAILABLE', message: /shard died/ });
    t.is((await idle.failed).code, 'UNAVAILABLE');
    const { length } = storedRows(directory, 'cpu');
    t.true(length >= stored + sender.written);
    stored = length;
  }
  await coordinator.write('cpu', readings(stored, stored + 10, 100));
  assert.deepEqual(storedRows(directory, 'cpu'), readings(0, stored + 10, 100));
  await coordinator.close();
  t.deepEqual(Store.verify(directory).damage, []);
});

test.serial(
  'a new shape that cannot be committed is not used, and a failed flush is final',
  async (t) => {
    const { coordinator, directory } = await openCoordinator(t, {
      seams: FAILING_SEAMS,
      syncInterval: '1h',
    });
    const fault = (name) => join(directory, `fault-${name}`);
    const writer = await coordinator.tableWriter('cpu');
    await writer.append(readings(0, 1));
    writeFileSync(fault('full'), '');
    const appends = [writer.append([{ time: 1n, more: 1 }]), writer.append(readings(2, 3))];
    const full = { code: 'RESOURCE_EXHAUSTED', message: /disk is full/ };
    await Promise.all(appends.map((append) => t.throwsAsync(append, full)));
    await t.throwsAsync(coordinator.tableSet.drop(named('cpu')), full);
    rmSync(fault('full'));
    await coordinator.write('cpu', readings(1, 2));
    t.deepEqual(storedRows(directory, 'cpu'), readings(0, 2));

    writeFileSync(fault('flush'), '');
    const failed = { code: 'UNAVAILABLE', message: /Flushing/ };
    await t.throwsAsync(coordinator.write('cpu', readings(2, 3)), failed);
    await t.throwsAsync(coordinator.write('cpu', readings(3, 4)), failed);
    await t.throwsAsync(coordinator.write('other', readings(3, 4)), failed);
  },
);

test.serial('a close that cannot flush written rows says so', async (t) => {
  const directory = tempDirectory(t);
  const options = { ...SMALL, syncInterval: '1h' };
  const coordinator = await Coordinator.openWith(FAILING_SEAMS, directory, options);
  await (await coordinator.tableWriter('cpu')).append(readings(0, 1));
  writeFileSync(join(directory, 'fault-flush'), '');
  await t.throwsAsync(coordinator.close(), { code: 'UNAVAILABLE', message: /Flushing/ });
});

test.serial(
  "a table's writer outlasts its senders for a while, and its block is used again",
  async (t) => {
    const { coordinator, directory } = await openCoordinator(t);
    const streams = async () => (await coordinator.stats()).shards[0].streams;
    const timers = mock.method(globalThis, 'setTimeout').mock;
    t.teardown(() => timers.restore());
    await coordinator.write('cpu', readings(0, 1));
    t.is(await streams(), 1);
    const [ring] = timers.calls.findLast((call) => call.arguments[1] === 30_000).arguments;
    ring();
    await until(async () => (await streams()) === 0);
    await coordinator.write('cpu', readings(1, 2));
    t.like(await coordinator.tables(), [{ blocks: 1 }]);
    t.deepEqual(storedRows(directory, 'cpu'), readings(0, 2));
  },
);
