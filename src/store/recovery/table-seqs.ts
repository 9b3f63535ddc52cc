/**
 * The archive says only "this table's frames below W are here". So a table must never write a `seq`
 * twice: the second frame would be taken for archived, and be released unread. Wherever a store may
 * have fallen behind its archive, its tables go on far beyond any `seq` that they can have had.
 */
import type { Catalog } from '../catalog/catalog.js';
import { liveTables } from '../catalog/namespace.js';
import type { DutyRow, StreamRow, TableRow } from '../catalog/schema.js';
import { BlockIndex } from '../live/block-index.js';
import type { LiveTable } from '../live/live-table.js';
import { streamOfTable } from '../names.js';
import { unrecordedLosses } from '../read/losses.js';
import type { Ring } from '../ring.js';

/** More frames than any ring holds, so a hole of this size is never damage. */
export const SEQ_JUMP = 2 ** 40;

/**
 * A backup can be restored twice onto one S3 archive, so it also jumps by its age when it is opened.
 * No table writes frames as fast as this, so the second goes on beyond where the first ended.
 */
const SEQS_PER_MS = 1024;

/** For a backup that shares its archive with the original. */
export function restoreDuty(): DutyRow {
  return { kind: 'restore', database: '', name: String(Date.now()) };
}

/** In a commit: moves a table's next `seq` ahead, and records the gap. */
export function jumpAhead(catalog: Catalog, table: TableRow, by = SEQ_JUMP): void {
  const name = streamOfTable(table);
  const lastId = catalog.streams.select('true ORDER BY id DESC LIMIT 1').at(0)?.id ?? 0;
  const stream = catalog.findStream(name) ?? { ...name, id: lastId + 1, nextSeq: 0 };
  const [fromSeq, toSeq] = [stream.nextSeq, stream.nextSeq + by];
  catalog.streams.put({ ...stream, nextSeq: toSeq, listed: 1 });
  catalog.addGap({ streamId: stream.id, fromSeq, toSeq, reason: 'deleted' });
}

/** Every block must be sealed and published. It commits nothing if the catalog is in order. */
export function restoreTableSeqs(
  catalog: Catalog,
  ring: Ring,
  live: LiveTable,
  wasCatalogLost: boolean,
): void {
  const changes: (() => void)[] = [];
  const index = new BlockIndex(ring, live);
  if (wasCatalogLost) index.refresh();
  const recordJumps = ({ id: streamId, nextSeq }: StreamRow): void => {
    const all = { fromSeq: 0, toSeq: nextSeq };
    for (const hole of unrecordedLosses(catalog, streamId, index.stream(streamId).refs, all)) {
      if (hole.toSeq - hole.fromSeq < SEQ_JUMP) continue;
      changes.push(() => catalog.addGap({ streamId, ...hole, reason: 'deleted' }));
    }
  };
  for (const table of liveTables(catalog)) {
    const stream = catalog.findStream(streamOfTable(table));
    const { releasedSeq } = catalog.archivedRow(table.id);
    // Damage has taken an open block, of which the catalog knew only what was archived.
    if (stream && stream.nextSeq < releasedSeq) {
      changes.push(() => catalog.streams.put({ ...stream, nextSeq: releasedSeq, listed: 1 }));
    }
    if (!wasCatalogLost) continue;
    // Blocks go oldest first, so a table that has any also has its true end.
    if (stream && index.stream(stream.id).refs.length > 0) recordJumps(stream);
    else changes.push(() => jumpAhead(catalog, table));
  }
  for (const { name: madeMs } of catalog.duties.select("kind = 'restore'")) {
    const by = Math.max(Date.now() - Number(madeMs), 1) * SEQS_PER_MS;
    changes.push(() => {
      for (const table of liveTables(catalog)) jumpAhead(catalog, table, by);
      catalog.duties.remove("kind = 'restore'");
    });
  }
  if (changes.length === 0) return;
  catalog.commit(true, () => {
    for (const change of changes) change();
  });
}
