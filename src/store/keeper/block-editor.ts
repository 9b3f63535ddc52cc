import type { Block } from '../format/block.js';
import {
  CheckpointState,
  type Label,
  writeCheckpoint,
  writeLabel,
} from '../format/block-header.js';
import { type Tombstone, writeTombstone } from '../format/entries.js';
import { clearEdit, copyEdit, type Edit, writeEdit } from '../format/journal.js';
import {
  BLOCK_HEADER_BYTES,
  roundDown,
  roundUp,
  SECTOR_BYTES,
  TOMBSTONE_REASONS,
  type TombstoneReason,
} from '../format/layout.js';
import { EMPTY_SUMMARY } from '../format/summary.js';
import type { BlockRef } from '../live/block-ref.js';
import { Count } from '../live/control.js';
import { Field, State } from '../live/live-table.js';
import type { Rounds } from '../write/rounds.js';
import type { Change, Ledger } from './ledger.js';

/**
 * The whole sectors that the tombstones change, or with none all that hold frames. It stops short
 * of where the writer may be at work.
 */
function planEdit({ block, generation }: BlockRef, count: number, tombstones: Tombstone[]): Edit {
  const first = tombstones.at(0) ?? { index: 0, offset: BLOCK_HEADER_BYTES };
  const last = tombstones.at(-1) ?? { index: count - 1, offset: block.size, length: 0 };
  // Repair cannot go by the last entry for where the payloads end: it may be the damaged one.
  const limit = tombstones.length > 0 ? block.payloadsEnd(count) : block.entriesStart(count);
  const start = roundDown(first.offset, SECTOR_BYTES);
  const end = Math.min(roundUp(last.offset + last.length, SECTOR_BYTES), limit);
  return {
    block: block.number,
    generation,
    entries: {
      start: Math.max(
        roundDown(block.entriesStart(last.index + 1), SECTOR_BYTES),
        block.entriesStart(count),
      ),
      end: roundUp(block.entriesStart(first.index), SECTOR_BYTES),
    },
    payloads: { start, end: Math.max(start, end) },
  };
}

/** The two ways to take frames out of the ring for good. A power cut at any step harms no other. */
export class BlockEditor {
  constructor(
    private readonly ledger: Ledger,
    private readonly rounds: Rounds,
    private readonly onFreed: (block: number) => void,
  ) {}

  /** Overwrites a sealed block with zeros, and frees it. */
  eraseBlock(ref: BlockRef, reason: TombstoneReason): void {
    const { streamId, firstSeq, endSeq } = ref;
    this.#erase(ref, CheckpointState.ERASED + TOMBSTONE_REASONS.indexOf(reason), (catalog) =>
      catalog.addGap({ streamId, fromSeq: firstSeq, toSeq: endSeq, reason }),
    );
  }

  /** As `eraseBlock`, for a block whose whole table has gone. */
  eraseDropped(ref: BlockRef): void {
    this.#erase(ref, CheckpointState.DROPPED);
  }

  /** As `eraseBlock`, for a block whose rows are all in the archive. */
  eraseReleased(ref: BlockRef): void {
    this.#erase(ref, CheckpointState.RELEASED);
  }

  #erase(ref: BlockRef, state: number, work?: Change['work']): void {
    const { ledger, rounds } = this;
    const { block, number, generation, count } = ref;
    const label = ledger.label(ref);
    ledger.commit({ drop: [ref], open: [{ block: number, generation, erasing: 1 }], work });
    // A slow table gives up a nearly empty block every few minutes, which must not wear the disk.
    if (state === CheckpointState.RELEASED) {
      rounds.ring.wipe(number, block.payloadsEnd(count), block.entriesStart(count));
    } else rounds.ring.overwrite(rounds.ring.extent(number));
    rounds.live.control.locked(() => {
      this.#markErased(block, label, state, count);
      rounds.flush([rounds.ring.extent(number)]);
    });
    this.onFreed(number);
    ledger.commit({ vacate: [number] });
  }

  /** Until the block is reused, its header tells a rebuilt catalog which frames went, and why. */
  #markErased(block: Block, label: Label, state: number, count: number): void {
    const round = this.rounds.live.control.counts[Count.ROUND];
    writeLabel(block, label);
    for (const slot of [0, 1]) {
      writeCheckpoint(block, {
        slot,
        state,
        round,
        flushedRound: 0,
        summary: { ...EMPTY_SUMMARY, count },
      });
    }
  }

  /**
   * Puts tombstones, in rising order, in the place of durable frames, and zeroes their payloads.
   * The block's writer, if it has one, goes on appending meanwhile. `mend` may change any
   * other payload bytes in the journal's copy.
   */
  edit(ref: BlockRef, tombstones: Tombstone[], mend?: (journal: Block) => void): void {
    const { ledger, rounds } = this;
    const { live, ring } = rounds;
    const { block, number, generation } = ref;
    ledger.commit({ open: [{ block: number, generation, erasing: 0 }] });
    live.control.locked(() => {
      const { count } = live.summary(number);
      const edit = planEdit(ref, count, mend ? [] : tombstones);
      ref.prefetch();
      copyEdit(ring.head, block, edit);
      for (const tombstone of tombstones) {
        writeTombstone(ring.head, generation, tombstone);
        ring.head.bytes.fill(0, tombstone.offset, tombstone.offset + tombstone.length);
      }
      mend?.(ring.head);
      writeEdit(ring.head, edit);
      rounds.flush([ring.extent(0)]);

      live.set(number, Field.EDITS, ref.edits + 1);
      copyEdit(block, ring.head, edit);
      rounds.recount(block, count);
      live.set(number, Field.EDITS, ref.edits + 1);
      live.touch(number);
      // The old checkpoints carry copies of sectors from before the edit.
      const seal = live.state(number) === State.SEALED;
      rounds.rewrite([{ block, count, seal, label: ledger.label(ref) }]);

      clearEdit(ring.head, [edit.entries, edit.payloads]);
      rounds.flush([ring.extent(0)]);
    });
    ledger.commit({});
  }
}
