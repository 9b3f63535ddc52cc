/** Carries out the jobs of `jobs.ts`. */
import type { Session } from '../duckdb/session.js';
import { droppedTable } from '../store/catalog/namespace.js';
import { FlightrecError } from '../store/error.js';
import { MIN_TIME } from '../store/time.js';
import { findTable } from '../table/catalog.js';
import { tableEndSeq } from '../table/ring-scan.js';
import type { TableDefinition } from '../table/types.js';
import type { Archive } from './archive.js';
import type { ArchivedTable, TableState } from './archived-table.js';
import { archiveRows } from './archiving.js';
import { mergeFiles, nextMerge } from './compaction.js';
import type { Draft } from './draft.js';
import type { ArchiveJobs, ArchiveSummary, FoundTable, TableId } from './jobs.js';
import { adoptedShape, NO_LAYOUT, readLayout } from './layout.js';
import { tablePrefix } from './paths.js';
import { removeRange, removeTable } from './removal.js';
import { rangeOfFile, statisticsOf } from './statistics.js';

export type Performers<Jobs extends Record<keyof Jobs, [unknown, unknown]>> = {
  [Name in keyof Jobs]: (args: Jobs[Name][0], context: Context) => Promise<Jobs[Name][1]>;
};

export interface Context {
  archive: Archive;
  session: Session;
}

/** How many tables' logs are read at once. */
const LOGS_AT_ONCE = 16;

export function definitionOf({ archive }: Context, wanted: TableId): TableDefinition {
  const table = findTable(archive.view, wanted);
  if (table?.id === wanted.id) return table;
  throw droppedTable(wanted);
}

export function change<T>(
  context: Context,
  table: TableId,
  operation: string,
  work: (draft: Draft) => Promise<T>,
): Promise<T> {
  const archived = context.archive.table(table);
  const look = (): Promise<TableState> => archived.state(definitionOf(context, table));
  return archived.change(context.session, operation, look, work);
}

export async function summarize({ archive }: Context, table: TableId): Promise<ArchiveSummary> {
  const { log } = archive.table(table);
  const snapshot = await log.refresh();
  const layout = readLayout(snapshot.metadata);
  const summary: ArchiveSummary = {
    archivedSeq: snapshot.transactions.get(table.id) ?? 0,
    ...{ files: snapshot.files.size, rows: 0, bytes: 0, minTime: null, maxTime: null },
    needsCompaction: nextMerge(snapshot, false).length > 0,
    needsTidying: log.needsTidying,
  };
  for (const file of snapshot.files.values()) {
    summary.rows += statisticsOf(file).rows;
    summary.bytes += file.size;
    if (!layout?.time) continue;
    const { from, to } = rangeOfFile(file, layout);
    if (summary.minTime === null || from < summary.minTime) summary.minTime = from;
    if (summary.maxTime === null || to > summary.maxTime) summary.maxTime = to - 1n;
  }
  return summary;
}

async function findIn(
  { view, isReader }: Archive,
  database: string,
  table: ArchivedTable,
): Promise<FoundTable[]> {
  const layout = readLayout((await table.log.refresh()).metadata);
  const name = layout && { database, name: layout.name };
  // A copy of a table's folder under another name is not that table.
  if (!name || tablePrefix(name) !== table.prefix) return [];
  const own = isReader ? undefined : findTable(view, name);
  return [{ ...name, shape: layout.isDropped ? undefined : adoptedShape(layout, own) }];
}

export const ARCHIVE_JOBS: Performers<ArchiveJobs> = {
  async survey({ table }, context) {
    await context.archive.table(table).state(definitionOf(context, table));
    return { summary: await summarize(context, table) };
  },

  async archive({ table, toSeq }, context) {
    const { view } = context.archive;
    // Fixed before the definition is read, which then has the columns of every frame below it.
    const end = Math.min(toSeq, tableEndSeq(view, definitionOf(context, table)));
    const rows = await change(context, table, 'WRITE', (draft) => archiveRows(draft, view, end));
    return { rows, summary: await summarize(context, table) };
  },

  async compact({ table, isThorough }, context) {
    const merge = (draft: Draft): Promise<boolean> => mergeFiles(draft, isThorough);
    // In the background it stops after one merge, so that rows that wait get their turn.
    while ((await change(context, table, 'OPTIMIZE', merge)) && isThorough);
    return { summary: await summarize(context, table) };
  },

  async expire({ table, before, isExact }, context) {
    const rows = await change(context, table, 'DELETE', async (draft) =>
      draft.layout.time === null ? 0 : removeRange(draft, { from: MIN_TIME, to: before }, isExact),
    );
    return { rows, summary: await summarize(context, table) };
  },

  async drop({ table, endSeq }, context) {
    const archived = context.archive.table(table);
    // A table can be dropped whatever is wrong with its archive, and another's is left alone.
    const look = async (): Promise<TableState> => {
      const [snapshot, own] = [await archived.log.refresh(), definitionOf(context, table)];
      const layout = readLayout(snapshot.metadata) ?? NO_LAYOUT;
      return { table: own, snapshot, layout, archivedSeq: snapshot.transactions.get(own.id) ?? 0 };
    };
    await archived.change(context.session, 'DELETE', look, (draft) => {
      if (draft.layout !== NO_LAYOUT) removeTable(draft, endSeq);
      return Promise.resolve();
    });
    return { summary: await summarize(context, table) };
  },

  tidy({ table, removedBeforeMs, forgetsHistory, sweeps }, { archive }) {
    const { log, writerId } = archive.table(table);
    return log.tidy({ removedBeforeMs, forgetsHistory, orphansOf: sweeps ? writerId : undefined });
  },

  async verify({ table }, context) {
    const archived = context.archive.table(table);
    const report = await archived.log.verify();
    if (report.problems.length > 0) return report;
    await archived.state(definitionOf(context, table)).catch((error: unknown) => {
      if (!(error instanceof FlightrecError) || error.code !== 'FAILED_PRECONDITION') throw error;
      report.problems.push(error.message);
    });
    return report;
  },

  async discover(_, { archive }) {
    const tables: FoundTable[] = [];
    for (const database of await archive.objects.folders('')) {
      if (!/^[\w-]{1,64}$/.test(database)) continue;
      const folders = await archive.objects.folders(`${database}/`);
      for (let first = 0; first < folders.length; first += LOGS_AT_ONCE) {
        const found = folders.slice(first, first + LOGS_AT_ONCE).map((folder) =>
          // One table's damage must not hide the others. Its own queries and `verify` tell of it.
          findIn(archive, database, archive.at(`${database}/${folder}/`)).catch(
            (error: unknown) => {
              if (error instanceof FlightrecError && /DATA_LOSS|FAILED_PRE/.test(error.code))
                return [];
              throw error;
            },
          ),
        );
        tables.push(...(await Promise.all(found)).flat());
      }
    }
    return { tables };
  },
};
