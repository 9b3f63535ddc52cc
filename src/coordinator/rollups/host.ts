import type { StoreView } from '../../store/read/store-view.js';
import type { Archiver } from '../archiving/archiver.js';
import type { Statements } from '../statements.js';
import type { Tables } from '../tables.js';
import type { Clock } from './clock.js';
import type { Shelf } from './shelf.js';

/** What rollups use of the coordinator of a store that is open for writing. */
export interface RollupHost {
  view: StoreView;
  shelf: Shelf;
  statements: Statements;
  tables: Tables;
  archiver: Archiver;
  clock: Clock;
  queryTimeoutMs: number;
  warn: (message: string) => void;
}
