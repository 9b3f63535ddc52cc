import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import { Producer } from '#dist/shard/queue.js';

const CONSUME = `(async () => {
  const { parentPort, workerData } = await import('node:worker_threads');
  const { Consumer } = await import(${JSON.stringify(import.meta.resolve('#dist/shard/queue.js'))});
  const queue = new Consumer(workerData);
  parentPort.postMessage('started');
  for (;;) {
    queue.waitForRecord();
    queue.advance();
  }
})()`;

test('a wake that comes while the shard is falling asleep does not cost it the next one', async (t) => {
  const queue = new Producer();
  const shard = new Worker(CONSUME, { eval: true, execArgv: [], workerData: queue.buffer });
  t.teardown(() => shard.terminate());
  await once(shard, 'message');
  for (let round = 0; round < 20_000; round++) {
    queue.putFrame(1, 0n, new Uint8Array(), 0, 0n);
    queue.wake();
    // Spinning for a while puts the needless wakes just where the shard has caught up.
    for (let spins = 0; spins < 2000 && queue.queuedBytes > 0; spins++);
    for (let wakes = round % 8; wakes > 0; wakes--) queue.wake();
    for (let seen; (seen = queue.consumed) !== queue.position;) await queue.waitForProgress(seen);
  }
  t.is(queue.queuedBytes, 0);
});
