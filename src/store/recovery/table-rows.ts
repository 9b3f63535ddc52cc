/**
 * Each of a table's segments has the table's definition as its metadata, so the ring can give a
 * lost or stale catalog its tables back. It costs every open a look at each table's last block.
 */
import type { Catalog } from '../catalog/catalog.js';
import { frameStreams, liveTables } from '../catalog/namespace.js';
import type { StreamRow, TableRow } from '../catalog/schema.js';
import { readSegmentRecord } from '../format/segment-record.js';
import { BlockIndex } from '../live/block-index.js';
import type { BlockRef } from '../live/block-ref.js';
import type { LiveTable } from '../live/live-table.js';
import { foldCase, type StreamName, streamKey, streamOfTable, tableIdOf } from '../names.js';
import { Window } from '../read/window.js';
import type { Ring } from '../ring.js';

/** What the store understands of a definition. Columns are only added, so more of them is newer. */
interface Definition {
  database: string;
  columns: unknown[];
}

const window = new Window(1);

function parse(json: string): Definition {
  return JSON.parse(json) as Definition;
}

/** For a table of which only erased blocks tell. The keeper then clears away what is left. */
export function markDropped(catalog: Catalog, stream: StreamName): void {
  const [id = '', { name }] = [tableIdOf(stream), stream];
  const foldedName = foldCase(name);
  catalog.tables.put({ id, database: '', name, foldedName, dropped: 1, definition: '' });
}

/** The metadata of the last segment that damage has spared. */
function newestDefinition(refs: BlockRef[]): string | undefined {
  for (const ref of refs.toReversed()) {
    for (let index = ref.count - 1, anchor = 0; index >= 0; index--) {
      window.open(ref, index, 1);
      if (window.isBad(0) || window.segment(0) === anchor) continue;
      anchor = window.segment(0);
      const json = readSegmentRecord(ref.block, ref.generation, anchor)?.json;
      if (json?.length) return json.toString();
    }
  }
  return undefined;
}

/** The row that the ring calls for, if the catalog's is missing or older. */
function newerRow(catalog: Catalog, index: BlockIndex, stream: StreamRow): TableRow | undefined {
  const id = tableIdOf(stream);
  if (id === undefined) return undefined;
  const known = catalog.tables.select('id = ?', id).at(0);
  if (known?.dropped) return undefined;
  const definition = newestDefinition(index.stream(stream.id).refs);
  if (definition === undefined || definition === known?.definition) return undefined;
  const { database, columns } = parse(definition);
  if (known && parse(known.definition).columns.length >= columns.length) return undefined;
  const { name } = stream;
  return { id, database, name, foldedName: foldCase(name), dropped: 0, definition };
}

/**
 * A name is used again only after a drop. So of two that claim one, the one that was written last
 * has it, and the catalog has missed the other's drop.
 */
function settleNames(catalog: Catalog, index: BlockIndex, tables: TableRow[]): (() => void)[] {
  const writtenRound = (stream: StreamRow | undefined): number =>
    (stream && index.stream(stream.id).refs.at(-1)?.sealed?.writtenRound) ?? -1;
  const keyOf = ({ database, name }: StreamName): string =>
    streamKey({ database, name: foldCase(name) });
  const owners = new Map<string, { table: TableRow; round: number }>();
  const changes: (() => void)[] = [];
  const drop = (table: TableRow): void => {
    changes.push(() => catalog.tables.put({ ...table, dropped: 1 }));
  };
  const newestFirst = tables
    .map((table) => ({ table, round: writtenRound(catalog.findStream(streamOfTable(table))) }))
    .sort((a, b) => b.round - a.round);
  for (const claim of newestFirst) {
    if (owners.has(keyOf(claim.table))) drop(claim.table);
    else owners.set(keyOf(claim.table), claim);
  }
  for (const stream of owners.size > 0 ? frameStreams(catalog) : []) {
    const owner = owners.get(keyOf(stream));
    if (!owner) continue;
    if (writtenRound(stream) > owner.round) drop(owner.table);
    else if (writtenRound(stream) < 0) {
      changes.push(() => catalog.streams.put({ ...stream, nextSeq: 0, listed: 0 }));
    }
  }
  return changes;
}

/** Every block must be sealed and published. It commits nothing if the catalog is in order. */
export function restoreTables(catalog: Catalog, ring: Ring, live: LiveTable): void {
  const streams = catalog.streams.select().filter((row) => tableIdOf(row) !== undefined);
  const tables = new Map(liveTables(catalog).map((row) => [row.id, row]));
  if (streams.length + tables.size === 0) return;
  const index = new BlockIndex(ring, live);
  index.refresh();
  const newer = streams.flatMap((stream) => newerRow(catalog, index, stream) ?? []);
  for (const row of newer) tables.set(row.id, row);
  const changes = settleNames(catalog, index, [...tables.values()]);
  for (const stream of streams) {
    const isKnown = catalog.tables.select('id = ?', tableIdOf(stream) ?? '').length > 0;
    if (isKnown || index.stream(stream.id).refs.length > 0) continue;
    changes.push(() => markDropped(catalog, stream));
  }
  if (newer.length + changes.length === 0) return;
  catalog.commit(true, () => {
    for (const row of newer) catalog.tables.put(row);
    for (const change of changes) change();
  });
}
