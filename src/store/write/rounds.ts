/** A flush round: checkpoint some blocks, flush them, and say so. All of it needs the flush lock. */
import type { Disk } from '../disk.js';
import { FlightrecError } from '../error.js';
import type { Block } from '../format/block.js';
import {
  CheckpointState,
  type Label,
  nextSlot,
  readBlockHeader,
  writeCheckpoint,
  writeLabel,
} from '../format/block-header.js';
import {
  type FileHeader,
  readHeaderCopies,
  writeHeaderCopy,
  writeReceipt,
} from '../format/file-header.js';
import { type Extent, SEGMENT } from '../format/layout.js';
import { readSegmentRecord } from '../format/segment-record.js';
import { EMPTY_TALLY, extendTally, type Summary } from '../format/summary.js';
import { Count, Signal } from '../live/control.js';
import { Field, type LiveTable } from '../live/live-table.js';
import type { Ring } from '../ring.js';

export interface RoundItem {
  block: Block;
  /** The entries that the checkpoint covers. */
  count: number;
  seal: boolean;
}

export class Rounds {
  constructor(
    readonly ring: Ring,
    readonly live: LiveTable,
    private readonly disk: Disk,
  ) {}

  /**
   * Every flush of the ring goes through here. A failure is final: the kernel has marked the pages
   * clean, so a retry would succeed without writing them. It also reports an error only once, to
   * whichever flush comes first, which is why no two may run at a time.
   */
  flush(extents: Extent[]): void {
    const { control } = this.live;
    try {
      this.disk.flush(this.ring, extents);
      control.counts[Count.FLUSHES]++;
    } catch (cause) {
      const { code, message } = cause as NodeJS.ErrnoException;
      const error = new FlightrecError(
        code === 'ENOSPC' ? 'RESOURCE_EXHAUSTED' : 'UNAVAILABLE',
        `Flushing ${this.ring.handle.path} failed (${message}), so the store takes no more ` +
          'writes. Reads go on. Check the disk, then restart.',
        { cause },
      );
      control.fail(error);
      throw error;
    }
  }

  run(items: RoundItem[]): void {
    const { live, ring } = this;
    const { counts } = live.control;
    const round = ++counts[Count.ROUND];
    for (const { block, count, seal } of items) {
      const summary = this.#advance(block, count, round);
      const slot = live.get(block.number, Field.SLOT);
      const state = seal ? CheckpointState.SEALED : CheckpointState.OPEN;
      writeCheckpoint(block, {
        slot,
        state,
        round,
        flushedRound: counts[Count.FLUSHED_ROUND],
        summary,
      });
      live.set(block.number, Field.SLOT, 1 - slot);
      live.setSummary(block.number, summary);
      counts[Count.GENERATION] = Math.max(counts[Count.GENERATION], live.generation(block.number));
    }
    this.flush(items.map(({ block }) => ring.extent(block.number)));
    counts[Count.FLUSHED_ROUND] = round;
    writeReceipt(ring.head.bytes, { flushedRound: round, generation: counts[Count.GENERATION] });
    for (const { block, count } of items) live.set(block.number, Field.DURABLE, count);
    live.control.raise(Signal.FLUSHED);
  }

  /** Replaces both checkpoints, when what the old ones say or carry must not come back. */
  rewrite(items: (RoundItem & { label: Label })[]): void {
    for (const { block, label } of items) {
      const header = readBlockHeader(block.bytes);
      const isOurs = header?.label.generation === label.generation;
      if (!isOurs || !header.hasLabel) writeLabel(block, label);
      this.live.set(block.number, Field.SLOT, nextSlot(header));
    }
    this.run(items);
    this.run(items);
  }

  /** Rewrites the file header's copies one at a time, a damaged one first, so one is whole. */
  updateHeader(header: FileHeader): void {
    const { ring } = this;
    const [first] = readHeaderCopies(ring.head.bytes, ring.handle.path);
    for (const copy of first ? [1, 0] : [0, 1]) {
      writeHeaderCopy(ring.head.bytes, copy, header);
      this.flush([ring.headerExtent(0)]);
    }
  }

  /** Works the block's tally out anew, after its entries were edited or cut short. */
  recount(block: Block, count: number): void {
    const tally = extendTally(block, EMPTY_TALLY, count);
    this.live.setSummary(block.number, { ...this.live.summary(block.number), ...tally });
  }

  #advance(block: Block, count: number, round: number): Summary {
    const before = this.live.summary(block.number);
    if (count === 0) return before;
    const anchor = block.words[block.wordOf(count - 1) + SEGMENT];
    const segment = readSegmentRecord(block, this.live.generation(block.number), anchor);
    const lastSegment = segment?.id ?? before.lastSegment;
    if (count === before.count) return { ...before, lastSegment };
    const tally = extendTally(block, before, count);
    return { ...tally, lastSegment, writtenRound: round, writtenMs: Date.now() };
  }
}
