/** Stores rollups and their last runs. What they mean is the coordinator's business. */
import type { Catalog } from '../catalog/catalog.js';
import type { RollupRow } from '../catalog/schema.js';
import type { StreamName } from '../names.js';
import type { Ledger } from './ledger.js';

const KEPT_RUNS = 100;
const NAMED = 'database = ? AND name = ?';

export class Rollups {
  constructor(private readonly ledger: Ledger) {}

  save(row: RollupRow): void {
    this.#commit(({ rollups }) => rollups.put(row));
  }

  /** `run`, if given, joins the rollup's history in the same commit. */
  update(row: RollupRow, run: string | undefined): boolean {
    if (!this.#exists(row)) return false;
    const { database, name } = row;
    this.#commit(({ rollups, rollupRuns }) => {
      rollups.put(row);
      if (run === undefined) return;
      const last = rollupRuns.select(`${NAMED} ORDER BY number DESC LIMIT 1`, database, name).at(0);
      const number = (last?.number ?? 0) + 1;
      rollupRuns.put({ database, name, number, record: run });
      rollupRuns.remove(`${NAMED} AND number <= ?`, database, name, number - KEPT_RUNS);
    });
    return true;
  }

  remove(rollup: StreamName): boolean {
    if (!this.#exists(rollup)) return false;
    this.#commit(({ rollups, rollupRuns }) => {
      for (const table of [rollups, rollupRuns]) table.remove(NAMED, rollup.database, rollup.name);
    });
    return true;
  }

  #exists({ database, name }: StreamName): boolean {
    return this.ledger.catalog.rollups.select(NAMED, database, name).length > 0;
  }

  #commit(work: (catalog: Catalog) => void): void {
    this.ledger.commit({ work }, true);
  }
}
