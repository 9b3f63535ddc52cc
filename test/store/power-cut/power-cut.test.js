import test from 'ava';
import { native } from '#dist/store/native.js';
import { newCounts, simulate } from './simulation.js';

const SEEDS = 300;

test.serial(
  'every stream comes back from a power cut as a prefix with all that was durable',
  (t) => {
    const counts = newCounts();
    for (let seed = 0; seed < SEEDS; seed++) simulate(seed, counts);
    for (const [name, count] of Object.entries(counts))
      t.true(count > 0, `the seeds include ${name}`);
  },
);

function firstFailure(omits) {
  for (let seed = 0; seed < 2 * SEEDS; seed++) simulate(seed, newCounts(), omits);
}

/** The flush or commit whose callers, innermost first, match a pattern. */
function calledBy(kind, pattern) {
  return (asked) =>
    asked === kind &&
    pattern.test(
      new Error().stack
        .split('\n')
        .slice(3)
        .map((line) => line.trim().split(' ')[1])
        .join(' '),
    );
}

for (const [what, omits] of Object.entries({
  "the flusher's flush": calledBy('flush', /Rounds\.run .*Flusher\.flush/),
  "the journal's flush": calledBy('flush', /^Rounds\.flush \S+ Control\.locked BlockEditor\.edit/),
  "recovery's flushes": calledBy('flush', /#sealOpenBlocks/),
  "the catalog's sync before a block is reused": calledBy('commit', /#fill/),
})) {
  test.serial(`the simulation catches a store without ${what}`, (t) => {
    t.throws(() => firstFailure(omits), {
      message: /^Seed \d+: .*(durable|missing|damaged|come back|rebuilding|not the frame)/,
    });
  });
}

test.serial('the simulation catches checksums that leave the generation out', (t) => {
  const real = { ...native };
  t.teardown(() => Object.assign(native, real));
  for (const name of ['bindAppend', 'loadEntries', 'loadPayloads']) {
    native[name] = (block, _generation, ...rest) => real[name](block, 0, ...rest);
  }
  // Eight bytes on their own are the generation and position that seed a checksum.
  native.crc32c = (bytes, before) =>
    real.crc32c(
      bytes.length === 8 && before === undefined ? Buffer.from(bytes).fill(0, 0, 4) : bytes,
      before,
    );
  t.throws(() => firstFailure(), { message: /^Seed \d+: .*(not the frame|never written)/ });
});
