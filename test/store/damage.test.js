import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { DIE, runScript } from '../support/child.js';
import { openInline } from '../support/inline.js';
import { checkedSeqs, payload, range, record } from '../support/payloads.js';
import { Random } from '../support/random.js';
import { BLOCK, openSteppedStore, SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

const LENGTH = 1000;
const FRAMES = 200;
/** Stream `a` fills blocks 1 to 4, with this many frames in each. */
const PER_BLOCK = 59;
const quiet = { onWarning: () => {} };

/** A closed store, and functions that spoil a fresh copy of it. */
function fixture(t) {
  const { store, directory } = openSteppedStore(t, { size: 8 * BLOCK });
  const writer = store.writer('a', { metadata: { codec: 'h264' } });
  record(writer, 0, PER_BLOCK, LENGTH);
  for (let seq = PER_BLOCK; seq < FRAMES; seq++) {
    record(writer, seq, 1, LENGTH);
    if (seq % 25 === 0) writer.flush();
  }
  store.policy({ stream: 'a' }, { maxBytes: '1GiB' });
  store.close();
  const [ringPath, catalogPath] = [join(directory, 'data.ring'), join(directory, 'catalog.db')];
  const files = { ring: fs.readFileSync(ringPath), catalog: fs.readFileSync(catalogPath) };
  function spoil(change) {
    const copy = { ring: Buffer.from(files.ring), catalog: Buffer.from(files.catalog) };
    change(copy);
    for (const name of fs.readdirSync(directory)) fs.rmSync(join(directory, name));
    fs.writeFileSync(ringPath, copy.ring);
    if (copy.catalog) fs.writeFileSync(catalogPath, copy.catalog);
  }
  return { directory, spoil, files };
}

/** Reads as a user would, resuming behind each piece of damage. Every frame is checked. */
function survivors(store) {
  const seqs = [];
  for (let afterSeq; ;) {
    try {
      for (const frame of store.read('a', { afterSeq })) seqs.push(...checkedSeqs([frame]));
      return seqs;
    } catch (error) {
      if (error.code !== 'DATA_LOSS' || !error.message.includes(`after_seq ${error.afterSeq}`))
        throw error;
      ({ afterSeq } = error);
    }
  }
}

function cursorSurvivors(store, forward) {
  const [cursor, frames] = [store.cursor('a'), []];
  for (;;) {
    try {
      if (!(forward ? cursor.next() : cursor.prev()))
        return checkedSeqs(forward ? frames : frames.reverse());
      frames.push({ seq: cursor.seq, time: cursor.time, data: cursor.read() });
    } catch (error) {
      if (error.code !== 'DATA_LOSS') throw error;
    }
  }
}

function withStore(directory, readOnly, use) {
  const store = readOnly
    ? Store.open(directory, { ...quiet, readOnly })
    : openInline(directory, quiet).store;
  try {
    return use(store);
  } finally {
    store.close();
  }
}

/** Checks every way in, before and after a repair. */
function expectSurvivors(t, directory, expected, label, metadata = { codec: 'h264' }) {
  t.not(Store.verify(directory).damage.length, 0, `verify notices ${label}`);
  withStore(directory, true, (store) => {
    t.deepEqual(survivors(store), expected, label);
    t.deepEqual(cursorSurvivors(store, true), expected, label);
    t.deepEqual(cursorSurvivors(store, false), expected, label);
    const cursor = store.cursor('a');
    t.true(
      expected.every((seq) => cursor.seek(seq) && cursor.seq === seq),
      label,
    );
  });
  t.not(Store.repair(directory).damage.length, 0, `repair notices ${label}`);
  t.like(Store.verify(directory), { frames: expected.length, damage: [] }, label);
  withStore(directory, false, (store) => {
    t.deepEqual(checkedSeqs(store.read('a')), expected, label);
    t.deepEqual(store.segments('a')[0].metadata, metadata, label);
    t.is(store.writer('a').append(0n, Buffer.of()), FRAMES, label);
  });
}

const allBut = (from, to = from + 1) => range(0, FRAMES).filter((seq) => seq < from || seq >= to);
const blockOf = (seq) => (1 + Math.floor(seq / PER_BLOCK)) * BLOCK;
const entryOf = (seq) => blockOf(seq) + BLOCK - 40 * (1 + (seq % PER_BLOCK));
const RECORD_BYTES = 2 * (16 + '{"codec":"h264"}'.length);
const payloadOf = (seq) => blockOf(seq) + 4096 + RECORD_BYTES + LENGTH * (seq % PER_BLOCK);

/** Each gives a byte to flip a bit in, and the frames that must survive it. */
const TARGETS = {
  'a file header': (random) => [random.pick([0, 2048]) + random.below(512), allBut(FRAMES)],
  "a block's label": (random, seq) => [blockOf(seq) + random.below(512), allBut(FRAMES)],
  'a checkpoint': (random, seq) => [blockOf(seq) + 512 + random.below(3072), allBut(FRAMES)],
  'a segment record': (random, seq) => [
    blockOf(seq) + 4096 + random.below(RECORD_BYTES),
    allBut(FRAMES),
  ],
  'an entry': (random, seq) => [entryOf(seq) + random.below(40), allBut(seq)],
  'a payload': (random, seq) => [payloadOf(seq) + random.below(LENGTH), allBut(seq)],
};

for (const [name, target] of Object.entries(TARGETS)) {
  test(`a flipped bit in ${name} costs no other frame, with the catalog or without`, (t) => {
    const { directory, spoil } = fixture(t);
    for (let seed = 0; seed < 24; seed++) {
      const random = new Random(seed);
      const [offset, expected] = target(random, [0, 58, 59, 199][seed % 8] ?? random.below(FRAMES));
      spoil((files) => {
        files.ring[offset] ^= 1 << random.below(8);
        if (seed % 3 === 2) files.catalog = undefined;
      });
      expectSurvivors(t, directory, expected, `byte ${offset}, seed ${seed}`);
    }
  });
}

test('a flipped bit in the catalog never changes what is read', (t) => {
  const { directory, spoil, files } = fixture(t);
  const used = range(0, files.catalog.length).filter((offset) => files.catalog[offset] !== 0);
  // The format version is left out: a catalog that claims to be newer is refused, not replaced.
  const offsets = used.filter((offset) => offset < 60 || offset > 63);
  for (let seed = 0; seed < 150; seed++) {
    const random = new Random(seed);
    const offset = random.pick(seed % 2 ? offsets : offsets.filter((at) => at > 4096));
    spoil(({ catalog }) => (catalog[offset] ^= 1 << random.below(8)));
    for (const readOnly of [true, false]) {
      withStore(directory, readOnly, (store) => {
        t.deepEqual(checkedSeqs(store.read('a')), range(0, FRAMES), `byte ${offset}`);
        t.true([null, 2 ** 30].includes(store.policy({ stream: 'a' }).maxBytes));
      });
    }
  }
});

test('a zeroed block costs its own frames, and becomes a listed gap', (t) => {
  const { directory, spoil } = fixture(t);
  spoil(({ ring }) => ring.fill(0, 2 * BLOCK, 3 * BLOCK));
  t.like(Store.verify(directory).damage.at(-1), {
    part: 'frames',
    block: 2,
    stream: 'a',
    fromSeq: 59,
    toSeq: 118,
  });
  expectSurvivors(t, directory, allBut(59, 118), 'a zeroed block');
  withStore(directory, true, (store) => {
    t.deepEqual(store.segments('a')[1].gap, { fromSeq: 59, toSeq: 118, reason: 'damaged' });
  });
});

test("a block's zeroed first pages cost the frames in them, and the metadata is marked as lost", (t) => {
  const { directory, spoil } = fixture(t);
  spoil(({ ring }) => ring.fill(0, BLOCK, BLOCK + 8192));
  expectSurvivors(t, directory, allBut(0, 5), 'zeroed pages', { 'flightrec:damaged': true });
});

test('a ring whose header is gone is refused until it is repaired', (t) => {
  const { directory, spoil } = fixture(t);
  for (const keepsCatalog of [true, false]) {
    spoil((files) => {
      files.ring.fill(0, 0, BLOCK);
      if (!keepsCatalog) files.catalog = undefined;
    });
    t.throws(() => Store.open(directory), { code: 'DATA_LOSS', message: /flightrec repair/ });
    t.like(Store.verify(directory).damage, [{ part: 'ring' }]);
    Store.repair(directory);
    t.like(Store.verify(directory), { frames: FRAMES, damage: [] });
  }
});

test('a truncated ring opens with the blocks that are whole, and reuses no seq', (t) => {
  const { directory, spoil } = fixture(t);
  for (const [length, kept] of [
    [3 * BLOCK + 5000, 118],
    [3 * BLOCK, 118],
    [BLOCK, 0],
    [3000, 0],
    [600, 0],
  ]) {
    spoil((files) => (files.ring = files.ring.subarray(0, length)));
    t.regex(Store.verify(directory).damage[0].message, /cut short/);
    for (const readOnly of [true, false]) {
      withStore(directory, readOnly, (store) =>
        t.deepEqual(checkedSeqs(store.read('a')), range(0, kept)),
      );
    }
    withStore(directory, false, (store) => {
      record(store.writer('a'), FRAMES, 100, LENGTH);
      t.deepEqual(store.segments('a').at(-1).gap, {
        fromSeq: kept,
        toSeq: FRAMES,
        reason: 'damaged',
      });
    });
  }
  spoil((files) => (files.ring = Buffer.of()));
  for (const readOnly of [true, false])
    t.throws(() => Store.open(directory, { readOnly }), { code: 'DATA_LOSS' });
});

test('a missing, empty, foreign or garbled catalog is rebuilt at open, with a warning', (t) => {
  const { directory, spoil } = fixture(t);
  const foreign = fixture(t).files.catalog;
  for (const catalog of [undefined, Buffer.of(), foreign, payload(1, 9000)]) {
    spoil((files) => (files.catalog = catalog));
    t.like(Store.verify(directory), { frames: FRAMES, damage: [{ part: 'catalog' }] });
    const { store, warnings } = openSteppedStore(t, { size: undefined }, directory);
    t.regex(warnings[0], /rebuilt from the ring.*holds and policies/);
    t.deepEqual(checkedSeqs(store.read('a')), range(0, FRAMES));
    store.close();
    t.deepEqual(Store.verify(directory).damage, []);
  }
});

test('a catalog that is older than its ring is noticed, and keeps its policies', (t) => {
  const { directory, files } = fixture(t);
  withStore(directory, false, (store) => record(store.writer('a'), FRAMES, 1000, LENGTH));
  const expected = withStore(directory, true, survivors);
  for (const name of ['catalog.db-wal', 'catalog.db-shm'])
    fs.rmSync(join(directory, name), { force: true });
  fs.writeFileSync(join(directory, 'catalog.db'), files.catalog);
  const { store, warnings } = openSteppedStore(t, { size: undefined }, directory);
  t.regex(warnings[0], /older than the ring/);
  t.deepEqual(checkedSeqs(store.read('a')), expected);
  t.is(store.policy({ stream: 'a' }).maxBytes, 2 ** 30);
});

test('repair of a sound store changes nothing, and keeps holds and policies', (t) => {
  const { directory } = fixture(t);
  const hold = withStore(directory, false, (store) => store.hold('a', { from: 1, to: 2 }));
  t.deepEqual(Store.repair(directory), { blocks: 4, frames: FRAMES, damage: [] });
  withStore(directory, true, (store) => {
    t.deepEqual([store.holds(), store.policy({ stream: 'a' }).maxBytes], [[hold], 2 ** 30]);
  });
});

test('after a crash, damage in a durable frame is not taken for the end of the stream', async (t) => {
  const directory = tempDirectory(t);
  const script = `const writer = Store.open(args[0], args[1]).writer('a', { metadata: { codec: 'h264' } });
    record(writer, 0, 30, ${LENGTH}); writer.flush(); record(writer, 30, 10, ${LENGTH}); ${DIE}`;
  await runScript(t, script, directory, SMALL).exited;
  const ring = fs.readFileSync(join(directory, 'data.ring'));
  ring[payloadOf(10)] ^= 1;
  fs.writeFileSync(join(directory, 'data.ring'), ring);
  t.deepEqual(withStore(directory, false, survivors), [...range(0, 10), ...range(11, 40)]);
});
