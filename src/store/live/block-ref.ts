import type { Block } from '../format/block.js';
import { EMPTY_TALLY, extendTally, type Summary, type Tally } from '../format/summary.js';
import type { Ring } from '../ring.js';
import { Field, type LiveTable } from './live-table.js';

/** An edit is one copy in memory. One that lasts this long was cut off with its process. */
const EDIT_PATIENCE_MS = 1000;

/** One life of one block, as one thread knows it. The block may be recycled at any moment. */
export class BlockRef {
  /** As of the index's last refresh: the summary of a sealed block, and undefined otherwise. */
  sealed: Summary | undefined;
  #block: Block | undefined;
  #tally: Tally = EMPTY_TALLY;
  #talliedEdits = 0;
  #count = 0;
  /** The place of the block's fields in the live table's words. */
  readonly #fields: number;

  constructor(
    private readonly ring: Ring,
    private readonly live: LiveTable,
    readonly number: number,
    readonly generation: number,
    readonly streamId: number,
    readonly firstSeq: number,
  ) {
    this.#fields = live.wordOf(number, Field.REVISION);
  }

  get block(): Block {
    return (this.#block ??= this.ring.block(this.number));
  }

  /** True means that all that was read from the block before this call was from this life. */
  isAlive(): boolean {
    return Atomics.load(this.live.words, this.#fields + Field.TAG) === (this.generation | 0);
  }

  /** Changes when the block changes state, or is edited. */
  get revision(): number {
    return Atomics.load(this.live.words, this.#fields + Field.REVISION);
  }

  get edits(): number {
    return Atomics.load(this.live.words, this.#fields + Field.EDITS);
  }

  /** Lets an edit that is under way end, and returns `edits`. */
  waitForEdit(): number {
    const deadline = Date.now() + EDIT_PATIENCE_MS;
    while (this.edits % 2 !== 0 && Date.now() < deadline);
    return this.edits;
  }

  /** The published entries, or the last number seen if the block is gone. */
  get count(): number {
    if (this.sealed) return this.sealed.count;
    const count = Atomics.load(this.live.words, this.#fields + Field.COUNT);
    if (this.isAlive()) this.#count = count;
    return this.#count;
  }

  get endSeq(): number {
    return this.firstSeq + this.count;
  }

  /** Up to date. For an open block it costs a look at the entries added since the last call. */
  get tally(): Tally {
    if (this.sealed) return this.sealed;
    const { edits, count } = this;
    const known = edits === this.#talliedEdits ? this.#tally : EMPTY_TALLY;
    const tally = known.count === count ? known : extendTally(this.block, known, count);
    if (this.isAlive()) [this.#tally, this.#talliedEdits] = [tally, edits];
    return this.#tally;
  }

  /** Starts reading part of the block from disk. */
  prefetch(start?: number, end?: number): void {
    this.ring.prefetch(this.ring.extent(this.number, start, end));
  }
}
