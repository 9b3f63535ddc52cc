/** Gives the catalog the tables and columns that are in the archive, and not yet in this store. */
import { isDeepStrictEqual } from 'node:util';
import type { FoundTable } from '../../archive/jobs.js';
import { DISCOVERY } from '../../store/catalog/schema.js';
import { toFlightrecError } from '../../store/error.js';
import { describeStream, type StreamName, streamKey } from '../../store/names.js';
import { findTable } from '../../table/catalog.js';
import type { TableDefinition, TableShape } from '../../table/types.js';
import { type Bench, mayHold } from './bench.js';
import { choreKey } from './chores.js';
import { coalesced } from './turns.js';

/** False if the table must have been dropped and made again to have the new shape. */
function isGrowth(before: TableShape, { columns, time, key }: TableShape): boolean {
  const kept = [columns.slice(0, before.columns.length), time, key?.slice(0, before.key?.length)];
  return isDeepStrictEqual(kept, [before.columns, before.time, before.key ?? undefined]);
}

export class Discovery {
  /** Whether the catalog may lack tables even of an archive that no other server uses. */
  isOwed: boolean;
  /** The names that were dropped here since the archive was asked, so that its answer is stale. */
  #dropped: Set<string> | undefined;
  /** The names that have been warned of. */
  #clashes = new Set<string>();

  constructor(
    private readonly bench: Bench,
    private readonly onAdopted: (table: TableDefinition) => void,
  ) {
    const where = 'kind = ?';
    this.isOwed = bench.view.query(({ duties }) => duties.select(where, DISCOVERY.kind)).length > 0;
  }

  /** It sees every commit that was made before the call. After a failure, a chore tries again. */
  readonly sync = coalesced(async () => {
    const { troubles } = this.bench;
    try {
      await this.#discover();
      troubles.succeeded(choreKey('discover', DISCOVERY));
    } catch (error) {
      this.plan(0);
      throw error;
    }
  });

  plan(delayMs: number): void {
    this.bench.chores.plan('discover', DISCOVERY, delayMs, this.sync);
  }

  /** The catalog lacks nothing that was in the archive when it was made. */
  async discharge(): Promise<void> {
    this.isOwed = false;
    await this.bench.background.ask('removeDuty', DISCOVERY);
  }

  noteDrop(name: StreamName): void {
    // A reader drops a table only because the archive's answer says so.
    if (!this.bench.plan.isReader) this.#dropped?.add(streamKey(name));
  }

  async #discover(): Promise<void> {
    const { link, plan } = this.bench;
    if (mayHold(plan.location)) {
      const dropped = (this.#dropped = new Set());
      try {
        const { tables } = await link.run('discover', {});
        const clashes = new Set<string>();
        for (const found of tables) {
          await this.#adopt(found, () => dropped.has(streamKey(found)), clashes);
        }
        this.#clashes = clashes;
      } finally {
        this.#dropped = undefined;
      }
    }
    if (this.isOwed) await this.discharge();
  }

  async #adopt(found: FoundTable, isStale: () => boolean, clashes: Set<string>): Promise<void> {
    const { tables, plan, view } = this.bench;
    try {
      // A writer keeps its table: that may be a newer one, whose rows have not been archived yet.
      const own = plan.isReader ? findTable(view, found) : undefined;
      if (own && !(found.shape && isGrowth(own, found.shape))) await tables.dropLocal(found);
      const table = found.shape && (await tables.adopt(found, found.shape, isStale));
      if (table) this.onAdopted(table);
    } catch (cause) {
      const error = toFlightrecError(cause);
      if (error.code !== 'INVALID_ARGUMENT' && error.code !== 'ALREADY_EXISTS') throw error;
      clashes.add(streamKey(found));
      if (this.#clashes.has(streamKey(found))) return;
      this.bench.warn(`The archive's table ${describeStream(found)} is left out. ${error.message}`);
    }
  }
}
