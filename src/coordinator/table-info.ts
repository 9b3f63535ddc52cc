/** What a store says of its tables. */
import type { ArchiveSummary } from '../archive/jobs.js';
import { typeName } from '../arrow/type-names.js';
import type { StoreView } from '../store/read/store-view.js';
import { StoredTable } from '../table/stored-table.js';
import { Totals, totalsFrom } from '../table/totals.js';
import type { TableDefinition } from '../table/types.js';
import type { TableInfo } from './recorder.js';

/** Rows behind a damaged entry are left out, so that damage cannot stop a listing. */
export function describeTable(
  view: StoreView,
  table: TableDefinition,
  summaryOf: (id: string) => ArchiveSummary,
): TableInfo {
  const stored = new StoredTable(view, table);
  const releasedSeq = stored.releasedSeq();
  const { archivedSeq, rows, bytes, files, minTime, maxTime } = summaryOf(table.id);
  const { refs } = stored.blocks();
  const [totals, blocks] = [new Totals(), refs.length];
  let ringBytes = 0;
  for (const ref of refs) {
    const rest = totalsFrom(ref, Math.max(archivedSeq, releasedSeq));
    totals.add(rest.totals);
    ringBytes += rest.bytes;
  }
  // Blocks have gone meanwhile, and a newer summary has their rows.
  if (stored.releasedSeq() !== releasedSeq) return describeTable(view, table, summaryOf);
  if (minTime !== null && maxTime !== null) totals.add({ frames: 1, rows: 0, minTime, maxTime });
  const hasTimes = table.time !== null && totals.frames > 0;
  return {
    database: table.database,
    name: table.name,
    columns: table.columns.map(({ name, type }) => ({ name, type: typeName(type) })),
    timeColumn: table.time,
    key: table.key,
    rows: totals.rows + rows,
    bytes: ringBytes,
    blocks,
    minTime: hasTimes ? totals.minTime : null,
    maxTime: hasTimes ? totals.maxTime : null,
    archived: { rows, bytes, files },
  };
}
