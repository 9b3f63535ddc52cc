import { FlightrecError } from '../error.js';
import type { Settings } from '../options.js';
import { formatSize } from '../units.js';
import { type Leases, SPARE_BLOCKS } from './leases.js';
import type { Space } from './space.js';

const OVERDRAFT = 0.25;

/**
 * Divides the ring. Pins, which are holds and `minBytes`, have a share of it, and so have tables.
 * Neither is recycled, so together they must also leave each frame writer a block, and the spares.
 * Whichever comes first keeps what it has: the other then stops short of its share.
 */
export class Shares {
  constructor(
    private readonly leases: Leases,
    private readonly space: Space,
    private readonly settings: Settings,
    private readonly blockSize: number,
  ) {}

  /** How many blocks holds and reservations may pin together. */
  pinnable(): number {
    const share = this.#blocksIn(this.settings.maxPinnedShare);
    return Math.min(share, this.#keepable() - this.leases.tableBlocks());
  }

  /**
   * Why a table cannot have one more block for now, as a sentence with advice. `stuckBlocks` belong
   * to other tables, which cannot be archived. The rest may overdraw the share a little to get by.
   */
  obstacleToTables(pinnedBlocks: number, stuckBlocks: number): string | undefined {
    const { maxTableShare } = this.settings;
    const share = this.#blocksIn(maxTableShare);
    if (share === 0) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `A maxTableShare of ${maxTableShare} leaves tables none of the store's ` +
          `${this.space.dataBlocks} blocks. Raise it (--max-table-share), or raise size.`,
      );
    }
    const blocks = this.leases.tableBlocks();
    const held = `Tables hold ${formatSize(blocks * this.blockSize)} in ${blocks} blocks`;
    if (blocks >= share + Math.min(stuckBlocks, Math.ceil(share * OVERDRAFT))) {
      return (
        `${held}, which is all that a maxTableShare of ${maxTableShare} gives them. Drop a table, ` +
        'grow the ring with `flightrec resize`, or raise the share (--max-table-share).'
      );
    }
    if (blocks + pinnedBlocks < this.#keepable()) return undefined;
    return (
      `${held}, and the rest of the ring is held, reserved or needed by frame writers. Release ` +
      'holds, drop a table, or grow the ring with `flightrec resize`.'
    );
  }

  #blocksIn(share: number): number {
    return Math.floor(this.space.dataBlocks * share);
  }

  /** The blocks that can be kept from recycling without stopping a frame writer. */
  #keepable(): number {
    return this.space.dataBlocks - this.leases.frameWriters - SPARE_BLOCKS;
  }
}
