import { FIRST_DATA_BLOCK } from '../format/layout.js';
import type { Ring } from '../ring.js';
import { BlockRef } from './block-ref.js';
import { Word } from './control.js';
import { Field, GROUP_BLOCKS, type LiveTable, State } from './live-table.js';
import { StreamBlocks } from './stream-blocks.js';

/** One thread's picture of the live table, arranged by stream. It changes only in `refresh`. */
export class BlockIndex {
  readonly streams = new Map<number, StreamBlocks>();
  readonly unsealed = new Set<BlockRef>();
  readonly #refs = new Map<number, BlockRef>();
  #version: number | undefined;
  readonly #groupRevisions: number[] = [];
  readonly #revisions: Int32Array[] = [];

  constructor(
    readonly ring: Ring,
    readonly live: LiveTable,
  ) {}

  get usedBlocks(): number {
    return this.#refs.size;
  }

  ref(block: number): BlockRef | undefined {
    return this.#refs.get(block);
  }

  stream(id: number): StreamBlocks {
    let stream = this.streams.get(id);
    if (!stream) this.streams.set(id, (stream = new StreamBlocks(id)));
    return stream;
  }

  /**
   * Catches up, at the cost of one load when nothing changed. It ends on a pass during which the
   * version stood still, so whatever it shows, it also shows every change that came before.
   */
  refresh(): void {
    for (let version; (version = this.live.control.load(Word.VERSION)) !== this.#version;) {
      this.#version = version;
      const blockCount = this.live.blockCount;
      for (let group = 0; group * GROUP_BLOCKS < blockCount; group++) {
        const revision = this.live.groupRevision(group);
        if (revision === this.#groupRevisions[group]) continue;
        this.#groupRevisions[group] = revision;
        this.#refreshGroup(group);
      }
    }
  }

  /** The least `seq` of the stream that is written but not durable, or Infinity. */
  firstUndurable(stream: StreamBlocks): number {
    let first = Infinity;
    for (let at = stream.refs.length - 1; at >= 0 && !stream.refs[at].sealed; at--) {
      const ref = stream.refs[at];
      const { count } = ref;
      const durable = this.live.get(ref.number, Field.DURABLE);
      // Only a block that was flushed whole is ever recycled.
      if (durable < count && ref.isAlive()) first = ref.firstSeq + durable;
    }
    return first;
  }

  #refreshGroup(group: number): void {
    const revisions = (this.#revisions[group] ??= new Int32Array(GROUP_BLOCKS));
    const start = group * GROUP_BLOCKS;
    const end = Math.min(start + GROUP_BLOCKS, this.live.blockCount);
    for (let block = Math.max(start, FIRST_DATA_BLOCK); block < end; block++) {
      const revision = this.live.get(block, Field.REVISION);
      if (revision === revisions[block - start]) continue;
      revisions[block - start] = revision;
      this.#refreshBlock(block);
    }
  }

  #refreshBlock(block: number): void {
    const { live } = this;
    const generation = live.generation(block);
    const state = live.state(block);
    let ref = this.#refs.get(block);
    if (ref && (state < State.OPEN || ref.generation !== generation)) {
      this.#remove(ref);
      ref = undefined;
    }
    if (state < State.OPEN) return;
    const sealed = state === State.SEALED ? live.summary(block) : undefined;
    const stream = live.get(block, Field.STREAM);
    const seen =
      ref ?? new BlockRef(this.ring, live, block, generation, stream, live.firstSeq(block));
    // If the block moved on while its fields were read, its revision brings it back here.
    if (!seen.isAlive()) return;
    seen.sealed = sealed;
    if (sealed) this.unsealed.delete(seen);
    else this.unsealed.add(seen);
    this.#refs.set(block, seen);
    if (ref) this.stream(stream).changed();
    else this.stream(stream).add(seen);
  }

  #remove(ref: BlockRef): void {
    this.#refs.delete(ref.number);
    this.unsealed.delete(ref);
    this.stream(ref.streamId).remove(ref);
  }
}
