import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { FAILING_SEAMS } from '../support/failing-disk.js';
import { checkedSeqs, payload, range, record } from '../support/payloads.js';
import { SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import { until } from '../support/wait.js';
import { batch, collect, openCoordinator } from './support.js';

/** Switches a fault of the failing disk on, and returns the function that switches it off. */
function inject(t, directory, fault) {
  const path = join(directory, `fault-${fault}`);
  const clear = () => rmSync(path, { force: true });
  writeFileSync(path, '');
  t.teardown(clear);
  return clear;
}

test.serial('a failed flush is final: nothing more is acknowledged, and reads go on', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, {
    seams: FAILING_SEAMS,
    syncInterval: '1h',
  });
  const [writer, idle] = [await coordinator.writer('a'), await coordinator.writer('idle')];
  const reported = new Promise((resolve) => coordinator.watchHealth(resolve));
  await writer.appendBatch(batch(0, 5, 100));
  await writer.flush();
  await writer.appendBatch(batch(5, 5, 100));
  const clear = inject(t, directory, 'flush');
  const failed = { code: 'UNAVAILABLE', message: /Flushing .*data\.ring failed \(i\/o error\)/ };
  await t.throwsAsync(writer.flush(), failed);
  clear();

  t.like(writer, { written: 10, durable: 5 });
  t.regex((await reported).error, failed.message);
  t.regex((await idle.failed).message, failed.message);
  await t.throwsAsync(writer.close(), failed);
  await t.throwsAsync(coordinator.writer('b'), failed);
  await t.throwsAsync(coordinator.delete('a', { to: 1 }), failed);
  t.false(coordinator.health().ok);
  t.deepEqual(checkedSeqs(await collect(coordinator.read('a'))), range(0, 10));
  await coordinator.close();
  t.like(Store.verify(directory), { frames: 10, damage: [] });
});

test.serial(
  'an embedded writer learns of a failed flush from every call, and the lock is released',
  (t) => {
    const directory = tempDirectory(t);
    const store = Store.openWith(FAILING_SEAMS, directory, SMALL);
    const writer = store.writer('a');
    const clear = inject(t, directory, 'flush');
    record(writer, 0, 1, 10);
    for (const call of [
      () => writer.flush(),
      () => record(writer, 1, 1, 10),
      () => store.close(),
    ]) {
      t.throws(call, { code: 'UNAVAILABLE', message: /Flushing/ });
    }
    clear();
    t.like(Store.repair(directory), { frames: 1, damage: [] });
  },
);

test.serial(
  'a full disk stops writers clearly, spares reads, and passes when there is room',
  async (t) => {
    const { coordinator, directory } = await openCoordinator(t, { seams: FAILING_SEAMS });
    const writer = await coordinator.writer('a');
    await writer.appendBatch(batch(0, 10, 10_000));
    const clear = inject(t, directory, 'full');
    const full = { code: 'RESOURCE_EXHAUSTED', message: /disk is full\. Free some disk space/ };
    await t.throwsAsync(writer.appendBatch(batch(10, 100, 10_000)), full);
    t.regex(coordinator.health().error, full.message);
    await t.throwsAsync(coordinator.hold('a', { from: 1, to: 2 }), full);
    t.deepEqual(checkedSeqs(await collect(coordinator.read('a'))), range(0, writer.written));

    clear();
    await until(() => coordinator.health().ok);
    const again = await coordinator.writer('a');
    t.is(await again.appendBatch(batch(writer.written, 500, 10_000)), writer.written);
    t.deepEqual(await coordinator.holds(), []);
  },
);

test.serial('a stalled disk fills the bounded queue, and then slows the sender', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { seams: FAILING_SEAMS });
  const writer = await coordinator.writer('a');
  const clear = inject(t, directory, 'stall');
  let isReady = false;
  const appended = writer.appendBatch(batch(0, 1000, 10_000));
  const ready = writer.ready().then(() => (isReady = true));
  await until(async () => (await coordinator.stream('a')).frames === 186);
  const [{ queuedBytes }] = (await coordinator.stats()).shards;
  t.true(queuedBytes > 0 && queuedBytes <= 2 * 1024 * 1024);
  t.deepEqual([isReady, writer.durable], [false, 0]);
  clear();
  await Promise.all([appended, ready]);
  t.is(checkedSeqs(await collect(coordinator.read('a', { from: 990 }))).at(-1), 999);
});

test.serial(
  'a shard that dies is replaced, its sender can retry, and other streams do not notice',
  async (t) => {
    const { coordinator, directory, warnings } = await openCoordinator(t, {
      size: '128MiB',
      maxShards: 2,
    });
    const bystander = await coordinator.writer('bystander');
    const sendUntilFailure = async (writer) => {
      for (let seq = writer.firstSeq; seq < writer.firstSeq + 10_000; seq += 100) {
        writer.appendBatch(batch(seq, 100, 300)).catch(() => {});
        await writer.ready();
      }
      throw await writer.failed;
    };
    let written = 0;
    for (let round = 0; round < 8; round++) {
      const started = once(process, 'worker');
      const writer = await coordinator.writer('a', {
        onProgress: async ({ written }) => written > round * 500 && (await started)[0].terminate(),
      });
      t.true(writer.firstSeq >= written);
      const others = bystander.append(BigInt(round), payload(round, 10));
      await t.throwsAsync(sendUntilFailure(writer), { code: 'UNAVAILABLE', message: /shard died/ });
      written = writer.firstSeq + writer.written;
      t.is(await others, round);
    }
    const writer = await coordinator.writer('a');
    await writer.appendBatch(batch(writer.firstSeq, 10, 300));
    t.deepEqual(checkedSeqs(await collect(coordinator.read('a'))), range(0, writer.firstSeq + 10));
    t.like(await coordinator.stats(), {
      health: { ok: true },
      shards: [{ restarts: 0 }, { restarts: 8 }],
    });
    t.is(warnings.length, 8);
    await coordinator.close();
    t.deepEqual(Store.verify(directory).damage, []);
  },
);
