/** Moves a table's rows from the ring into files. */
import { quoteName } from '../arrow/type-names.js';
import type { StoreView } from '../store/read/store-view.js';
import { ALL_TIME } from '../store/time.js';
import { MiB } from '../store/units.js';
import { expiredBefore } from '../table/retention.js';
import { RingScan } from '../table/ring-scan.js';
import { StoredTable } from '../table/stored-table.js';
import type { AddFile } from './delta/actions.js';
import type { Draft } from './draft.js';
import { sortOrder } from './layout.js';
import { fileRows, inRange, merged, newRows, ROW } from './rows.js';
import { mayCollide, measure, rangeIn, statisticsOf } from './statistics.js';

/** Of the ring, for one commit. It bounds the memory that sorting takes. */
const COMMIT_BYTES = 128 * MiB;

function sameRow({ layout }: Draft): string {
  const columns = sortOrder(layout).map(quoteName);
  return columns.map((name) => `a.${name} IS NOT DISTINCT FROM b.${name}`).join(' AND ');
}

/**
 * Other engines know nothing of keys, so the archive never holds two rows of one. A row that is
 * overwritten leaves its file, and is merged into the new one. Files that hold none stay as they are.
 */
async function writeOver(draft: Draft, rows: string): Promise<void> {
  const { layout, session } = draft;
  const statistics = await measure(session, layout, rows);
  const near = (file: AddFile): boolean => mayCollide(statistics, statisticsOf(file), layout);
  const join = (kind: string, path: string): string =>
    `SELECT a.* FROM (${fileRows(layout, [path])}) a ${kind} JOIN (${rows}) b ON ${sameRow(draft)}`;
  const candidates = draft.files(rangeIn(statistics, layout)).filter(near);
  if (candidates.length > 0)
    await session.rows('CREATE OR REPLACE TEMP TABLE older AS FROM staged LIMIT 0');
  let overwrites = false;
  for (const file of candidates) {
    const [[count]] = await draft.reading([file], ([path]) =>
      session.rows(`INSERT INTO older ${join('SEMI', path)}`),
    );
    if (count === 0n) continue;
    overwrites = true;
    await draft.rewrite(file, (path) => join('ANTI', path));
  }
  const newer = `SELECT *, 0 AS ${ROW} FROM (${rows})`;
  await draft.write(overwrites ? merged(layout, newer, 'FROM older') : rows);
}

/** Returns how many rows left the ring. Those that have expired are not written. */
export async function archiveRows(draft: Draft, view: StoreView, toSeq: number): Promise<number> {
  const { layout, session } = draft;
  const { table, archivedSeq: from } = draft.state;
  let [to, bytes] = [toSeq, 0];
  for (const ref of new StoredTable(view, table).blocks().refs) {
    if (ref.endSeq <= from) continue;
    if (bytes >= COMMIT_BYTES) to = Math.min(to, ref.firstSeq);
    bytes += ref.tally.bytes;
  }
  if (to <= from) return 0;
  const ring = new RingScan(view, table, ALL_TIME, { from, to });
  const source = { fields: table.columns, rows: ring.rows, read: ring.read.bind(ring) };
  const kept = inRange(layout, { ...ALL_TIME, from: expiredBefore(view, table) ?? ALL_TIME.from });
  const days = await draft.stage(
    `FROM (${merged(layout, newRows(session, layout, source))}) WHERE ${kept}`,
  );
  for (const rows of days) await (layout.key ? writeOver(draft, rows) : draft.write(rows));
  if (layout.key) {
    const { minTime, maxTime } = ring;
    draft.dependsOn =
      minTime === null || maxTime === null ? ALL_TIME : { from: minTime, to: maxTime + 1n };
  }
  draft.archivedSeq = ring.endSeq;
  return ring.rows;
}
