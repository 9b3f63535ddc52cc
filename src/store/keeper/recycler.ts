import { BLOCK_HEADER_BYTES } from '../format/layout.js';
import type { BlockRef } from '../live/block-ref.js';
import { Count } from '../live/control.js';
import type { StreamBlocks } from '../live/stream-blocks.js';
import type { Holds } from './holds.js';
import type { Leases } from './leases.js';
import type { Ledger } from './ledger.js';
import type { Policies } from './policies.js';
import type { Space } from './space.js';

/**
 * Chooses the blocks that give way. Age is the flush round that last added to a block, so the
 * times in frames play no part. Each stream loses its oldest block first, held ones aside.
 * A table's blocks never give way.
 */
export class Recycler {
  constructor(
    private readonly ledger: Ledger,
    private readonly leases: Leases,
    private readonly policies: Policies,
    private readonly holds: Holds,
    private readonly space: Space,
  ) {}

  /** Up to `count` blocks, all sealed. `minBytes` gives way only if `isDesperate`. */
  choose(count: number, isDesperate: boolean): BlockRef[] {
    const { index, tableStreamIds } = this.ledger;
    this.holds.update();
    const chosen = new Set<BlockRef>();
    const roundOf = (ref: BlockRef): number =>
      (ref.sealed ?? index.live.summary(ref.number)).writtenRound;
    while (chosen.size < count) {
      let oldest: BlockRef | undefined;
      for (const stream of index.streams.values()) {
        if (tableStreamIds.has(stream.id)) continue;
        const keep =
          isDesperate || this.policies.isEmpty ? 0 : this.policies.quota(stream.id).minBlocks;
        const ref = this.#oldest(stream, chosen, keep);
        if (
          ref &&
          (!oldest || (roundOf(ref) - roundOf(oldest) || ref.generation - oldest.generation) < 0)
        ) {
          oldest = ref;
        }
      }
      if (!oldest) break;
      chosen.add(oldest);
    }
    const parked = [...chosen].filter((ref) => !ref.sealed);
    if (parked.length > 0) this.leases.seal(parked);
    return [...chosen];
  }

  /** Frees the oldest blocks of each stream that is over its `maxBytes`. */
  enforceMaxBytes(): void {
    if (this.policies.isEmpty) return;
    const { index } = this.ledger;
    const isOver = ({ id, refs }: StreamBlocks): boolean =>
      refs.length > 0 && refs.length > this.policies.quota(id).maxBlocks;
    const over = [...index.streams.values()].filter(isOver);
    if (over.length > 0) this.holds.update();
    const drop = over.flatMap(({ id, refs }) =>
      refs
        .filter((ref) => !this.holds.blocks.has(ref))
        .slice(0, -this.policies.quota(id).maxBlocks)
        .filter((ref) => ref.sealed),
    );
    if (drop.length === 0) return;
    this.ledger.commit({ drop });
    index.live.control.counts[Count.RECYCLED] += drop.length;
    for (const { block } of drop) {
      // Without its header, a rebuilt catalog does not take the block back in.
      block.bytes.fill(0, 0, BLOCK_HEADER_BYTES);
      this.space.give(block.number);
    }
  }

  /** The stream's oldest block that can go, if `keep` finished blocks would stay behind it. */
  #oldest({ refs }: StreamBlocks, chosen: Set<BlockRef>, keep: number): BlockRef | undefined {
    let oldest: BlockRef | undefined;
    let kept = 0;
    for (const ref of refs) {
      if (chosen.has(ref) || this.holds.blocks.has(ref)) continue;
      if (oldest) kept += ref.sealed && ref !== refs.at(-1) ? 1 : 0;
      else if (ref.sealed || this.leases.isParked(ref)) oldest = ref;
      else return undefined;
      if (kept >= keep) return oldest;
    }
    return undefined;
  }
}
