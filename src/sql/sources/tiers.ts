import type { Archive } from '../../archive/archive.js';
import type { StoreView } from '../../store/read/store-view.js';

/** Where a statement finds its tables. */
export interface Tiers {
  view: StoreView;
  archive: Archive;
  /** Whether the last known state of an archive that cannot be reached will do. */
  mayBeStale: boolean;
  /** False while a shared archive may have tables or columns that the catalog has not taken in. */
  isSynced: boolean;
}

/** Ends a statement, so that it can run again once the catalog is up to date. */
export class NeedsSync extends Error {}

export function checkSynced({ isSynced }: Tiers): void {
  if (!isSynced) throw new NeedsSync();
}
