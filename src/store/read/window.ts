import { Entries } from '../format/entries.js';
import type { BlockRef } from '../live/block-ref.js';

/** From this size on, asking for a range beats faulting its pages in one by one. */
const PREFETCH_BYTES = 32 * 1024;

/** Checked entries of a block that may be recycled or edited while it is read. */
export class Window extends Entries {
  ref: BlockRef | undefined;
  #revision = 0;
  #edits = 0;

  /** False if the block is gone. */
  open(ref: BlockRef, first: number, count: number): boolean {
    this.#revision = ref.revision;
    this.#edits = ref.edits;
    this.load(ref.block, ref.generation, first, count);
    this.ref = ref.isAlive() ? ref : undefined;
    return this.ref !== undefined;
  }

  /** False once the block has changed state or been edited, so the rows may be out of date. */
  isFresh(): boolean {
    return this.ref?.revision === this.#revision;
  }

  /** Whether a failed checksum means damage, and not that the block changed under the reader. */
  wasUndisturbed(): boolean {
    return this.ref?.waitForEdit() === this.#edits && this.ref.isAlive();
  }

  /** As `copyPayloads`, but nothing counts as good if the block is gone by the end of the copy. */
  copy(count: number, out: Uint8Array): number {
    const { ref, rows } = this;
    if (!ref) return 0;
    const low = Math.min(rows[0], rows[count - 1]);
    const high = Math.max(rows[0], rows[count - 1]);
    const [start, end] = [this.offset(low), this.offset(high) + this.length(high)];
    if (end - start >= PREFETCH_BYTES) ref.prefetch(start, end);
    const good = this.copyPayloads(count, out);
    return ref.isAlive() ? good : 0;
  }

  /** Visits each of a block's entries `start <= index < end`. False if the block went meanwhile. */
  scan(ref: BlockRef, start: number, end: number, visit: (row: number) => void): boolean {
    const { block } = ref;
    if (end - start > this.capacity)
      ref.prefetch(block.entriesStart(end), block.entriesStart(start));
    for (let first = start; first < end; first += this.capacity) {
      if (!this.open(ref, first, Math.min(this.capacity, end - first))) return false;
      for (let row = 0; row < this.count; row++) visit(row);
    }
    return true;
  }
}
