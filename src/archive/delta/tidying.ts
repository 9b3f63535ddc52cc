/** Decides which of a table's files may be deleted, and when the others may. It does no I/O. */
import type { StoredObject } from '../objects/object-store.js';
import type { RemoveFile, Snapshot } from './actions.js';
import { isDataFile, relativeKeyOf } from './file-paths.js';
import type { Listing } from './log-files.js';

/** No writer takes this long between storing a file and committing it. */
const ABANDONED_AFTER_MS = 7 * 24 * 60 * 60 * 1000;

/** The time that others get to finish with a file, as of one moment. */
export class Grace {
  /** The first moment at which something that `wait` was told of will be over. */
  nextDueMs: number | undefined;
  readonly nowMs = Date.now();

  constructor(private readonly graceMs: number) {}

  /** Without a grace no clock is asked, since the store's may be ahead of this one. */
  isOver(sinceMs: number): boolean {
    return this.graceMs === 0 || sinceMs + this.graceMs <= this.nowMs;
  }

  wait(sinceMs: number): void {
    this.nextDueMs = Math.min(this.nextDueMs ?? Infinity, sinceMs + this.graceMs);
  }
}

export function dueTombstones(
  { tombstones }: Snapshot,
  removedBeforeMs: number,
  grace: Grace,
): RemoveFile[] {
  const due: RemoveFile[] = [];
  for (const tombstone of tombstones.values()) {
    if (!grace.isOver(tombstone.deletionTimestamp)) grace.wait(tombstone.deletionTimestamp);
    else if (tombstone.deletionTimestamp <= removedBeforeMs) due.push(tombstone);
  }
  return due;
}

/** Leaves out a file that lies outside the table, or is live under another spelling of its URI. */
export function keysOfTombstones(
  { files }: Snapshot,
  tombstones: RemoveFile[],
  prefix: string,
): string[] {
  const live = new Set(Array.from(files.keys(), relativeKeyOf));
  return tombstones.flatMap(({ path }) => {
    const key = relativeKeyOf(path);
    return key === undefined || live.has(key) ? [] : [prefix + key];
  });
}

/** `stored` was listed before `snapshot` was read, so a file committed between is no orphan. */
export function dueOrphans(
  snapshot: Snapshot,
  stored: StoredObject[],
  { prefix, writer }: { prefix: string; writer: string },
  grace: Grace,
): string[] {
  // If the log has been lost, these files are all that is left of the table.
  if (snapshot.version < 0) return [];
  // An absolute URI may name any of the files here.
  if ([...snapshot.files.keys()].some((path) => relativeKeyOf(path) === undefined)) return [];
  const named = new Set(
    [...snapshot.files.keys(), ...snapshot.tombstones.keys()].map(relativeKeyOf),
  );
  const due: string[] = [];
  for (const { key, modifiedMs } of stored) {
    const relativeKey = key.slice(prefix.length);
    if (!isDataFile(relativeKey) || named.has(relativeKey)) continue;
    const isOwn = writer !== '' && key.slice(key.lastIndexOf('/') + 1).includes(writer);
    if (!isOwn && modifiedMs + ABANDONED_AFTER_MS > grace.nowMs) continue;
    if (grace.isOver(modifiedMs)) due.push(key);
    else grace.wait(modifiedMs);
  }
  return due;
}

/**
 * The log files that a checkpoint has replaced, oldest first, and then the notes that this settles.
 * The grace runs from that checkpoint, as until then every reader needed the files. Those between
 * the last two checkpoints stay, for engines that are in the middle of reading them, unless a note
 * says otherwise.
 */
export function dueLogFiles(listing: Listing, grace: Grace): { files: string[]; notes: string[] } {
  const { checkpoints, newestCheckpoint, files, forgetNotes } = listing;
  const settlesNote = (version: number, after = -1): boolean =>
    forgetNotes.some((note) => note.version > after && note.version <= version);
  const replacing = checkpoints.findLast(
    ({ version, modifiedMs }) =>
      (version < newestCheckpoint || settlesNote(version)) && grace.isOver(modifiedMs),
  );
  const keptFrom = Math.max(replacing?.version ?? -1, startOfHistory(listing));
  for (const { version, modifiedMs } of checkpoints) {
    if (settlesNote(version, keptFrom)) grace.wait(modifiedMs);
  }
  return {
    files: files.filter(({ version }) => version < keptFrom).map(({ key }) => key),
    notes: forgetNotes.filter(({ version }) => version <= keptFrom).map(({ key }) => key),
  };
}

/**
 * Where the unbroken run of commits up to the newest checkpoint begins. A writer that had fallen
 * behind can leave a commit or a checkpoint before that, where the log was cleaned already.
 */
function startOfHistory({ files, newestCheckpoint }: Listing): number {
  const commits = new Set(
    files.filter(({ key }) => key.endsWith('.json')).map((file) => file.version),
  );
  let start = newestCheckpoint;
  while (commits.has(start - 1)) start--;
  return start;
}
