import { FlightrecError } from '../error.js';
import { Count, Notice, Pace, POOL_SLOTS, Signal, Word } from '../live/control.js';
import { Field, State } from '../live/live-table.js';
import { formatSize, MiB } from '../units.js';
import type { Leases } from './leases.js';
import type { Ledger } from './ledger.js';
import type { Recycler } from './recycler.js';
import type { Space } from './space.js';

const PACES = [Pace.FAST, Pace.SLOW];
/** Enough to cover a commit and a stall of the keeper, at the speed of a fast disk. */
const FAST_POOL_BYTES = 32 * MiB;
/** Writers wait when this much lies in full blocks that the disk has yet to take. */
const BACKLOG_BYTES = 64 * MiB;
/** One turn prepares no more than this, so that requests to the keeper are not kept waiting. */
const TURN_BYTES = 32 * MiB;

/** Keeps blocks ready ahead of the writers, so that changing blocks is no more than taking one. */
export class Pools {
  /** For each pace, the last of the writers' asks that has been dealt with. */
  readonly #answered = [0, 0];

  constructor(
    private readonly ledger: Ledger,
    private readonly leases: Leases,
    private readonly space: Space,
    private readonly recycler: Recycler | undefined,
  ) {}

  /** Returns true if it has more to do at once. */
  topUp(): boolean {
    const { live, ring } = this.ledger.index;
    const { control } = live;
    const asks = [control.load(Word.ASKED), control.load(Word.ASKED + 1)];
    this.ledger.index.refresh();
    const { targets, backlogBytes } = this.#survey();
    if (backlogBytes > Math.max(BACKLOG_BYTES, 2 * ring.blockSize)) return false;
    let hasMore = false;
    for (const pace of PACES) {
      const isAsked = asks[pace] !== this.#answered[pace];
      const length = control.poolLength(pace);
      const missing = Math.max(targets[pace], isAsked ? 1 : 0) - length;
      // Fast blocks are made several at a time, so that they share a commit.
      const isDue = missing > 0 && (pace === Pace.SLOW || missing >= length);
      const count = isDue ? Math.min(missing, Math.ceil(TURN_BYTES / ring.blockSize)) : 0;
      const made =
        count > 0 ? this.#fill(pace, count, targets[1 - pace], isAsked && length === 0) : 0;
      if (made > 0) hasMore ||= made === count && count < missing;
      else if (isAsked && control.poolLength(pace) === 0) {
        if (count === 0) hasMore = true;
        if (count === 0 || this.#willFreeUp()) continue;
        this.refuse(this.#fullError(), pace, asks[pace]);
      }
      this.#answered[pace] = asks[pace];
    }
    return hasMore;
  }

  /** Fails the writers that are waiting for a block of this pace, up to this ask. */
  refuse(error: FlightrecError, pace: Pace, ask: number): void {
    const { control } = this.ledger.index.live;
    if (control.load(Word.REFUSED + pace) === ask) return;
    control.post(Notice.REFUSAL, error);
    control.store(Word.REFUSED + pace, ask);
    control.raise(Signal.POOL);
  }

  /** A ready block is history given up early, so pools follow demand and have a ceiling. */
  #survey(): { targets: number[]; backlogBytes: number } {
    const { live, ring, unsealed } = this.ledger.index;
    const writers = this.leases.streamIds.size;
    // A settled writer is a slow one that will need no block soon.
    let [fast, settled, backlogBytes] = [0, 0, 0];
    for (const { number, count } of unsealed) {
      if (live.state(number) !== State.FULL) continue;
      backlogBytes += ring.blockSize * (1 - live.get(number, Field.DURABLE) / Math.max(count, 1));
    }
    for (const id of this.leases.streamIds) {
      const last = this.ledger.index.stream(id).refs.at(-1)?.number;
      if (last === undefined) continue;
      if (live.get(last, Field.PACE) === Pace.FAST) fast++;
      else if (live.state(last) === State.OPEN && !live.get(last, Field.NEARLY_FULL)) settled++;
    }
    const blocks = live.blockCount;
    const ceiling = Math.max(
      1,
      Math.floor(Math.min(blocks / 8, (blocks - writers) / 4, POOL_SLOTS)),
    );
    const slow = writers - fast;
    const targets = [
      slow > 0 ? slow - settled + 1 : 0,
      fast > 0 ? Math.max(Math.ceil(FAST_POOL_BYTES / ring.blockSize), 2) : 0,
    ];
    return { targets: targets.map((target) => Math.min(target, ceiling)), backlogBytes };
  }

  /** Returns how many blocks it added. */
  #fill(pace: Pace, count: number, otherTarget: number, isAwaited: boolean): number {
    const { ledger, space } = this;
    const { live, ring } = ledger.index;
    const other = pace === Pace.FAST ? Pace.SLOW : Pace.FAST;
    const blocks: number[] = [];
    while (blocks.length < count) {
      const hasSurplus = live.control.poolLength(other) > otherTarget;
      const block = space.take() ?? (hasSurplus ? live.control.takeBlock(other) : undefined);
      if (block === undefined) break;
      blocks.push(block);
    }
    let offered = 0;
    try {
      let drop =
        blocks.length < count ? (this.recycler?.choose(count - blocks.length, false) ?? []) : [];
      if (blocks.length + drop.length === 0 && isAwaited && !this.#willFreeUp()) {
        drop = this.recycler?.choose(1, true) ?? [];
      }
      const open = [...blocks, ...drop.map((ref) => ref.number)].map((block) => ({
        block,
        generation: ledger.takeGeneration(),
        erasing: 0,
      }));
      if (open.length > 0) ledger.commit({ drop, open });
      blocks.push(...drop.map((ref) => ref.number));
      live.control.counts[Count.RECYCLED] += drop.length;
      for (const { block, generation } of open) {
        if (pace === Pace.SLOW) ring.prepareSmallPages(block);
        else ring.prepareLargePages(block, live.get(block, Field.LARGE_PAGES) === 1);
        live.set(block, Field.LARGE_PAGES, pace === Pace.FAST ? 1 : 0);
        live.ready(block, generation);
        live.control.offerBlock(pace, block);
        offered++;
      }
      return offered;
    } finally {
      for (const block of blocks.slice(offered)) space.give(block);
    }
  }

  /** Whether a block that cannot be recycled yet soon can be. Its sealing calls the keeper back. */
  #willFreeUp(): boolean {
    const { live, unsealed } = this.ledger.index;
    return (
      this.recycler !== undefined &&
      [...unsealed].some(({ number }) => live.state(number) !== State.OPEN)
    );
  }

  #fullError(): FlightrecError {
    const { live, ring } = this.ledger.index;
    const cause = this.recycler ? 'every block is open or held' : 'recycling is off';
    return new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `The store is full at ${formatSize(live.blockCount * ring.blockSize)}, and ${cause}. ` +
        (this.space.growthError?.message ?? 'Delete frames, or grow it with `flightrec resize`.'),
    );
  }
}
