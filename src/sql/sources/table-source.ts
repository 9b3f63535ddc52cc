/** A table as SQL reads it: its batches, with the rows of one key and time folded into one. */
import { quoteName } from '../../arrow/type-names.js';
import type { StoreView } from '../../store/read/store-view.js';
import { RingScan, tableEndSeq } from '../../table/ring-scan.js';
import type { TableDefinition } from '../../table/types.js';
import { rowNumberName } from '../duckdb/scan-function.js';
import { primaryKeyOf } from './relations.js';
import { selectFields, type Source } from './source.js';

/**
 * Each field is the last that was written with a value. Filters on fields apply to the outcome, and
 * a time range never parts the rows of a group, so the answer is the same under any filter.
 */
function overwritten(table: TableDefinition, scan: string): string {
  const identity = primaryKeyOf(table);
  const order = quoteName(rowNumberName(table.columns));
  const items = table.columns.map(({ name }) => {
    const column = quoteName(name);
    return identity.includes(name) ? column : `arg_max(s.${column}, ${order}) AS ${column}`;
  });
  const groups = identity.map((name) => `s.${quoteName(name)}`);
  return `SELECT ${items.join(', ')} FROM ${scan} s GROUP BY ${groups.join(', ')}`;
}

export function tableSource(view: StoreView, table: TableDefinition): Source {
  const seqs = { from: 0, to: tableEndSeq(view, table) };
  const { database, name, columns: fields } = table;
  return {
    ...{ database, name, fields, timeColumn: table.time },
    open(range, session) {
      const ring = new RingScan(view, table, range, seqs);
      const scan = session.offer({ fields, rows: ring.rows, read: (wanted) => ring.read(wanted) });
      return {
        sql: table.key ? overwritten(table, scan) : selectFields(fields, scan),
        extent: `${ring.batches} of ${ring.storedBatches} batches, ${ring.rows} rows`,
      };
    },
  };
}
