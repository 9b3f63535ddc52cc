/** The ways in which rows leave the archive. Each returns how many did. */
import { quoteText } from '../duckdb/quoting.js';
import { ALL_TIME, type TimeRange } from '../store/time.js';
import type { AddFile } from './delta/actions.js';
import type { Draft } from './draft.js';
import { FILE, fileRows, inRange, ROW, storedList } from './rows.js';
import { rangeOfFile, statisticsOf } from './statistics.js';

/** Unless `isExact`, a file that has other rows too is left as it is. */
export async function removeRange(
  draft: Draft,
  range: TimeRange,
  isExact: boolean,
): Promise<number> {
  const { layout } = draft;
  let removed = 0;
  for (const file of draft.files(range)) {
    const [{ from, to }, { rows }] = [rangeOfFile(file, layout), statisticsOf(file)];
    if (from >= range.from && to <= range.to) {
      draft.remove(file);
      removed += rows;
    } else if (isExact) {
      const keep = (path: string): string =>
        `${fileRows(layout, [path])} WHERE NOT ${inRange(layout, range)}`;
      removed += rows - (await draft.rewrite(file, keep));
    }
  }
  return removed;
}

/** The temporary table that `removeListed` reads: a `FILE` and a `ROW` for each row that is to go. */
export const DOOMED = 'doomed';

/** `files` tells the file that each local path in the list stood for. */
export async function removeListed(draft: Draft, files: Map<string, AddFile>): Promise<number> {
  const { layout, session } = draft;
  const pathsOf = new Map<AddFile | undefined, string[]>();
  for (const [path] of await session.rows(`SELECT DISTINCT ${FILE} FROM ${DOOMED}`)) {
    const file = files.get(path as string);
    pathsOf.set(file, [...(pathsOf.get(file) ?? []), quoteText(path as string)]);
  }
  let removed = 0;
  for (const [file, paths] of pathsOf) {
    if (!file) throw new Error('DuckDB named a file that it was not given');
    const doomed = `SELECT ${ROW} FROM ${DOOMED} WHERE ${FILE} IN (${paths.join(', ')})`;
    const keep = (path: string): string =>
      `SELECT ${storedList(layout)} FROM (${fileRows(layout, [path], true)})
       WHERE ${ROW} NOT IN (${doomed}) ORDER BY ${ROW}`;
    removed += statisticsOf(file).rows - (await draft.rewrite(file, keep));
  }
  return removed;
}

/** The log stays, since other servers may be about to add to it. */
export function removeTable(draft: Draft, endSeq: number): void {
  for (const file of draft.files(ALL_TIME)) draft.remove(file);
  draft.layout = { ...draft.layout, isDropped: true };
  draft.archivedSeq = Math.max(endSeq, draft.state.archivedSeq);
  draft.dependsOn = ALL_TIME;
}
