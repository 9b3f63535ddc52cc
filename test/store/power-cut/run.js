/** Runs many seeds of the power-cut simulation: `run.js [COUNT] [FIRST_SEED]`. */
import { availableParallelism } from 'node:os';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { once } from 'node:events';
import { newCounts, simulate } from './simulation.js';

/** Each thread runs only this many, and its end frees all that they mapped. */
const SEEDS_PER_THREAD = 250;

const counts = newCounts();
if (isMainThread) {
  const [total = 20_000, first = 0] = process.argv.slice(2).map(Number);
  let next = first;
  async function work() {
    while (next < first + total) {
      const seeds = [next, (next = Math.min(next + SEEDS_PER_THREAD, first + total))];
      const [more] = await once(
        new Worker(new URL(import.meta.url), { workerData: seeds }),
        'message',
      );
      for (const name of Object.keys(more)) counts[name] += more[name];
      if (process.stderr.isTTY) process.stderr.write(`${seeds[1] - first} of ${total}\r`);
    }
  }
  await Promise.all(Array.from({ length: availableParallelism() }, work));
  console.log(`${total} seeds from ${first} hold.`);
  console.table(counts);
} else {
  for (let seed = workerData[0]; seed < workerData[1]; seed++) simulate(seed, counts);
  parentPort.postMessage(counts);
}
