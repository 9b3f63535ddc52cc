/** A table as SQL reads it: the archive's files and the ring's batches, as one. */
import type { TableState } from '../../archive/archived-table.js';
import type { AddFile } from '../../archive/delta/actions.js';
import { adoptedShape, findStored, readLayout } from '../../archive/layout.js';
import { fileRows, inRange, merged, newRows, overwritten, tableRows } from '../../archive/rows.js';
import { overlaps, rangeOfFile, statisticsOf } from '../../archive/statistics.js';
import { quoteName } from '../../arrow/type-names.js';
import { rowNumberName } from '../../duckdb/scan-function.js';
import type { Session } from '../../duckdb/session.js';
import { ALL_TIME, type TimeRange } from '../../store/time.js';
import { expiredBefore } from '../../table/retention.js';
import { RingScan, tableEndSeq } from '../../table/ring-scan.js';
import type { TableDefinition } from '../../table/types.js';
import { primaryKeyOf } from './relations.js';
import { type Needs, selectFields, type Source } from './source.js';
import { checkSynced, type Tiers } from './tiers.js';

/** Returns a test of whether a file's statistics leave room for a row that is needed. */
export function fileTest({ table, layout }: TableState, needs: Needs): (file: AddFile) => boolean {
  const columns = table.columns.map((field) => ({
    field,
    stored: findStored(layout, field)?.stored,
  }));
  return (file) =>
    columns.every(({ field, stored = '' }) => {
      const edges = statisticsOf(file).bounds.get(stored);
      return !edges || needs.admits({ ...field, ...edges });
    });
}

/** Local paths, which last as long as the session's query. */
export async function lend(
  tiers: Tiers,
  state: TableState,
  files: AddFile[],
  session: Session,
): Promise<string[]> {
  if (files.length === 0) return [];
  const loan = await tiers.archive.table(state.table).borrow(files, session.signal);
  session.defer(() => loan.release());
  return loan.paths;
}

function ringRows(session: Session, table: TableDefinition, ring: RingScan): string {
  const { columns: fields } = table;
  const scan = session.offer({ fields, rows: ring.rows, read: (wanted) => ring.read(wanted) });
  if (!table.key) return selectFields(fields, scan);
  const names = fields.map(({ name }) => name);
  return overwritten(scan, names, primaryKeyOf(table), quoteName(rowNumberName(fields)));
}

/** The times at which rows of the ring can overwrite rows of the archive. */
function contested({ table }: TableState, { rows, minTime, maxTime }: RingScan): TimeRange {
  if (!table.key || rows === 0) return { from: 0n, to: 0n };
  return minTime === null || maxTime === null ? ALL_TIME : { from: minTime, to: maxTime + 1n };
}

/** It asks for a sync if the archive has moved on from the table's definition. */
async function lookAt(tiers: Tiers, table: TableDefinition): Promise<TableState> {
  const { archive, mayBeStale } = tiers;
  const state = await archive
    .table(table)
    .state(table, mayBeStale)
    .catch((error: unknown) => {
      if (archive.isReader) checkSynced(tiers);
      throw error;
    });
  // A reader's table has no column of its own, unless the archive's was dropped or made again.
  const isReplaced = archive.isReader && state.layout !== readLayout(state.snapshot.metadata);
  const hasGrown = adoptedShape(state.layout, table).columns.length > table.columns.length;
  if (isReplaced || hasGrown) checkSynced(tiers);
  return state;
}

export function tableSource(tiers: Tiers, table: TableDefinition): Source {
  const { view } = tiers;
  const { database, name, columns: fields, time } = table;
  const [endSeq, expired] = [tableEndSeq(view, table), expiredBefore(view, table)];
  let looking: Promise<TableState> | undefined;
  return {
    ...{ database, name, fields, timeColumn: time },
    async open(session, needs) {
      const state = await (looking ??= lookAt(tiers, table));
      const { layout, snapshot, archivedSeq } = state;
      const { from, to } = needs.range;
      const range = { from: expired !== undefined && expired > from ? expired : from, to };
      const ring = new RingScan(view, table, range, {
        from: archivedSeq,
        to: Math.max(endSeq, archivedSeq),
      });
      const window = contested(state, ring);
      const isContested = (file: AddFile): boolean => overlaps(rangeOfFile(file, layout), window);
      const mayMatch = fileTest(state, needs);
      // Statistics say nothing of a row whose fields the ring may yet overwrite.
      const files = [...snapshot.files.values()].filter(
        (file) =>
          overlaps(rangeOfFile(file, layout), range) && (isContested(file) || mayMatch(file)),
      );
      const paths = await lend(tiers, state, files, session);
      const shared = paths.filter((_, at) => isContested(files[at]));
      const archived = `${fileRows(layout, paths)} WHERE ${inRange(layout, range)}`;
      const parts: string[] = [];
      if (shared.length > 0) {
        const source = { fields, rows: ring.rows, read: ring.read.bind(ring) };
        const older = `${fileRows(layout, shared)} WHERE ${inRange(layout, range)} AND ${inRange(layout, window)}`;
        parts.push(tableRows(layout, fields, `${archived} AND NOT ${inRange(layout, window)}`));
        parts.push(
          tableRows(layout, fields, merged(layout, newRows(session, layout, source), older)),
        );
      } else {
        if (paths.length > 0) parts.push(tableRows(layout, fields, archived));
        if (paths.length === 0 || ring.rows > 0) parts.push(ringRows(session, table, ring));
      }
      const all = parts.map((part) => `(${part})`).join(' UNION ALL ');
      const isKept =
        expired !== undefined && `${quoteName(time ?? '')} >= make_timestamp_ns(${expired})`;
      const merges = shared.length > 0 ? `, ${shared.length} of them merged by key` : '';
      const ofFiles =
        snapshot.files.size > 0 ? `${files.length} of ${snapshot.files.size} files${merges}, ` : '';
      return {
        sql: isKept ? `FROM (${all}) WHERE ${isKept}` : all,
        extent: `${ofFiles}${ring.batches} of ${ring.storedBatches} batches, ${ring.rows + rowsIn(files)} rows`,
      };
    },
  };
}

function rowsIn(files: AddFile[]): number {
  return files.reduce((sum, file) => sum + statisticsOf(file).rows, 0);
}
