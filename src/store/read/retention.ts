/** What holds and policies mean. The keeper enforces it, and any reader can list it. */
import type { Catalog } from '../catalog/catalog.js';
import type { HoldRow, PolicyRow } from '../catalog/schema.js';
import { invalid } from '../error.js';
import { KEY_FRAME } from '../format/layout.js';
import type { BlockRef } from '../live/block-ref.js';
import type { StreamBlocks } from '../live/stream-blocks.js';
import { describeStream, type StreamName } from '../names.js';
import { now } from '../time.js';
import type { Hold, Limits, Policy } from '../types.js';
import { nearest } from './search.js';
import type { StoreView } from './store-view.js';

const NO_LIMIT = -1;

/** The blocks that a hold keeps now: its range, and the run-up from the key frame before it. */
export function heldBlocks(stream: StreamBlocks, hold: HoldRow): Set<BlockRef> {
  const held = new Set(stream.overlapping({ from: hold.fromTime, to: hold.toTime }));
  const key = nearest(stream, hold.fromTime, false, KEY_FRAME);
  if (key) {
    for (const ref of stream.overlapping({ from: key.time, to: hold.fromTime })) {
      if (ref.firstSeq >= key.ref.firstSeq) held.add(ref);
    }
  }
  for (const ref of held) if (ref.firstSeq >= (hold.cutAtSeq ?? Infinity)) held.delete(ref);
  return held;
}

export function hasExpired(hold: HoldRow): boolean {
  return hold.expiresTime !== null && hold.expiresTime <= now();
}

export function toHold(row: HoldRow, bytes: number): Hold {
  const { id, database, name, fromTime, toTime, expiresTime, cutAtSeq } = row;
  return {
    id,
    database,
    stream: name,
    from: fromTime,
    to: toTime,
    expires: expiresTime,
    bytes,
    cutAtSeq,
  };
}

export function listHolds(view: StoreView, scope: StreamName): Hold[] {
  const index = view.refresh();
  const where = "? IN ('', database) AND ? IN ('', name) ORDER BY database, name, from_time, id";
  return view.query((catalog) =>
    catalog.holds
      .select(where, scope.database, scope.name)
      .filter((row) => !hasExpired(row))
      .map((row) => {
        const id = catalog.findStream(row)?.id;
        const blocks = id === undefined ? 0 : heldBlocks(index.stream(id), row).size;
        return toHold(row, blocks * index.ring.blockSize);
      }),
  );
}

export function toPolicyRow(scope: StreamName, { minBytes, maxBytes, maxAge }: Limits): PolicyRow {
  return {
    database: scope.database,
    name: scope.name,
    minBytes,
    maxBytes: maxBytes === 'never' ? NO_LIMIT : maxBytes,
    maxAgeMs: maxAge === 'never' ? NO_LIMIT : maxAge,
  };
}

function toLimits(row: PolicyRow | undefined): Limits {
  const limit = (value: number | null = null): number | 'never' | null =>
    value === NO_LIMIT ? 'never' : value;
  return {
    minBytes: row?.minBytes ?? null,
    maxBytes: limit(row?.maxBytes),
    maxAge: limit(row?.maxAgeMs),
  };
}

/** Each limit comes from the narrowest scope that sets it: the stream, its database, the store. */
export function resolvePolicy(
  scope: StreamName,
  find: (scope: StreamName) => PolicyRow | undefined,
): Policy {
  const [own, database, store] = [scope, { ...scope, name: '' }, { database: '', name: '' }].map(
    (level) => toLimits(find(level)),
  );
  const effective = {
    minBytes: own.minBytes ?? database.minBytes ?? store.minBytes,
    maxBytes: own.maxBytes ?? database.maxBytes ?? store.maxBytes,
    maxAge: own.maxAge ?? database.maxAge ?? store.maxAge,
  };
  return { ...own, effective };
}

/** A table's rows leave the ring for the archive, so only their age can be limited. */
export function checkTablePolicy(
  catalog: Catalog,
  scope: StreamName,
  { minBytes, maxBytes }: Partial<Limits>,
): void {
  if ((minBytes ?? maxBytes ?? null) === null || !catalog.findTable(scope)) return;
  throw invalid(
    `${describeStream(scope)} is a table, and minBytes and maxBytes apply to frame streams only. ` +
      "Limit its rows by maxAge, or the tables' part of the ring by maxTableShare.",
  );
}

export function readPolicy(view: StoreView, scope: StreamName): Policy {
  view.refresh();
  return view.query(({ policies }) =>
    resolvePolicy(scope, ({ database, name }) =>
      policies.select('database = ? AND name = ?', database, name).at(0),
    ),
  );
}
