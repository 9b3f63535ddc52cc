/**
 * Reads a log while other writers extend it and clean it.
 *
 * Cleaning frees the names of old commits, and a writer that has fallen far behind can create one
 * of them again. Such a file is not part of the table. A name is freed only below a checkpoint, and
 * the newest checkpoint is never deleted, so one rule keeps those files out: a commit is believed
 * only if a listing made after it was read shows no later checkpoint.
 */
import { FlightrecError } from '../../store/error.js';
import { mapInParallel } from '../objects/in-parallel.js';
import { MissingObject } from '../objects/object-store.js';
import { damagedLog, decodeCommit } from './action-text.js';
import type { Checkpoints } from './checkpoints.js';
import type { Listing, LogFiles } from './log-files.js';
import { checkReadable, unsupported } from './protocol.js';
import type { TableState } from './table-state.js';

const PARALLEL_READS = 8;
/** Each further attempt needs another writer to have made a checkpoint during the one before. */
const MAX_ATTEMPTS = 50;

export interface Replay {
  state: TableState;
  /** The files of the last commits, up to the state's version. */
  commits: Buffer[];
  /** The version of the checkpoint that the state was built on, or -1 if on the known state. */
  checkpoint: number;
}

/** `listing` starts at or before the version of `known`. The result is at least as new as it. */
export async function replay(
  log: LogFiles,
  checkpoints: Checkpoints,
  known: TableState,
  listing: Listing,
): Promise<Replay> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const start = Math.max(known.version, listing.newestCheckpoint);
    const [outcome] = await Promise.allSettled([readListed(log, checkpoints, known, listing)]);
    if (outcome.status === 'rejected' && !mayBeCleaning(outcome.reason)) throw outcome.reason;
    if (outcome.status === 'rejected' || outcome.value.commits.length > 0) {
      listing = await log.list(start);
      if (listing.newestCheckpoint > start) continue;
    }
    if (outcome.status === 'fulfilled') {
      checkReadable(outcome.value.state, log.prefix);
      return outcome.value;
    }
    if (!(outcome.reason instanceof MissingObject)) throw outcome.reason;
    if (listing.hasV2Checkpoint) throw unsupported(log.prefix, 'v2Checkpoint');
    throw damagedLog(outcome.reason.key, 'is missing');
  }
  throw new FlightrecError(
    'UNAVAILABLE',
    `The log of the Delta table ${log.prefix} is being cleaned faster than it can be read. Try again.`,
  );
}

function mayBeCleaning(error: unknown): boolean {
  return (
    error instanceof MissingObject ||
    (error instanceof FlightrecError && error.code === 'DATA_LOSS')
  );
}

async function readListed(
  log: LogFiles,
  checkpoints: Checkpoints,
  known: TableState,
  listing: Listing,
): Promise<Replay> {
  const newest = listing.checkpoints.at(-1);
  const checkpoint = newest && newest.version >= known.version ? newest : undefined;
  const base = checkpoint ? await checkpoints.read(checkpoint) : known;
  // Files are read by name, since a listing can miss one that appears while it is made.
  const count = Math.min(listing.latest - base.version, listing.files.length + 1);
  const keys = Array.from({ length: count }, (_, index) => log.commitKey(base.version + 1 + index));
  const commits = await mapInParallel(keys, PARALLEL_READS, async (key) => {
    const bytes = await log.objects.read(key);
    if (!bytes) throw new MissingObject(key);
    return { bytes, actions: decodeCommit(bytes, key) };
  });
  const state = base.after(commits.map(({ actions }) => actions));
  if (state.version < listing.latest) throw new MissingObject(log.commitKey(state.version + 1));
  return {
    state,
    commits: commits.map(({ bytes }) => bytes),
    checkpoint: checkpoint?.version ?? -1,
  };
}
