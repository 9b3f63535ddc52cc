import { checkNameForStream, droppedTable } from '../catalog/namespace.js';
import { FlightrecError } from '../error.js';
import { readBlockHeader } from '../format/block-header.js';
import type { BlockRef } from '../live/block-ref.js';
import { Pace } from '../live/control.js';
import { Field, State } from '../live/live-table.js';
import { DEFAULT_DATABASE, describeStream, type StreamName, tableIdOf } from '../names.js';
import { lastUpTo } from '../read/search.js';
import { Window } from '../read/window.js';
import { formatSize } from '../units.js';
import type { Lease } from '../write/appender.js';
import type { Flusher } from '../write/flusher.js';
import type { Rounds } from '../write/rounds.js';
import type { Ledger } from './ledger.js';
import type { Space } from './space.js';

/** Beside each writer's open block, one must be free to be flushed and one to be prepared. */
export const SPARE_BLOCKS = 2;

/**
 * Who writes which stream. When a writer leaves, its block stays open, parked, and the next writer
 * goes on in it. After a restart the stream's last block is resumed. So reconnects waste no space.
 */
export class Leases {
  readonly streamIds = new Set<number>();
  /** For each table with a writer: the blocks that it was promised, each by the next `seq` then. */
  readonly #promises = new Map<number, number[]>();
  /** For each table: no writer goes on in a block that starts below this `seq`. */
  readonly #retiredSeqs = new Map<number, number>();
  readonly #window = new Window(1);

  constructor(
    private readonly ledger: Ledger,
    private readonly rounds: Rounds,
    private readonly flusher: Flusher,
    private readonly space: Space,
  ) {}

  /** Each needs a block that it can recycle. A table's writer has its block among the table's. */
  get frameWriters(): number {
    return this.streamIds.size - this.#promises.size;
  }

  /** The blocks that tables have, or have been promised. */
  tableBlocks(): number {
    const { index, tableStreamIds } = this.ledger;
    let blocks = 0;
    for (const id of tableStreamIds) blocks += index.stream(id).refs.length;
    for (const id of this.#promises.keys()) blocks += this.settlePromises(id);
    return blocks;
  }

  /** Returns how many are still open. A promise is seen to be kept only while its block is there. */
  settlePromises(streamId: number): number {
    const seqs = this.#promises.get(streamId) ?? [];
    const opened = this.ledger.index.stream(streamId).refs.at(-1)?.firstSeq ?? -1;
    while (seqs.length > 0 && seqs[0] <= opened) seqs.shift();
    return seqs.length;
  }

  /** Keeps later writers out of the blocks that start below `seq`, so that those can go whole. */
  retire(streamId: number, seq: number): void {
    this.#retiredSeqs.set(streamId, Math.max(seq, this.#retiredSeqs.get(streamId) ?? 0));
    this.#sealRetired(streamId);
  }

  forget(streamId: number): void {
    this.#retiredSeqs.delete(streamId);
  }

  /** Counts the next block that a table's writer opens, at or after `seq`, from now on. */
  promiseBlock(streamId: number, seq: number): void {
    this.#promises.get(streamId)?.push(seq);
  }

  isParked(ref: BlockRef): boolean {
    return !this.streamIds.has(ref.streamId) && this.rounds.live.state(ref.number) === State.OPEN;
  }

  grant(stream: StreamName): Lease {
    const { ledger } = this;
    const row = ledger.findStream(stream) ?? ledger.newStream(stream);
    if (this.streamIds.has(row.id)) {
      throw new FlightrecError(
        'ALREADY_EXISTS',
        `The stream ${describeStream(stream)} already has a writer, and takes one at a time.`,
      );
    }
    const tableId = tableIdOf(stream);
    if (tableId === undefined) {
      if (!row.listed) checkNameForStream(ledger.catalog, stream);
      this.#checkRoom(stream);
    } else if (!ledger.catalog.tableWithId(tableId)) {
      throw droppedTable({ ...stream, database: DEFAULT_DATABASE });
    }
    // A label names its stream, so this row need not be durable before frames are.
    if (!row.listed) ledger.commit({ stream: { ...row, listed: 1 } });
    const blocks = ledger.index.stream(row.id);
    const nextSeq = ledger.nextSeq(row.id);
    const last = blocks.refs.at(-1);
    this.#sealRetired(row.id);
    const isLatest = last?.endSeq === nextSeq && !this.#isRetired(last);
    const goesOn = isLatest && (this.isParked(last) || this.#resume(last));
    const lastTime = lastUpTo(blocks, Infinity)?.time ?? null;
    this.streamIds.add(row.id);
    if (tableId !== undefined) this.#promises.set(row.id, []);
    return {
      ...stream,
      streamId: row.id,
      nextSeq,
      block: goesOn ? last.number : undefined,
      room: goesOn ? last.block.room(last.count) : 0,
      lastTime,
    };
  }

  /** `wasKilled` says that the writer's thread stopped at an unknown point. */
  end(streamId: number, wasKilled: boolean): void {
    const { ledger } = this;
    this.streamIds.delete(streamId);
    this.#promises.delete(streamId);
    if (this.rounds.live.control.failure()) return;
    if (wasKilled) this.#cleanUpAfter(streamId);
    if (ledger.nextSeq(streamId) > 0) return;
    ledger.commit({ stream: { ...ledger.stream(streamId), listed: 0 } });
  }

  /** Seals open blocks that no writer is in, and with them every full one. */
  seal(refs: BlockRef[]): void {
    for (const ref of refs) this.rounds.live.move(ref.number, State.FULL);
    this.flusher.flush(false);
    this.ledger.index.refresh();
  }

  #isRetired({ streamId, firstSeq }: BlockRef): boolean {
    return firstSeq < (this.#retiredSeqs.get(streamId) ?? 0);
  }

  #sealRetired(streamId: number): void {
    const last = this.ledger.index.stream(streamId).refs.at(-1);
    if (last && this.#isRetired(last) && this.isParked(last)) this.seal([last]);
  }

  #checkRoom(stream: StreamName): void {
    const { dataBlocks } = this.space;
    const tableBlocks = this.tableBlocks();
    const most = dataBlocks - tableBlocks - SPARE_BLOCKS;
    if (this.frameWriters < most) return;
    const tables = tableBlocks > 0 ? `, while tables hold ${tableBlocks}` : '';
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `There is no block for ${describeStream(stream)}. Each open stream needs one, and the ` +
        `store's ${dataBlocks} blocks of ${formatSize(this.rounds.ring.blockSize)} serve at most ` +
        `${most} streams at once${tables}. Raise size (--size), or make a store with ` +
        'a smaller blockSize (--block-size).',
    );
  }

  /** Opens a sealed block again, if it is whole where the next frame would join it. */
  #resume(ref: BlockRef): boolean {
    const { rounds, ledger } = this;
    const { live, ring } = rounds;
    const { block, count, number, generation } = ref;
    if (!ref.sealed || !this.#window.open(ref, count - 1, 1) || this.#window.isBad(0)) return false;
    const checkpoint = readBlockHeader(block.bytes)?.checkpoints.at(-1);
    if (checkpoint?.label.generation !== generation || checkpoint.summary.count !== count)
      return false;
    if (block.room(count) < block.size / 16) return false;
    ledger.commit({ open: [{ block: number, generation, erasing: 0 }] });
    // Frames that recovery cut off may lie here. They must be gone before their places are reused.
    ring.prepareSmallPages(number, block.payloadsEnd(count), block.entriesStart(count));
    live.control.locked(() => {
      rounds.flush([ring.extent(number)]);
      rounds.rewrite([{ block, count, seal: false, label: ledger.label(ref) }]);
      live.set(number, Field.PACE, Pace.SLOW);
      live.set(number, Field.LARGE_PAGES, 0);
      live.move(number, State.OPEN);
    });
    return true;
  }

  /** The writer may have left half a batch behind its count, so its block is not parked. */
  #cleanUpAfter(streamId: number): void {
    const { ledger } = this;
    const { live } = this.rounds;
    // It may also have died between changing a block's state and announcing that.
    for (const block of ledger.openBlocks.keys()) {
      if (live.state(block) >= State.OPEN && live.get(block, Field.STREAM) === streamId)
        live.touch(block);
    }
    ledger.index.refresh();
    const { refs } = ledger.index.stream(streamId);
    this.seal(refs.filter((ref) => this.isParked(ref)));
    const empty = refs.filter((ref) => ref.count === 0);
    ledger.commit({ drop: empty });
    for (const { number } of empty) this.space.give(number);
  }
}
