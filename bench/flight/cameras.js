import { randomBytes } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { tuneHeap } from '#dist/cli/heap.js';
import { Client } from '#dist/index.js';
import { quantile } from '../figures.js';
import { ownMegabytes, processorSeconds, startFlightrec } from '../processes.js';

const RATE = 30;
const FRAME = randomBytes(Math.round(4e6 / 8 / RATE));
/** Frames of the first seconds count towards `dropped`, but not the latency: the code is still cold. */
const WARM_UP_SHARE = 0.2;

/** Each frame's time is the moment it is due, so a sender that falls behind counts as latency too. */
export async function record(parameters) {
  const { count, seconds } = parameters;
  const frames = seconds * RATE;
  tuneHeap();
  const server = await startFlightrec(parameters);
  const [sender, viewer] = [new Client(server.url), new Client(server.url)];
  const names = Array.from({ length: count }, (_, index) => `camera ${index}`);
  const writers = await Promise.all(names.map((name) => sender.writer(name)));

  const delaysMs = [];
  let received = 0;
  const signal = AbortSignal.timeout(5000 * seconds + 60_000);
  setMaxListeners(0, signal);
  const followers = names.map(async (name) => {
    for await (const { seq, time, data } of viewer.read(name, {
      follow: true,
      limit: frames,
      signal,
    })) {
      if (seq >= frames * WARM_UP_SHARE) delaysMs.push(performance.now() - Number(time) / 1e6);
      if (data.equals(FRAME)) received++;
    }
  });
  while ((await sender.stats()).readers < count) await setTimeout(10);

  let megabytes = 0;
  const sampler = setInterval(
    () => (megabytes = Math.max(megabytes, ownMegabytes(server.pid))),
    250,
  );
  const [startMs, usedBefore] = [performance.now(), processorSeconds(server.pid)];
  for (let sent = 0; sent < frames * count; sent++) {
    const dueMs = startMs + (sent * 1000) / RATE / count;
    if (dueMs > performance.now() || sent % 32 === 0)
      await setTimeout(Math.max(dueMs - performance.now(), 0));
    writers[sent % count].append(BigInt(Math.round(dueMs * 1e6)), FRAME).catch(() => {});
  }
  await Promise.allSettled([...followers, ...writers.map((writer) => writer.close())]);
  const load = (processorSeconds(server.pid) - usedBefore) / ((performance.now() - startMs) / 1000);
  clearInterval(sampler);
  await Promise.all([sender.close(), viewer.close()]);
  await server.stop();
  return {
    dropped: frames * count - received,
    'median, ms': quantile(delaysMs, 0.5),
    'p99, ms': quantile(delaysMs, 0.99),
    'memory, MB': megabytes,
    'server, % of a core': 100 * load,
  };
}
