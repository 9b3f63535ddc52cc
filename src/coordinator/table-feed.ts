import type { Background } from '../store/background/messages.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import { BLOCK_HEADER_BYTES, ENTRY_BYTES } from '../store/format/layout.js';
import { segmentRecordBytes } from '../store/format/segment-record.js';
import { streamOfTable } from '../store/names.js';
import { definitionJson } from '../table/catalog.js';
import type { TableFrame } from '../table/frame.js';
import type { TableDefinition } from '../table/types.js';
import type { WritePlan } from '../table/write-plan.js';
import { Fifo } from './fifo.js';
import type { LinkedWriter } from './shard-writer.js';
import type { Claim, TableSpace } from './table-space.js';
import type { Writers } from './writers.js';

/** A sender, as its table's feed sees it. */
export interface RowSource {
  /** Once it is aborted, the source's rows do not wait for space. */
  readonly signal: AbortSignal | undefined;
  /** This many more of its rows have reached that stage. `settle` follows. */
  count(stage: 'queued' | 'written' | 'durable', rows: number): void;
  settle(): void;
  /** It must `withdraw` from the feed. */
  fail(error: FlightrecError): void;
}

export interface FeedHost {
  writers: Writers;
  space: TableSpace;
  background: Background;
  blockSize: number;
  /** Rows of the table have been written, or have become durable. */
  noteRows(table: TableDefinition): void;
}

interface Delivery extends WritePlan {
  source: RowSource;
}

/** A frame that the shard has been sent. `count` is its writer's count of frames with it. */
interface Sent {
  source: RowSource;
  rows: number;
  count: number;
}

/** One run of the table's writer, under one definition. */
interface Segment {
  table: TableDefinition;
  writer: LinkedWriter;
  sent: number;
  awaitingWritten: Fifo<Sent>;
  awaitingDurable: Fifo<Sent>;
  /** What will be free in the open block once the shard has written all that it was sent. */
  room: number;
  /** What the segment's record takes at its first frame in each block. */
  recordBytes: number;
  /** Whether the keeper has promised a block that no frame has yet been sent for. */
  hasBlock: boolean;
}

const ignore = (): void => undefined;

/**
 * A table's one writer. It takes the frames of any number of senders in the order in which they
 * come, and tells each sender what became of its own. It follows the appender's arithmetic, so it
 * knows which frame will open a block, and holds that one back until the keeper allows the block.
 */
export class TableFeed {
  readonly #line = new Set<Delivery>();
  #segment: Segment | undefined;
  #pumping: Promise<void> | undefined;
  /** Set while a writer is being opened or closed. */
  #switching: Promise<unknown> | undefined;
  /** Set while no frame may be sent. */
  #held: Promise<void> | undefined;
  #claim: { claim: Claim; delivery: Delivery; isWaiting: boolean } | undefined;

  constructor(
    private readonly host: FeedHost,
    /** The writer has failed, and rows that were not yet durable may never be. */
    private readonly onFailure: (error: FlightrecError) => void,
  ) {}

  /** The plan's definition must be in the catalog, and no older than that of any before it. */
  push(source: RowSource, plan: WritePlan): void {
    this.#line.add({ ...plan, source });
    this.#pumping ??= this.#pump();
    if (source.signal?.aborted) this.endAbortedWaits();
  }

  /** Takes the frames that a source has not yet sent out of the line. */
  withdraw(source: RowSource): void {
    for (const delivery of this.#line) if (delivery.source === source) this.#line.delete(delivery);
    if (this.#claim?.delivery.source === source) this.host.space.withdraw(this.#claim.claim);
  }

  endAbortedWaits(): void {
    if (!this.#claim?.isWaiting) return;
    for (const { source } of this.#line) {
      if (!source.signal?.aborted) continue;
      source.fail(
        new FlightrecError('CANCELLED', 'The write was cancelled while it waited for space.'),
      );
    }
  }

  /** Asks for what is written to be made durable. Requests that meet share one round. */
  requestFlush(): void {
    // A writer that is closing flushes anyway, and a failure reaches the senders by `failed`.
    this.#segment?.writer.flush().catch(ignore);
  }

  /**
   * Sends what is in the line, flushes, and gives the stream back, which parks its open block. The
   * next `push` takes it up again.
   */
  async release(): Promise<void> {
    while (this.#pumping) await this.#pumping;
    await this.#switch(this.#endSegment());
  }

  /**
   * Later frames go to a new block, so that the blocks so far can be released whole. Resolves to the
   * `seq` at which those end, once they are durable. It does not wait for rows that wait for space.
   */
  async giveUpBlock({ id }: TableDefinition): Promise<number> {
    while (this.#switching) await this.#switching;
    const segment = this.#segment?.table.id === id ? this.#segment : undefined;
    if (segment) segment.room = 0;
    const seq = segment && segment.writer.firstSeq + segment.sent;
    // Both are sent before anything else can run: the one ahead of any lease, the other of any frame.
    const [endSeq] = await Promise.all([
      this.host.background.ask('retireTableBlocks', id, seq),
      segment?.writer.leaveBlock(),
    ]);
    return endSeq;
  }

  /** Sends no frame until the function that it returns is called. */
  hold(): () => void {
    let resume!: () => void;
    this.#held = new Promise((resolve) => (resume = resolve));
    return () => {
      this.#held = undefined;
      resume();
    };
  }

  async #switch<T>(change: Promise<T>): Promise<T> {
    this.#switching = change.catch(ignore);
    try {
      return await change;
    } finally {
      this.#switching = undefined;
    }
  }

  async #pump(): Promise<void> {
    for (const delivery of this.#line) {
      try {
        await this.#deliver(delivery);
      } catch (error) {
        delivery.source.fail(toFlightrecError(error));
      }
      this.#line.delete(delivery);
    }
    this.#pumping = undefined;
  }

  async #deliver(delivery: Delivery): Promise<void> {
    const { source, table, frames } = delivery;
    const segment =
      this.#segment?.table === table
        ? this.#segment
        : await this.#switch(this.#startSegment(table));
    for (const frame of frames) {
      const bytes = frame.payload.length + ENTRY_BYTES;
      const needed = bytes + (segment.sent === 0 ? segment.recordBytes : 0);
      // The open block can be given up during either wait, so each is followed by a new look.
      while (this.#line.has(delivery)) {
        if (this.#held) await this.#held;
        else if (needed <= segment.room || segment.hasBlock) break;
        else segment.hasBlock = await this.#claimBlock(segment, delivery);
      }
      if (!this.#line.has(delivery)) return;
      if (needed > segment.room) {
        segment.hasBlock = false;
        segment.room = this.host.blockSize - BLOCK_HEADER_BYTES - segment.recordBytes - bytes;
      } else segment.room -= needed;
      this.#send(segment, source, frame);
      await segment.writer.ready();
      source.count('queued', frame.rows);
    }
    source.settle();
  }

  #send(segment: Segment, source: RowSource, frame: TableFrame): void {
    const { rows, minTime, maxTime, payload } = frame;
    segment.awaitingWritten.push({ source, rows, count: ++segment.sent });
    segment.writer.append(maxTime, payload, rows, minTime).catch(ignore);
  }

  async #claimBlock({ table, writer, sent }: Segment, delivery: Delivery): Promise<boolean> {
    const onWait = (): void => {
      state.isWaiting = true;
      this.endAbortedWaits();
    };
    const { streamId } = writer.lease;
    const claim = { tableId: table.id, streamId, seq: writer.firstSeq + sent, onWait };
    const state = (this.#claim = { claim, delivery, isWaiting: false as boolean });
    try {
      return await this.host.space.claim(claim);
    } finally {
      this.#claim = undefined;
    }
  }

  async #startSegment(table: TableDefinition): Promise<Segment> {
    await this.#endSegment();
    const metadataJson = definitionJson(table);
    const request = { stream: streamOfTable(table), metadataJson, strict: false };
    const writer = await this.host.writers.open(request, () => {
      if (this.#segment) report(this.#segment);
      this.host.noteRows(table);
    });
    const segment: Segment = {
      table,
      writer,
      sent: 0,
      awaitingWritten: new Fifo(),
      awaitingDurable: new Fifo(),
      room: writer.lease.room,
      recordBytes: segmentRecordBytes(Buffer.byteLength(metadataJson)),
      hasBlock: false,
    };
    void writer.failed.then((error) => {
      report(segment);
      if (this.#segment === segment) this.#segment = undefined;
      this.onFailure(error);
    });
    return (this.#segment = segment);
  }

  async #endSegment(): Promise<void> {
    const segment = this.#segment;
    if (!segment) return;
    try {
      await segment.writer.close();
    } finally {
      report(segment);
      this.#segment = undefined;
    }
  }
}

/** Turns the writer's counts of frames into each source's counts of rows. */
function report({ writer, awaitingWritten, awaitingDurable }: Segment): void {
  const moved = new Set<RowSource>();
  for (let sent; (sent = awaitingWritten.first) && sent.count <= writer.written;) {
    sent.source.count('written', sent.rows);
    moved.add(sent.source);
    awaitingDurable.push(sent);
    awaitingWritten.shift();
  }
  for (let sent; (sent = awaitingDurable.first) && sent.count <= writer.durable;) {
    sent.source.count('durable', sent.rows);
    moved.add(sent.source);
    awaitingDurable.shift();
  }
  for (const source of moved) source.settle();
}
