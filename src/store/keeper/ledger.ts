/**
 * Keeps the catalog in step with the ring, by two rules:
 *
 * 1. Before any byte of a block changes, a durable commit lists the block as open.
 * 2. A block is listed as sealed only after it has been flushed whole.
 *
 * So recovery can trust every sealed row, and has only the open ones to scan. The second kind of
 * entry needs no commit of its own: each commit carries the blocks sealed since the last.
 */
import type { Catalog } from '../catalog/catalog.js';
import type { OpenBlockRow, StoreRow, StreamRow } from '../catalog/schema.js';
import { type FlightrecError, toFlightrecError } from '../error.js';
import type { Label } from '../format/block-header.js';
import type { BlockIndex } from '../live/block-index.js';
import type { BlockRef } from '../live/block-ref.js';
import { Count, Notice, Signal, Word } from '../live/control.js';
import { type StreamName, streamKey, tableIdOf } from '../names.js';

export interface Change {
  /** Sealed blocks that leave their streams. They are freed once the commit is through. */
  drop?: BlockRef[];
  /** Blocks that are about to change. */
  open?: OpenBlockRow[];
  /** Open blocks that turn out to hold nothing. */
  vacate?: number[];
  stream?: StreamRow;
  /** Writes to the tables that are no part of the index. */
  work?: (catalog: Catalog) => void;
}

export class Ledger {
  readonly streams = new Map<number, StreamRow>();
  /** Of the streams that hold tables, dropped ones included. */
  readonly tableStreamIds = new Set<number>();
  readonly openBlocks = new Map<number, OpenBlockRow>();
  readonly #ids = new Map<string, number>();
  readonly #store: StoreRow;
  #lastStreamId = 0;

  constructor(
    readonly catalog: Catalog,
    readonly index: BlockIndex,
  ) {
    [this.#store] = catalog.store.select();
    for (const row of catalog.streams.select()) this.#remember(row);
  }

  findStream(stream: StreamName): StreamRow | undefined {
    return this.streams.get(this.#ids.get(streamKey(stream)) ?? -1);
  }

  stream(id: number): StreamRow {
    const row = this.streams.get(id);
    if (row) return row;
    throw new Error(`The live table names a stream ${id} that the catalog lacks`);
  }

  newStream({ database, name }: StreamName): StreamRow {
    return { id: this.#lastStreamId + 1, database, name, nextSeq: 0, listed: 0 };
  }

  /** The stream's next `seq`, whether or not its last block is still there. */
  nextSeq(id: number): number {
    return Math.max(this.stream(id).nextSeq, this.index.stream(id).refs.at(-1)?.endSeq ?? 0);
  }

  label({ streamId, generation, firstSeq }: BlockRef): Label {
    const { database, name } = this.stream(streamId);
    return { database, name, blockSize: this.index.ring.blockSize, generation, firstSeq };
  }

  /** It may be used once a durable commit has followed. */
  takeGeneration(): number {
    return this.#store.nextGeneration++;
  }

  /** Blocks that were sealed since the last commit. */
  unrecorded(): BlockRef[] {
    return [...this.openBlocks.keys()].flatMap((block) => {
      const ref = this.index.ref(block);
      return ref?.sealed ? [ref] : [];
    });
  }

  /** A change that opens or drops a block is always durable. Nothing changes if this throws. */
  commit(change: Change, durable = false): void {
    const { catalog, index } = this;
    const { drop = [], open = [], vacate = [] } = change;
    index.refresh();
    const sealed = this.unrecorded();
    const closed = [...vacate, ...sealed.map((ref) => ref.number)];
    const streams = new Map(change.stream && [[change.stream.id, change.stream]]);
    for (const { streamId, endSeq } of sealed) {
      const row = streams.get(streamId) ?? this.stream(streamId);
      if (endSeq > row.nextSeq) streams.set(streamId, { ...row, nextSeq: endSeq });
    }
    try {
      catalog.commit(durable || drop.length + open.length > 0, () => {
        catalog.store.put({
          ...this.#store,
          round: index.live.control.counts[Count.FLUSHED_ROUND],
        });
        for (const row of streams.values()) catalog.streams.put(row);
        for (const block of closed) catalog.openBlocks.remove('block = ?', block);
        for (const { number: block, generation, streamId, firstSeq, sealed: summary } of sealed) {
          if (summary)
            catalog.sealedBlocks.put({ ...summary, block, generation, streamId, firstSeq });
        }
        for (const ref of drop) this.#forget(ref);
        for (const row of open) {
          catalog.sealedBlocks.remove('block = ?', row.block);
          catalog.openBlocks.put(row);
        }
        change.work?.(catalog);
      });
    } catch (error) {
      this.setStall(toFlightrecError(error));
      throw error;
    }
    this.setStall(undefined);
    for (const row of streams.values()) this.#remember(row);
    for (const block of closed) this.openBlocks.delete(block);
    for (const row of open) this.openBlocks.set(row.block, row);
    for (const ref of drop) index.live.free(ref.number);
    index.refresh();
  }

  /** Forgets a stream that has no blocks and no writer, in one commit with `work`. */
  removeStream(row: StreamRow, work?: Change['work']): void {
    this.commit({
      work: (catalog) => {
        catalog.streams.remove('id = ?', row.id);
        catalog.clearHistory(row.id);
        work?.(catalog);
      },
    });
    this.streams.delete(row.id);
    this.tableStreamIds.delete(row.id);
    this.#ids.delete(streamKey(row));
    this.index.streams.delete(row.id);
  }

  /** A stall makes the store unhealthy until a commit goes through again. */
  setStall(error: FlightrecError | undefined): void {
    const { control } = this.index.live;
    if (control.load(Word.STALLED) === (error ? 1 : 0)) return;
    if (error) control.post(Notice.STALL, error);
    control.store(Word.STALLED, error ? 1 : 0);
    control.raise(Signal.FLUSHED);
  }

  #forget(ref: BlockRef): void {
    this.catalog.sealedBlocks.remove('block = ?', ref.number);
    if (this.index.stream(ref.streamId).refs[0] !== ref) return;
    // A gap is of no more interest once the block after it has gone too.
    this.catalog.gaps.remove('stream_id = ? AND to_seq < ?', ref.streamId, ref.firstSeq);
  }

  #remember(row: StreamRow): void {
    this.streams.set(row.id, row);
    this.#ids.set(streamKey(row), row.id);
    if (tableIdOf(row) !== undefined) this.tableStreamIds.add(row.id);
    this.#lastStreamId = Math.max(this.#lastStreamId, row.id);
  }
}
