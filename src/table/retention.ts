import { readPolicy } from '../store/read/retention.js';
import type { StoreView } from '../store/read/store-view.js';
import { MIN_TIME, now, NS_PER_MS } from '../store/time.js';
import type { TableDefinition } from './types.js';

/** The time before which a table's rows have expired, by the server's clock. */
export function expiredBefore(view: StoreView, table: TableDefinition): bigint | undefined {
  if (table.time === null) return undefined;
  const { maxAge } = readPolicy(view, table).effective;
  const before = typeof maxAge === 'number' ? now() - BigInt(maxAge) * NS_PER_MS : MIN_TIME;
  return before > MIN_TIME ? before : undefined;
}
