import type { TimeRange } from '../time.js';
import type { BlockRef } from './block-ref.js';

/** The least index below `length` at which `test` holds, given that it holds from there on. */
export function firstIndex(length: number, test: (index: number) => boolean): number {
  let low = 0;
  for (let high = length; low < high;) {
    const middle = (low + high) >>> 1;
    if (test(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** One stream's blocks in `seq` order, and the ways to search them. */
export class StreamBlocks {
  readonly refs: BlockRef[] = [];
  #runs: BlockRef[][] | undefined;

  constructor(readonly id: number) {}

  add(ref: BlockRef): void {
    this.refs.splice(this.#indexAfter(ref.firstSeq), 0, ref);
    this.changed();
  }

  remove(ref: BlockRef): void {
    this.refs.splice(this.refs.lastIndexOf(ref, this.#indexAfter(ref.firstSeq)), 1);
    this.changed();
  }

  changed(): void {
    this.#runs = undefined;
  }

  /** The block that holds `seq`, or else the nearest one in the given direction. */
  find(seq: number, forward: boolean): BlockRef | undefined {
    const after = this.#indexAfter(seq);
    const before = after > 0 ? this.refs[after - 1] : undefined;
    return !forward || (before && seq < before.endSeq) ? before : this.refs.at(after);
  }

  /**
   * The blocks, cut into runs within which times do not fall from one block to the next, so that
   * each run can be searched by halving. A steady clock makes one run and each step back adds one.
   * A block that is not sealed is a run of its own; sealed ones with no frames are left out.
   */
  get runs(): BlockRef[][] {
    if (this.#runs) return this.#runs;
    const runs: BlockRef[][] = [];
    for (const ref of this.refs) {
      if (ref.sealed?.frames === 0) continue;
      const run = runs.at(-1);
      const last = run?.at(-1)?.sealed;
      if (run && last && ref.sealed && last.maxTime <= ref.sealed.minTime) run.push(ref);
      else runs.push([ref]);
    }
    return (this.#runs = runs);
  }

  /** The blocks whose times reach into a range, in `seq` order or against it. */
  *overlapping({ from, to }: TimeRange, forward = true): Generator<BlockRef, void> {
    if (from >= to) return;
    for (const run of forward ? this.runs : this.runs.toReversed()) {
      const start = firstIndex(run.length, (index) => run[index].tally.maxTime >= from);
      const end = firstIndex(run.length, (index) => run[index].tally.minTime >= to);
      for (let step = 0; step < end - start; step++) {
        const ref = run[forward ? start + step : end - 1 - step];
        if (ref.tally.frames > 0) yield ref;
      }
    }
  }

  #indexAfter(seq: number): number {
    return firstIndex(this.refs.length, (index) => this.refs[index].firstSeq > seq);
  }
}
