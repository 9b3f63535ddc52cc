import assert from 'node:assert/strict';
import { payload } from '../../support/payloads.js';

/** All that was written to one stream and promised about it, to judge a recovery by. */
export class History {
  /** By `seq`. `fate` is `kept`, `gone` (it must not come back) or `either`. */
  frames = [];
  /** The frames below this were reported durable. */
  durable = 0;
  #recycled = 0;

  constructor(name) {
    this.name = name;
  }

  /** Frames in blocks that recycling had taken, or had begun to, need not survive. */
  noteRecycling(refs, openBlocks) {
    const isTaken = (ref) =>
      openBlocks.some((row) => row.block === ref.number && row.generation !== ref.generation);
    const first = refs.find((ref) => !isTaken(ref))?.firstSeq ?? this.frames.length;
    for (; this.#recycled < first; this.#recycled++) {
      const frame = this.frames[this.#recycled];
      if (frame.fate === 'kept') frame.fate = 'either';
    }
  }

  /** Checks what a store holds against the history, and returns the number of frames it holds. */
  check(store) {
    const info = store.streams().find(({ name }) => name === this.name);
    const nextSeq = info?.nextSeq ?? 0;
    assert.ok(
      nextSeq >= this.durable,
      `${this.name}: ends at ${nextSeq}, but ${this.durable} were durable`,
    );
    assert.ok(nextSeq <= this.frames.length, `${this.name}: has frames that were never written`);
    const found = new Set();
    let metadata;
    for (const frame of info ? store.read(this.name) : []) {
      const { id, length, time, segment, fate } = this.frames[frame.seq];
      metadata = frame.metadata ?? metadata;
      const isSame =
        frame.time === time &&
        frame.aux === BigInt(id) &&
        frame.flags === id % 4 &&
        metadata.segment === segment &&
        payload(id, length).equals(frame.data);
      assert.ok(isSame, `${this.name}: seq ${frame.seq} is not the frame that was written there`);
      assert.ok(fate !== 'gone', `${this.name}: seq ${frame.seq} has come back`);
      found.add(frame.seq);
    }
    const lost = this.frames.findIndex(
      ({ fate }, seq) => seq < nextSeq && fate === 'kept' && !found.has(seq),
    );
    assert.ok(lost < 0, `${this.name}: seq ${lost} is missing from the prefix`);
    return { nextSeq, found };
  }

  /** What a finished recovery has shown is durable, and what it left out is gone for good. */
  adopt({ nextSeq, found }) {
    this.frames.length = this.durable = nextSeq;
    this.#recycled = 0;
    this.frames.forEach((frame, seq) => (frame.fate = found.has(seq) ? 'kept' : 'gone'));
  }
}
