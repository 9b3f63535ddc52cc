/**
 * One Delta table's log, which any number of processes and machines read and write at once.
 *
 * 1. Version n + 1 belongs to the writer that creates its file, unless that name was only free
 *    because it had been cleaned away. `replay.ts` has the rule that tells the two apart.
 * 2. The state only moves forward, and is in the mirror before any caller sees it. So what a caller
 *    does on the strength of a version, such as freeing rows in the ring, is safe in an outage too.
 * 3. A file is deleted before its tombstone is dropped, and a checkpoint is written before the
 *    commits that it replaces are deleted. `tidy` may therefore stop at any point.
 */
import pLimit from 'p-limit';
import { FlightrecError, show, toFlightrecError } from '../../store/error.js';
import type { FileRef, ObjectStore } from '../objects/object-store.js';
import { CHECKSUM_TAG, damagedLog, decodeCommit, encodeCommit } from './action-text.js';
import type { Action, AddFile, Snapshot } from './actions.js';
import { Checkpoints } from './checkpoints.js';
import type { RunSql } from './checkpoints.js';
import { relativeKeyOf } from './file-paths.js';
import { LogFiles } from './log-files.js';
import type { Listing } from './log-files.js';
import { Mirror } from './mirror.js';
import { isUnavailable, Outage, PATIENCE_MS } from './outage.js';
import { checkChanges, checkReadable, checkWritable } from './protocol.js';
import { replay } from './replay.js';
import { MARKS, newMark, TableState } from './table-state.js';
import { dueLogFiles, dueOrphans, dueTombstones, Grace, keysOfTombstones } from './tidying.js';
import { verifyTable } from './verify.js';
import type { Verified } from './verify.js';

export { CHECKSUM_TAG };

const CHECKPOINT_INTERVAL = 50;

export interface DeltaLogOptions {
  /** How long a replaced file stays, for readers that this server does not know of. */
  graceMs: number;
  /** A local folder for a copy of the log. Tables and processes may share it. */
  mirror?: string;
  /** How long a refresh that may be stale waits for the store's first answer. */
  patienceMs?: number;
}

export interface TidyOptions {
  /** Files that were replaced after this may still be in use by this server's queries. */
  removedBeforeMs: number;
  /** Old statistics hold deleted values. Later calls finish the job if the grace delays it. */
  forgetsHistory?: boolean;
  /** Text in the names of this server's files. None of its jobs may be running. */
  orphansOf?: string;
}

export interface Tidied {
  removedFiles: number;
  /** When a file that had to stay for its grace may go. */
  nextDueMs: number | undefined;
}

export class DeltaLog {
  private readonly files: LogFiles;
  private readonly checkpoints: Checkpoints;
  private readonly mirror: Mirror | undefined;
  private readonly outage: Outage;
  /** Changes to the state take turns. Each caller waits here at most once at a time. */
  private readonly inTurn = pLimit(1);
  private state = TableState.EMPTY;
  /** The newest checkpoint that the state reflects. */
  private checkpoint = -1;
  private isLoaded = false;
  private hasForgetNote = false;
  /** What the mirror last gave. */
  private staleState = TableState.EMPTY;

  constructor(
    private readonly objects: ObjectStore,
    private readonly prefix: string,
    sql: RunSql,
    private readonly options: DeltaLogOptions,
  ) {
    this.files = new LogFiles(objects, prefix);
    this.checkpoints = new Checkpoints(this.files, sql);
    this.mirror = options.mirror === undefined ? undefined : new Mirror(options.mirror, prefix);
    this.outage = Outage.of(objects);
  }

  /**
   * Sees every commit that finished before the call. With `mayBeStale` and a mirror, a store that
   * cannot be reached gives the newest version that any process on this machine has seen.
   */
  async refresh({ mayBeStale = false } = {}): Promise<Snapshot> {
    if (!mayBeStale || !this.mirror) return this.latest();
    try {
      const patienceMs = this.options.patienceMs ?? PATIENCE_MS;
      const survey = await this.outage.impatiently(() => this.survey(), patienceMs);
      if (survey) return await this.catchUp(survey);
    } catch (error) {
      if (!isUnavailable(error)) throw error;
    }
    const known = this.staleState.version > this.state.version ? this.staleState : this.state;
    return (this.staleState = await this.mirror.newest(known));
  }

  /**
   * Writes the version after `base`. Undefined means that another writer got there first, and that
   * none of `actions` is in the table. After an error they may or may not be: the log will tell.
   */
  async commit(
    base: Snapshot,
    actions: Action[],
    operation: string,
  ): Promise<Snapshot | undefined> {
    const before = await this.latest();
    if (before.version !== base.version) return undefined;
    checkWritable(before, this.prefix);
    checkChanges(before, actions, this.prefix);
    const version = before.version + 1;
    const key = this.files.commitKey(version);
    const mark = newMark(version);
    const bytes = encodeCommit([...actions, { txn: mark }], operation);
    const state = this.rehearse(before, bytes, key);

    const created = await this.objects.create(key, bytes);
    if (created && (await this.files.list(version)).newestCheckpoint <= version) {
      await this.inTurn(() => this.adopt(state, [bytes]));
      return state;
    }
    const later = await this.latest();
    if (later.hasMark(mark)) return state;
    // The file lies below a checkpoint, where no reader looks for it.
    if (created) await this.objects.remove([key]);
    if (later.version < version + MARKS) return undefined;
    throw new FlightrecError(
      'UNAVAILABLE',
      `The Delta table ${this.prefix} has moved on too far to tell whether version ${version} is ` +
        "this server's. Try again.",
    );
  }

  fileRef({ path, size, tags }: AddFile): FileRef {
    const key = relativeKeyOf(path);
    if (key === undefined) {
      throw new FlightrecError(
        'FAILED_PRECONDITION',
        `The Delta table ${this.prefix} names the file ${show(path)}, which is not inside its ` +
          'folder. Rewrite the table with the engine that added the file.',
      );
    }
    const checksum = tags?.[CHECKSUM_TAG];
    const file = { key: this.prefix + key, size };
    return checksum === undefined ? file : { ...file, checksum: Number(checksum) };
  }

  /** Whether, as of the last refresh, `tidy` has files to delete or a checkpoint to write. */
  get needsTidying(): boolean {
    const { version, tombstones } = this.state;
    const isLong = version - Math.max(this.checkpoint, 0) >= CHECKPOINT_INTERVAL;
    return tombstones.size > 0 || isLong || this.hasForgetNote;
  }

  /** Deletes what is no longer needed, and writes a checkpoint when one is due. */
  async tidy({ removedBeforeMs, forgetsHistory, orphansOf }: TidyOptions): Promise<Tidied> {
    const { objects, prefix } = this;
    const stored = orphansOf === undefined ? [] : await objects.list(prefix);
    const state = await this.latest();
    checkWritable(state, prefix);
    const grace = new Grace(this.options.graceMs);
    const tombstones = dueTombstones(state, removedBeforeMs, grace);
    const keys = [
      ...(tombstones.length > 0 ? keysOfTombstones(state, tombstones, prefix) : []),
      ...(orphansOf ? dueOrphans(state, stored, { prefix, writer: orphansOf }, grace) : []),
    ];
    if (state.version < 0) return { removedFiles: 0, nextDueMs: undefined };
    if (forgetsHistory) await objects.write(this.files.forgetNoteKey(state.version), Buffer.of());
    await objects.remove(keys);
    if (tombstones.length > 0) {
      await this.inTurn(() => (this.state = this.state.without(tombstones)));
    }
    await this.shortenLog(grace);
    return { removedFiles: keys.length, nextDueMs: grace.nextDueMs };
  }

  /** Reads the log and every live file from the store, whatever was read before. */
  verify(): Promise<Verified> {
    return verifyTable(this, this.objects, async () => {
      const listing = await this.files.list();
      return (await replay(this.files, this.checkpoints, TableState.EMPTY, listing)).state;
    });
  }

  /** The state after a commit. One that no reader would accept must not reach the table. */
  private rehearse(before: TableState, bytes: Buffer, key: string): TableState {
    try {
      const state = before.after([decodeCommit(bytes, key)]);
      checkReadable(state, this.prefix);
      return state;
    } catch (error) {
      const { message } = toFlightrecError(error);
      throw new FlightrecError(
        'INTERNAL',
        `A commit was not made, as readers would say: ${message}`,
      );
    }
  }

  private async latest(): Promise<TableState> {
    return this.catchUp(await this.outage.watch(this.survey()));
  }

  private async survey(): Promise<Survey> {
    const { version } = this.state;
    const mirrorEnd = this.isLoaded ? undefined : await this.mirror?.end();
    const listing = await this.files.list(version);
    if (listing.latest < version) throw damagedLog(this.files.commitKey(version), 'is missing');
    this.hasForgetNote = listing.forgetNotes.length > 0;
    return { listing, mirrorEnd };
  }

  private async catchUp({ listing, mirrorEnd }: Survey): Promise<TableState> {
    if (this.isLoaded && !this.isBehind(listing)) return this.state;
    return this.inTurn(async () => {
      if (this.isLoaded && !this.isBehind(listing)) return this.state;
      const read = await replay(this.files, this.checkpoints, this.state, listing);
      // The mirror may be of a log that has since been emptied or restored from a backup.
      if (!this.isLoaded) await this.mirror?.rebase(read.state, mirrorEnd);
      await this.adopt(read.state, read.commits, read.checkpoint);
      this.isLoaded = true;
      return this.state;
    });
  }

  /** A checkpoint of the state's own version is news too: it lacks the tombstones that are done. */
  private isBehind({ latest, newestCheckpoint }: Listing): boolean {
    const { version } = this.state;
    return latest > version || (newestCheckpoint === version && version > this.checkpoint);
  }

  /** The caller has the turn. */
  private async adopt(state: TableState, commits: Buffer[], checkpoint = -1): Promise<void> {
    if (state.version < this.state.version) return;
    await this.mirror?.keep(state, commits, checkpoint);
    this.state = state;
    this.staleState = TableState.EMPTY;
    this.checkpoint = Math.max(this.checkpoint, checkpoint);
  }

  private async shortenLog(grace: Grace): Promise<void> {
    const { state } = this;
    let listing = await this.files.list();
    const { newestCheckpoint, forgetNotes } = listing;
    const isAskedFor = forgetNotes.some(({ version }) => version > newestCheckpoint);
    const isDue = state.version - Math.max(newestCheckpoint, 0) >= CHECKPOINT_INTERVAL;
    const writes = state.version > newestCheckpoint && (isAskedFor || isDue);
    if (writes) {
      await this.checkpoints.write(state);
      this.checkpoint = Math.max(this.checkpoint, state.version);
      listing = await this.files.list();
    }
    await this.inTurn(() => this.mirror?.keep(this.state, [], listing.newestCheckpoint));
    const { files, notes } = dueLogFiles(listing, grace);
    if (writes || files.length > 0) await this.announceNewest(listing);
    await this.objects.remove(files);
    await this.objects.remove(notes);
    this.hasForgetNote = listing.forgetNotes.length > notes.length;
  }

  private async announceNewest({ checkpoints }: Listing): Promise<void> {
    const newest = checkpoints.at(-1);
    if (!newest) return;
    try {
      await this.checkpoints.announce(newest);
    } catch (error) {
      // It can be cleaned away meanwhile, by a writer that has announced a later one.
      if ((await this.files.list(newest.version)).newestCheckpoint <= newest.version) throw error;
    }
  }
}

interface Survey {
  listing: Listing;
  /** Where the mirror ended before the listing was made, until the first load. */
  mirrorEnd: number | undefined;
}
