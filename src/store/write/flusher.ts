/**
 * Decides what each flush round takes.
 *
 * Every round takes every full block, and a writer marks a block full before it opens the next.
 * So a stream's blocks become durable, and are sealed, in `seq` order.
 */
import { roundDown } from '../format/layout.js';
import { BlockIndex } from '../live/block-index.js';
import type { BlockRef } from '../live/block-ref.js';
import { Pace, Signal } from '../live/control.js';
import { Field, State } from '../live/live-table.js';
import { KiB } from '../units.js';
import type { RoundItem, Rounds } from './rounds.js';

/** Write-behind goes in steps of this, so that it never takes a page that is still being filled. */
const WRITE_BEHIND_STEP = 64 * KiB;

export class Flusher {
  /** For each open block, where the payloads that write-behind has dealt with end. */
  readonly #writtenBehind = new WeakMap<BlockRef, number>();

  constructor(
    private readonly rounds: Rounds,
    private readonly index = new BlockIndex(rounds.ring, rounds.live),
  ) {}

  /** Flushes the full blocks, and the open ones that asked for it or, if `all`, every open one. */
  flush(all: boolean): void {
    const { live } = this.rounds;
    live.control.locked(() => {
      const items = this.#due(all);
      if (items.length === 0) return;
      const slowed = items.filter((item) => this.#hasSlowed(item));
      this.rounds.run(items);
      const sealed = items.filter(({ seal }) => seal);
      for (const { block } of sealed) live.move(block.number, State.SEALED);
      if (sealed.length > 0) live.control.raise(Signal.KEEPER);
      for (const { block } of slowed) {
        live.set(block.number, Field.PACE, Pace.SLOW);
        if (this.rounds.ring.shrinkPages(block.number))
          live.set(block.number, Field.LARGE_PAGES, 0);
      }
    });
  }

  /**
   * Starts the finished payloads of open blocks on their way to the disk. Left to the next round,
   * those of many cameras would come as one burst that holds up every thread. Returns whether
   * there were any.
   */
  writeBehind(): boolean {
    const { ring, live } = this.rounds;
    let isBusy = false;
    this.index.refresh();
    for (const ref of this.index.unsealed) {
      // The first step shares its pages with the header, which each round writes anyway.
      const start = this.#writtenBehind.get(ref) ?? WRITE_BEHIND_STEP;
      const end = roundDown(ref.block.payloadsEnd(ref.count), WRITE_BEHIND_STEP);
      if (end <= start || live.get(ref.number, Field.LARGE_PAGES) === 1) continue;
      ring.writeBehind(ring.extent(ref.number, start, end));
      this.#writtenBehind.set(ref, end);
      isBusy = true;
    }
    return isBusy;
  }

  /** In `seq` order within each stream. */
  #due(all: boolean): RoundItem[] {
    const { live } = this.rounds;
    this.index.refresh();
    const items: (RoundItem & { firstSeq: number })[] = [];
    for (const ref of this.index.unsealed) {
      const { number, firstSeq } = ref;
      // The count is read last, so it covers every frame from before the request or the filling.
      const wanted = Atomics.exchange(live.words, live.wordOf(number, Field.FLUSH_WANTED), 0) === 1;
      const seal = live.state(number) === State.FULL;
      const count = live.get(number, Field.COUNT);
      if (seal || ((all || wanted) && count > live.get(number, Field.DURABLE))) {
        items.push({ block: ref.block, count, seal, firstSeq });
      }
    }
    return items.sort((a, b) => a.firstSeq - b.firstSeq);
  }

  /** Whether a block with large pages gained so little since its last flush that they cost dear. */
  #hasSlowed({ block, count, seal }: RoundItem): boolean {
    const { live } = this.rounds;
    const durable = live.get(block.number, Field.DURABLE);
    return (
      !seal &&
      durable > 0 &&
      live.get(block.number, Field.LARGE_PAGES) === 1 &&
      block.room(durable) - block.room(count) < block.size / 8
    );
  }
}
