/** Rollups and their runs, as the catalog holds them. Any process can look; the keeper writes. */
import type { Background } from '../../store/background/messages.js';
import type { RollupRow } from '../../store/catalog/schema.js';
import { FlightrecError } from '../../store/error.js';
import { describeStream, type StreamName } from '../../store/names.js';
import type { StoreView } from '../../store/read/store-view.js';
import type { Marks, Timing } from './schedule.js';
import type { Rollup, RollupRun } from './types.js';

const NAMED = 'database = ? AND name = ?';
const TIME_KEYS = new Set(['start', 'settled', 'filled', 'startedAt', 'from', 'to']);
/** An error may quote a value, or the query, of any length. */
const MAX_ERROR_LENGTH = 1000;

export interface SavedRollup extends StreamName, Timing, Marks {
  query: string;
  target: string;
  /** The table that the marks describe. One that is made again under the name has another id. */
  targetId: string;
  start: bigint;
  /** What the query read when it was last described. */
  reads: StreamName[];
}

export function targetOf({ database, target }: { database: string; target: string }): StreamName {
  return { database, name: target };
}

export function unknownRollup(name: StreamName): FlightrecError {
  return new FlightrecError('NOT_FOUND', `There is no rollup ${describeStream(name)}.`);
}

function encode(record: object): string {
  return JSON.stringify(record, (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );
}

function decode(record: string): unknown {
  return JSON.parse(record, (key, value: unknown) =>
    TIME_KEYS.has(key) ? BigInt(value as string) : value,
  );
}

function toRow({ database, name, ...record }: SavedRollup): RollupRow {
  return { database, name, record: encode(record) };
}

function fromRow({ database, name, record }: RollupRow): SavedRollup {
  return { ...(decode(record) as SavedRollup), database, name };
}

/** Of every database, unless one is named. Sorted by database and name. */
export function listSaved(view: StoreView, database = ''): SavedRollup[] {
  view.refresh();
  const where = "? IN ('', database) ORDER BY database, name";
  return view.query(({ rollups }) => rollups.select(where, database)).map(fromRow);
}

export function findSaved(view: StoreView, name: StreamName): SavedRollup | undefined {
  view.refresh();
  const row = view.query(({ rollups }) => rollups.select(NAMED, name.database, name.name)).at(0);
  return row && fromRow(row);
}

export function getSaved(view: StoreView, name: StreamName): SavedRollup {
  const saved = findSaved(view, name);
  if (saved) return saved;
  throw unknownRollup(name);
}

/** SQLite takes a negative limit for none. */
function lastRuns(view: StoreView, { database, name }: StreamName, limit: number): RollupRun[] {
  const where = `${NAMED} ORDER BY number DESC LIMIT ?`;
  const rows = view.query(({ rollupRuns }) => rollupRuns.select(where, database, name, limit));
  return rows.map(({ record }) => decode(record) as RollupRun);
}

export function rollupHistory(view: StoreView, name: StreamName): RollupRun[] {
  return lastRuns(view, getSaved(view, name), -1);
}

export function describeRollup(view: StoreView, saved: SavedRollup): Rollup {
  const { database, name, query, target, everyMs, lagMs, start, settled, filled } = saved;
  const lastRun = lastRuns(view, saved, 1).at(0) ?? null;
  const timing = { every: everyMs, lag: lagMs, start };
  return { database, name, query, target, ...timing, settled, filled, lastRun };
}

export function describeRollups(view: StoreView, database?: string): Rollup[] {
  return listSaved(view, database).map((saved) => describeRollup(view, saved));
}

/** Each change is durable when it resolves. */
export class Shelf {
  constructor(private readonly background: Background) {}

  async save(rollup: SavedRollup): Promise<void> {
    await this.background.ask('saveRollup', toRow(rollup));
  }

  /** Fails with `NOT_FOUND` if the rollup has gone with its database, and does not bring it back. */
  async update(rollup: SavedRollup, run?: RollupRun): Promise<void> {
    const error = run?.error?.slice(0, MAX_ERROR_LENGTH) ?? null;
    const entry = run && { record: encode({ ...run, error }) };
    const isThere = await this.background.ask('updateRollup', toRow(rollup), entry);
    if (!isThere) throw unknownRollup(rollup);
  }

  async remove({ database, name }: StreamName): Promise<void> {
    await this.background.ask('removeRollup', { database, name });
  }
}
