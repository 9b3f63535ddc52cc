/**
 * Merges small files. In the background, files merge only with others of their tier of size, so a row
 * is rewritten once for each tier and not at every archiving. A day that has gone quiet is merged whole.
 */
import { KiB, MiB } from '../store/units.js';
import type { AddFile, Snapshot } from './delta/actions.js';
import type { Draft } from './draft.js';
import { fileRows } from './rows.js';
import { statisticsOf } from './statistics.js';

/** This many files of one tier make one of the next. */
const FAN_IN = 8;
const FIRST_TIER_BYTES = 256 * KiB;
const QUIET_MS = 3_600_000;
/** The most that one merge takes. Rows count too, since a small file can unpack to a great many. */
const MERGE = { bytes: 128 * MiB, rows: 16_000_000, files: 256 };

function groupBy<T>(items: T[], keyOf: (item: T) => unknown): T[][] {
  const groups = new Map<unknown, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups.values()];
}

function tierOf({ size }: AddFile): number {
  return Math.max(0, Math.ceil(Math.log(size / FIRST_TIER_BYTES) / Math.log(FAN_IN)));
}

/** As many of the first files as one merge takes. */
function fill(files: AddFile[]): AddFile[] {
  let [bytes, rows] = [0, 0];
  return files.slice(0, MERGE.files).filter((file) => {
    [bytes, rows] = [bytes + file.size, rows + statisticsOf(file).rows];
    return bytes <= MERGE.bytes && rows <= MERGE.rows;
  });
}

/** The files to merge next, or none. */
export function nextMerge({ files }: Snapshot, isThorough: boolean): AddFile[] {
  const small = [...files.values()].filter(
    (file) => file.size <= MERGE.bytes / 2 && statisticsOf(file).rows <= MERGE.rows / 2,
  );
  for (const day of groupBy(small, (file) => Object.values(file.partitionValues)[0])) {
    if (day.length < 2) continue;
    const isQuiet = day.every((file) => file.modificationTime < Date.now() - QUIET_MS);
    const due =
      isThorough || isQuiet ? day : groupBy(day, tierOf).find((tier) => tier.length >= FAN_IN);
    if (due) return fill(due);
  }
  return [];
}

/** False if there was nothing to merge. */
export async function mergeFiles(draft: Draft, isThorough: boolean): Promise<boolean> {
  const files = nextMerge(draft.state.snapshot, isThorough);
  if (files.length === 0) return false;
  draft.changesRows = false;
  await draft.reading(files, (paths) => draft.write(fileRows(draft.layout, paths)));
  for (const file of files) draft.remove(file);
  return true;
}
