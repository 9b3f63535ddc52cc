/** What a store says of its tables. */
import { typeName } from '../arrow/type-names.js';
import type { StoreView } from '../store/read/store-view.js';
import { listTables } from '../table/catalog.js';
import { StoredTable } from '../table/stored-table.js';
import { Totals, totalsOf } from '../table/totals.js';
import type { TableDefinition } from '../table/types.js';
import type { TableInfo } from './recorder.js';

/** Rows behind a damaged entry are left out, so that damage cannot stop a listing. */
export function describeTable(view: StoreView, table: TableDefinition): TableInfo {
  const { refs } = new StoredTable(view, table).blocks();
  const totals = new Totals();
  let bytes = 0;
  for (const ref of refs) {
    totals.add(totalsOf(ref) ?? new Totals());
    bytes += ref.tally.bytes;
  }
  const hasTimes = table.time !== null && totals.frames > 0;
  return {
    database: table.database,
    name: table.name,
    columns: table.columns.map(({ name, type }) => ({ name, type: typeName(type) })),
    timeColumn: table.time,
    key: table.key,
    rows: totals.rows,
    bytes,
    blocks: refs.length,
    minTime: hasTimes ? totals.minTime : null,
    maxTime: hasTimes ? totals.maxTime : null,
  };
}

export function describeTables(view: StoreView, database?: string): TableInfo[] {
  return listTables(view, database).map((table) => describeTable(view, table));
}
