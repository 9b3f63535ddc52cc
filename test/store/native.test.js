import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import test from 'ava';
import fc from 'fast-check';
import { native } from '#dist/store/native.js';
import { PRELUDE, runScript } from '../support/child.js';
import { Random } from '../support/random.js';
import { openStore } from '../support/stores.js';

test('CRC-32C gives its published check value', (t) => {
  for (const crc of [native.crc32c, native.crc32cPortable])
    t.is(crc(Buffer.from('123456789')), 0xe3069283);
});

test('the hardware and portable checksums agree at any length, alignment and split', (t) => {
  const noise = new Random(1).fill(Buffer.alloc(6000));
  const property = fc.property(fc.nat(63), fc.nat(2500), fc.nat(2500), (start, head, tail) => {
    const first = native.crc32c(noise.subarray(start, start + head));
    const both = native.crc32c(noise.subarray(start + head, start + head + tail), first);
    return both === native.crc32cPortable(noise.subarray(start, start + head + tail));
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 2000 }));
});

test('a copy that reaches outside a buffer is refused', (t) => {
  const [block, out] = [new Uint8Array(8192), new Uint32Array(10)];
  const refused = { instanceOf: RangeError };
  t.throws(() => native.copy(block, 8190, out, 0, 3), refused);
  t.throws(() => native.copy(block, 0, out, 41, 1), refused);
  t.throws(() => native.loadEntries(block, 0, 204, 1, out), refused);
  t.throws(() => native.loadEntries(block, 0, 0, 2, out), refused);
  t.throws(() => native.append(native.bindAppend(block, 0, new Int32Array(1)), block), refused);
  t.throws(() => native.loadPayloads(block, 0, 0, out, Uint32Array.of(1), 1, block), refused);
});

test('a worker can end with a store open, which releases its lock', async (t) => {
  const { store, directory } = openStore(t);
  store.close();
  const script = `(async () => { ${PRELUDE}
    record(Store.open(${JSON.stringify(directory)}).writer('a'), 0, 100, 100); })()`;
  await once(new Worker(script, { eval: true, execArgv: [] }), 'exit');
  t.is(openStore(t, {}, directory).store.stream('a').frames, 100);
});

test('a process with a store left open exits by itself, and keeps what it wrote', async (t) => {
  const { store, directory } = openStore(t);
  store.close();
  const { exited } = runScript(
    t,
    "record(Store.open(args[0]).writer('a'), 0, 100, 100);",
    directory,
  );
  t.deepEqual(await exited, [0, null]);
  t.is(openStore(t, {}, directory).store.stream('a').frames, 100);
});
