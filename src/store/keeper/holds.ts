import { randomBytes } from 'node:crypto';
import type { HoldRow } from '../catalog/schema.js';
import { FlightrecError, show } from '../error.js';
import { KEY_FRAME } from '../format/layout.js';
import type { BlockRef } from '../live/block-ref.js';
import { describeStream, streamKey } from '../names.js';
import { hasExpired, heldBlocks, toHold } from '../read/retention.js';
import { nearest } from '../read/search.js';
import type { HoldRequest, RangeRequest } from '../requests.js';
import type { Hold } from '../types.js';
import { formatSize } from '../units.js';
import type { Ledger } from './ledger.js';
import type { Policies } from './policies.js';

/**
 * The blocks that must not be recycled. They are worked out from each hold's time range before
 * any block is given up, so a hold also covers frames that arrive after it.
 */
export class Holds {
  /** As of the last `update`. */
  blocks = new Set<BlockRef>();
  readonly #rows: Map<string, HoldRow>;

  constructor(
    private readonly ledger: Ledger,
    private readonly policies: Policies,
    /** How many blocks holds and reservations may pin together. */
    private readonly cap: () => number,
    private readonly warn: (message: string) => void,
  ) {
    this.#rows = new Map(ledger.catalog.holds.select().map((row) => [row.id, row]));
    this.blocks = this.#collect();
  }

  /** Ends expired holds, and cuts short those that have grown into the cap. */
  update(): void {
    for (const row of this.#rows.values()) if (hasExpired(row)) this.release(row.id);
    let blocks = this.#collect();
    if (blocks.size > this.blocks.size || blocks.size > this.cap()) {
      // New streams can push reservations up. That stops holds from growing, but takes nothing.
      const unreserved = this.cap() - this.policies.reservedBlocks();
      const allowed = Math.max(Math.min(this.cap(), Math.max(this.blocks.size, unreserved)), 0);
      for (; blocks.size > allowed; blocks = this.#collect()) this.#cutAt(this.#newest(blocks));
    }
    this.blocks = blocks;
  }

  add(request: HoldRequest): Hold {
    const { stream, from, to, expires } = request;
    const id = randomBytes(8).toString('hex');
    const row = { id, ...stream, fromTime: from, toTime: to, expiresTime: expires, cutAtSeq: null };
    this.update();
    const own = this.#blocksOf(row);
    const blocks = new Set([...this.blocks, ...own]);
    const { blockSize } = this.ledger.index.ring;
    const pinned = blocks.size + this.policies.reservedBlocks();
    if (pinned > this.cap() && blocks.size > this.blocks.size) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `With this hold, ${formatSize(pinned * blockSize)} would be held or reserved, and the cap ` +
          `is ${formatSize(this.cap() * blockSize)}. Hold less, release others, or raise size or ` +
          'maxPinnedShare.',
      );
    }
    this.#save(row);
    this.blocks = blocks;
    return toHold(row, own.size * blockSize);
  }

  release(id: string): void {
    if (!this.#rows.has(id)) {
      throw new FlightrecError('NOT_FOUND', `There is no hold ${show(id)}. It may have expired.`);
    }
    this.ledger.commit(
      {
        work: ({ holds }) => {
          holds.remove('id = ?', id);
        },
      },
      true,
    );
    this.#rows.delete(id);
  }

  /** Refuses to delete what someone asked to keep. */
  checkDelete(streamId: number, { stream, from, to }: RangeRequest): void {
    const blocks = this.ledger.index.stream(streamId);
    for (const row of this.#rows.values()) {
      if (streamKey(row) !== streamKey(stream) || hasExpired(row) || from >= row.toTime) continue;
      if (to <= (nearest(blocks, row.fromTime, false, KEY_FRAME)?.time ?? row.fromTime)) continue;
      throw new FlightrecError(
        'FAILED_PRECONDITION',
        `The hold ${row.id} keeps part of that range of ${describeStream(stream)}. Release it first.`,
      );
    }
  }

  #save(row: HoldRow): void {
    this.ledger.commit(
      {
        work: ({ holds }) => {
          holds.put(row);
        },
      },
      true,
    );
    this.#rows.set(row.id, row);
  }

  #blocksOf(row: HoldRow): Set<BlockRef> {
    const stream = this.ledger.findStream(row);
    return stream ? heldBlocks(this.ledger.index.stream(stream.id), row) : new Set();
  }

  #collect(): Set<BlockRef> {
    return new Set([...this.#rows.values()].flatMap((row) => [...this.#blocksOf(row)]));
  }

  /** The block that joined last. */
  #newest(blocks: Set<BlockRef>): BlockRef {
    const added = [...blocks].filter((ref) => !this.blocks.has(ref));
    return (added.length > 0 ? added : [...blocks]).reduce((a, b) =>
      (a.streamId === b.streamId ? a.firstSeq > b.firstSeq : a.generation > b.generation) ? a : b,
    );
  }

  #cutAt(ref: BlockRef): void {
    for (const row of this.#rows.values()) {
      if (!this.#blocksOf(row).has(ref)) continue;
      this.#save({ ...row, cutAtSeq: ref.firstSeq });
      this.warn(
        `The hold ${row.id} on ${describeStream(row)} has reached the cap on held space, and is ` +
          `cut short: frames from seq ${ref.firstSeq} on are not held.`,
      );
    }
  }
}
