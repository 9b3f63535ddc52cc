/** The store against a plain array, over random sequences of everything it can do. */
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import fc from 'fast-check';
import { Store } from '#dist/store/store.js';
import { openInline } from '../support/inline.js';
import { payload } from '../support/payloads.js';
import { BLOCK } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

const OPTIONS = { size: 16 * BLOCK, blockSize: BLOCK };
const [MIN, MAX] = [-(2n ** 63n), 2n ** 63n - 1n];
const clamp = (time) => (time < MIN ? MIN : time > MAX ? MAX : time);
const plain = ({ seq, time, flags, aux }) => ({ seq, time, flags, aux });

const stream = fc.constantFrom(0, 0, 1);
const special = fc.constantFrom(
  0n,
  -1n,
  -1000n,
  2n ** 53n,
  2n ** 53n + 1n,
  2n ** 32n - 2n,
  MIN,
  MAX,
);
const frame = fc.record({
  step: fc.oneof(
    { weight: 30, arbitrary: fc.constantFrom(0n, 1n, 1n, 2n, 10n) },
    fc.constantFrom(-1n, -25n),
  ),
  length: fc.oneof(
    { weight: 20, arbitrary: fc.constantFrom(0, 1, 64, 3000, 9000) },
    fc.constant('largest'),
  ),
  flags: fc.constantFrom(0, 0, 0, 1, 0xffff_fffe, 0xffff_ffff),
  aux: fc.constantFrom(0n, -7n, MIN, MAX),
});
/** A time near that of a stored frame, or a special one. */
const time = fc.oneof(
  { weight: 6, arbitrary: fc.tuple(fc.nat(), fc.constantFrom(-1n, 0n, 0n, 1n)) },
  special,
);
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const operation = (weight, name, fields) => ({
  weight,
  arbitrary: fc.record({ name: fc.constant(name), stream, ...fields }),
});
const operations = fc.array(
  fc.oneof(
    operation(10, 'append', {
      frames: fc.array(frame, { maxLength: 60, size: 'max' }),
      asBatch: fc.boolean(),
    }),
    operation(1, 'setClock', { to: special }),
    operation(2, 'reconnect', {}),
    operation(1, 'reopen', {}),
    operation(2, 'settle', {}),
    operation(2, 'delete', { a: time, b: time }),
    operation(6, 'seek', {
      how: fc.constantFrom('seek', 'seekBefore', 'seekKeyframe', 'first', 'last', 'keyframeHere'),
      at: time,
    }),
    operation(6, 'step', {
      forward: fc.boolean(),
      count: fc.constantFrom(1, 3, 40, 400),
      borrow: fc.boolean(),
    }),
    operation(4, 'read', {
      a: maybe(time),
      b: maybe(time),
      afterSeq: maybe(fc.nat()),
      limit: maybe(fc.nat(30)),
      reverse: fc.boolean(),
      keyframe: fc.boolean(),
    }),
    operation(2, 'list', { a: maybe(time), b: maybe(time) }),
  ),
  { minLength: 20, maxLength: 90, size: 'max' },
);

/** The best of `frames` by time, and among equals by the least `seq` or the greatest. */
function nearest(frames, at, forward) {
  const candidates = frames.filter((f) => (forward ? f.time >= at : f.time <= at));
  return candidates.reduce(
    (best, f) => ((forward ? f.time < best.time : f.time >= best.time) ? f : best),
    candidates[0],
  );
}

class Harness {
  streams = ['a', 'b'].map((name) => ({ name, frames: [], nextSeq: 0, clock: 0n }));
  wraps = 0;

  constructor(open) {
    this.open = open;
    Object.assign(this, open());
  }

  run({ name, stream, ...fields }) {
    const model = this.streams[stream];
    if (model.nextSeq === 0 && !['append', 'setClock'].includes(name)) return;
    this[name](model, fields);
    this.#followRecycling();
  }

  /** The store chooses when to recycle. The model only demands that it takes oldest frames. */
  #followRecycling() {
    this.quiesce?.(this);
    const { streams, usedBlocks, recycledBlocks } = this.store.stats();
    for (const { name, firstSeq } of streams) {
      const model = this.streams.find((each) => each.name === name);
      if (!(model.frames[0]?.seq < firstSeq)) continue;
      assert.ok(recycledBlocks > 0 && usedBlocks >= 9, 'frames went before the ring was full');
      model.frames = model.frames.filter(({ seq }) => seq >= firstSeq);
      this.wraps++;
    }
  }

  #time({ frames }, choice) {
    if (typeof choice !== 'object') return choice;
    return clamp((frames[choice[0] % frames.length]?.time ?? 0n) + choice[1]);
  }

  #range(model, { a, b }) {
    const [from, to] = [this.#time(model, a), this.#time(model, b)];
    return from > to ? { from: to, to: from } : { from, to };
  }

  #within({ frames }, { from = MIN, to = MAX + 1n }) {
    return frames.filter((f) => f.time >= from && f.time < to);
  }

  append(model, { frames, asBatch }) {
    if (!model.writer) {
      model.segment = model.nextSeq;
      model.writer = this.store.writer(model.name, { metadata: { first: model.segment } });
    }
    const added = frames.map(({ step, length, flags, aux }, index) => {
      const seq = model.nextSeq + index;
      const data = payload(seq, length === 'largest' ? model.writer.maxFrameBytes : length);
      return {
        seq,
        time: (model.clock = clamp(model.clock + step)),
        data,
        flags,
        aux,
        segment: model.segment,
      };
    });
    const column = (key) => added.map((f) => f[key]);
    if (asBatch) {
      const columns = {
        time: column('time'),
        data: column('data'),
        flags: column('flags'),
        aux: column('aux'),
      };
      assert.equal(model.writer.appendBatch(columns), model.nextSeq);
    } else {
      for (const f of added)
        assert.equal(model.writer.append(f.time, f.data, f.flags, f.aux), f.seq);
    }
    model.frames.push(...added);
    model.nextSeq += added.length;
  }

  setClock(model, { to }) {
    model.clock = to;
  }

  reconnect(model) {
    model.writer?.close();
    model.writer = undefined;
  }

  reopen() {
    for (const model of this.streams) this.reconnect(model);
    this.#followRecycling();
    this.store.close();
    for (const model of this.streams) model.cursor = undefined;
    Object.assign(this, this.open());
  }

  settle() {
    this.background?.settle();
  }

  delete(model, bounds) {
    const range = this.#range(model, bounds);
    const doomed = this.#within(model, range);
    assert.equal(this.store.delete(model.name, range), doomed.length);
    model.frames = model.frames.filter((f) => !doomed.includes(f));
  }

  #expect(model, isOnFrame, expected, borrow) {
    const { cursor } = model;
    assert.equal(isOnFrame, expected !== undefined);
    if (!expected) return;
    assert.deepEqual(plain(cursor), plain(expected));
    assert.ok(expected.data.equals(borrow ? cursor.borrow() : cursor.read()));
    assert.equal(cursor.metadata.first, expected.segment);
    [model.behind, model.ahead] = [expected.seq - 1, expected.seq + 1];
  }

  seek(model, { how, at }) {
    const { frames } = model;
    const keys = frames.filter((f) => f.flags & 1);
    const target = this.#time(model, at);
    const here = model.cursor ? model.ahead : Infinity;
    const cursor = (model.cursor ??= this.store.cursor(model.name));
    const expected = {
      seek: nearest(frames, target, true),
      seekBefore: nearest(frames, target, false),
      seekKeyframe: nearest(keys, target, false),
      keyframeHere: keys.findLast((f) => f.seq < here),
      first: frames.at(0),
      last: frames.at(-1),
    }[how];
    this.#expect(
      model,
      how === 'keyframeHere' ? cursor.seekKeyframe() : cursor[how](target),
      expected,
    );
    if (expected) return;
    model.ahead = how === 'seek' ? model.nextSeq : 0;
    model.behind = model.ahead - 1;
    // With no frame at all, there is no telling one end of a stream from the other.
    if (frames.length === 0) model.cursor = undefined;
  }

  step(model, { forward, count, borrow }) {
    if (!model.cursor) this.seek(model, { how: forward ? 'first' : 'last' });
    for (; count > 0 && model.cursor; count--) {
      const start = forward ? model.ahead : model.behind;
      const wasOnFrame = model.ahead - model.behind === 2;
      const expected = forward
        ? model.frames.find((f) => f.seq >= start)
        : model.frames.findLast((f) => f.seq <= start);
      this.#expect(model, forward ? model.cursor.next() : model.cursor.prev(), expected, borrow);
      if (!expected) {
        model.ahead = forward ? start : start + 1;
        model.behind = model.ahead - 1;
        return;
      }
      if (!wasOnFrame) continue;
      const skipped = forward ? [start, expected.seq] : [expected.seq + 1, start + 1];
      const { gap } = model.cursor;
      assert.deepEqual(
        gap && [gap.fromSeq, gap.toSeq],
        expected.seq === start ? undefined : skipped,
      );
    }
  }

  read(model, { limit, reverse, keyframe, ...choice }) {
    const range = this.#range(model, choice);
    const afterSeq = choice.afterSeq && choice.afterSeq % model.nextSeq;
    const key = keyframe
      ? nearest(
          model.frames.filter((f) => f.flags & 1),
          range.from ?? MIN,
          false,
        )
      : undefined;
    let expected = this.#within(model, { ...range, from: key?.time ?? range.from });
    expected = expected.filter(({ seq }) => seq > (afterSeq ?? -1) && seq >= (key?.seq ?? 0));
    expected = (reverse ? expected.toReversed() : expected).slice(0, limit);
    const frames = [
      ...this.store.read(model.name, { ...range, afterSeq, limit, reverse, keyframe }),
    ];
    assert.deepEqual(frames.map(plain), expected.map(plain));
    const isUnfiltered = range.from === undefined && range.to === undefined;
    frames.forEach(({ data, metadata, gap, seq }, index) => {
      const [wanted, before] = [expected[index], expected[index - 1]];
      assert.ok(wanted.data.equals(data));
      assert.deepEqual(
        metadata,
        wanted.segment === before?.segment ? undefined : { first: wanted.segment },
      );
      if (!before || !isUnfiltered) return;
      const skipped = [Math.min(seq, before.seq) + 1, Math.max(seq, before.seq)];
      assert.deepEqual(
        gap && [gap.fromSeq, gap.toSeq],
        skipped[0] === skipped[1] ? undefined : skipped,
      );
    });
  }

  list(model, bounds) {
    const total = (frames) => ({
      frames: frames.length,
      bytes: frames.reduce((sum, f) => sum + f.data.length, 0),
      firstSeq: frames[0]?.seq ?? model.nextSeq,
      minTime: nearest(frames, MIN, true)?.time ?? null,
      maxTime: nearest(frames, MAX, false)?.time ?? null,
    });
    const info = this.store.stream(model.name);
    assert.deepEqual(info, { ...info, ...total(model.frames), nextSeq: model.nextSeq });

    const runs = [];
    model.frames.forEach((f, index) => {
      const before = model.frames[index - 1];
      if (before?.segment === f.segment && before.seq === f.seq - 1) runs.at(-1).push(f);
      else runs.push([f]);
    });
    const range = this.#range(model, bounds);
    const expected = runs
      .map((frames) => this.#within({ frames }, range))
      .filter((run) => run.length > 0);
    const spans = this.store.segments(model.name, range);
    assert.equal(spans.length, expected.length);
    expected.forEach((run, index) => {
      const [{ segment }] = run;
      const span = {
        ...total(run),
        segment,
        metadata: { first: segment },
        lastSeq: run.at(-1).seq,
      };
      assert.deepEqual(spans[index], { ...spans[index], ...span });
    });
  }
}

function checkAgainstModel(t, numRuns, open) {
  const directory = join(tempDirectory(t), 'store');
  let wraps = 0;
  const property = fc.property(operations, (steps) => {
    const harness = new Harness(() => open(directory));
    try {
      for (const step of steps) harness.run(step);
      harness.reopen();
      for (const stream of [0, 1]) harness.run({ name: 'read', stream });
      assert.deepEqual(Store.verify(directory).damage, []);
      wraps += harness.wraps;
    } finally {
      harness.store.close();
      rmSync(directory, { recursive: true });
    }
  });
  const { failed, errorInstance, counterexamplePath } = fc.check(property, {
    seed: 1,
    numRuns,
    endOnFailure: true,
  });
  t.false(failed, `Run ${counterexamplePath}: ${errorInstance?.stack}`);
  t.true(wraps > numRuns, 'the runs wrap the ring');
}

test.serial('a store behaves like an array', (t) => {
  checkAgainstModel(t, 200, (directory) => openInline(directory, OPTIONS));
});

test.serial('a store behaves like an array with its keeper and flusher on threads', (t) => {
  checkAgainstModel(t, 8, (directory) => ({
    // Below 16 blocks there is one pool, whose demand cannot change while the test looks away.
    store: Store.open(directory, { ...OPTIONS, size: 15 * BLOCK }),
    // Setting a policy has the keeper top its pools up, after which it recycles nothing more.
    quiesce: ({ store, streams }) => {
      for (const { writer } of streams) writer?.flush();
      store.policy({}, { maxAge: null });
    },
  }));
});
