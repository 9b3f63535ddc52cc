/** What the store asks of the disk, the processor and memory. */
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Client, Store } from '#dist/index.js';
import { seconds } from './figures.js';
import { ownMegabytes, processorSeconds, procField, startFlightrec } from './processes.js';

const FRAME = randomBytes(64 * 1024);

function fill(writer, bytes) {
  for (let done = 0; done < bytes; done += FRAME.length) writer.append(BigInt(done), FRAME);
  writer.flush();
}

/** Drops the clean pages of files that nothing has mapped. */
function evict(directory, names = readdirSync(directory)) {
  execFileSync('sync');
  for (const name of names)
    execFileSync('dd', [`if=${join(directory, name)}`, 'iflag=nocache', 'count=0', 'status=none']);
}

export function coldRecycling({ directory, ringBytes }) {
  let store = Store.open(directory, { size: ringBytes });
  fill(store.writer('old'), 2 * ringBytes);
  store.close();
  evict(directory, ['data.ring']);
  store = Store.open(directory);
  const writer = store.writer('new');
  const before = procField('self', 'io', 'read_bytes');
  fill(writer, 2 * ringBytes);
  const read = procField('self', 'io', 'read_bytes') - before;
  assert.equal(store.stream('old').frames, 0);
  store.close();
  return { 'KiB read': read / 1024 };
}

/** One stream is new. The other has wrapped the ring at full speed, and gets four flushes to adapt. */
export async function slowStream({ directory, ringBytes, seconds }) {
  const store = Store.open(directory, { size: ringBytes });
  async function trickle(writer, count) {
    const [bytes, { flushes }] = [procField('self', 'io', 'write_bytes'), store.stats()];
    for (let second = 0; second < count; second++) {
      writer.append(BigInt(second), FRAME.subarray(0, 100));
      await setTimeout(1000);
    }
    writer.flush();
    return (
      (procField('self', 'io', 'write_bytes') - bytes) / 1024 / (store.stats().flushes - flushes)
    );
  }
  const slowed = store.writer('slowed');
  fill(slowed, 2.01 * ringBytes);
  await trickle(slowed, Math.min(4, seconds));
  const afterBurst = await trickle(slowed, seconds);
  const fromStart = await trickle(store.writer('slow'), seconds);
  store.close();
  return { 'KiB written a flush': Math.max(afterBurst, fromStart) };
}

export async function idleServer(parameters) {
  const server = await startFlightrec(parameters);
  const client = new Client(server.url);
  await (await client.writer('camera')).append(0n, FRAME);
  // V8 tidies each thread's heap in the first seconds of quiet, which is no part of idling.
  await setTimeout(2000 * parameters.seconds);
  const before = processorSeconds(server.pid);
  const elapsed = await seconds(() => setTimeout(1000 * parameters.seconds));
  const used = processorSeconds(server.pid) - before;
  await client.close();
  await server.stop();
  return { '% of a core': (100 * used) / elapsed };
}

/** The blocks are small, so that there are many: 800 at the smaller size. */
export async function scale({ directory, ringBytes, streams, runs }) {
  const options = { size: ringBytes, blockSize: '256KiB' };
  const data = FRAME.subarray(0, 1024);
  const each = Math.ceil(ringBytes / data.length / streams);
  const figures = {};
  const time = async (metric, count, work) =>
    (figures[metric] ??= []).push(((await seconds(work)) * 1e6) / count);
  let store = Store.open(directory, options);
  for (let lap = 0; lap <= runs; lap++) {
    const writers = Array.from({ length: streams }, (_, index) => store.writer(`s${index}`));
    await time('append, µs', each * streams, () => {
      for (let seq = lap * each; seq < (lap + 1) * each; seq++)
        for (const writer of writers) writer.append(BigInt(seq), data);
      for (const writer of writers) writer.flush();
    });
    const cursors = writers.map((_, index) => store.cursor(`s${index}`));
    await time('seek, µs', 100_000, () => {
      for (let done = 0; done < 100_000; done++)
        assert.ok(cursors[done % streams].seek(lap * each + ((done * 7919) % each)));
    });
    await time('listing, µs a stream', streams, () =>
      assert.equal(store.streams().length, streams),
    );
    (figures['memory, MB'] ??= []).push(ownMegabytes('self'));
    store.close();
    await time('open, ms', 1000, () => (store = Store.open(directory, options)));
  }
  store.close();
  return Object.fromEntries(
    Object.entries(figures).map(([metric, values]) => [metric, values.slice(1)]),
  );
}

export async function openAfterCrash({ directory, ringBytes, runs }) {
  const samples = [];
  for (let run = 0; run < runs; run++) {
    const script = `const { Store } = await import(${JSON.stringify(import.meta.resolve('#dist/index.js'))});
      const writer = Store.open(${JSON.stringify(directory)}, { size: ${ringBytes} }).writer('camera');
      const data = Buffer.alloc(65536, 1);
      for (let done = 0; done < ${run === 0 ? ringBytes : 0} + 30e6; done += data.length) writer.append(0n, data);
      process.kill(process.pid, 'SIGKILL');`;
    assert.equal(
      spawnSync(process.execPath, ['--input-type=module', '--eval', script]).signal,
      'SIGKILL',
    );
    evict(directory);
    let store;
    samples.push(1000 * (await seconds(() => (store = Store.open(directory)))));
    assert.ok(store.stream('camera').bytes > ringBytes / 2);
    store.close();
  }
  return { ms: samples };
}
