/** What a table's actions add up to. */
import { randomInt } from 'node:crypto';
import type {
  Action,
  AddFile,
  Metadata,
  Protocol,
  RemoveFile,
  Snapshot,
  Transaction,
} from './actions.js';
import { relativeKeyOf } from './file-paths.js';

/**
 * Each commit leaves a random number, its mark, in one of this many `txn` entries. Every engine's
 * checkpoints keep those, so a writer can tell whether its commit counted after the file has gone.
 */
export const MARKS = 64;
const MARK_PREFIX = 'flightrec.commit.';

export function newMark(version: number): Transaction {
  return { appId: `${MARK_PREFIX}${version % MARKS}`, version: randomInt(2 ** 48 - 1) };
}

export class TableState implements Snapshot {
  static readonly EMPTY = new TableState(-1);

  protocol: Protocol | undefined;
  metadata: Metadata | undefined;
  readonly files: Map<string, AddFile>;
  readonly tombstones: Map<string, RemoveFile>;
  readonly transactions: Map<string, number>;
  private readonly marks: Map<string, number>;

  private constructor(
    readonly version: number,
    before?: TableState,
  ) {
    this.protocol = before?.protocol;
    this.metadata = before?.metadata;
    this.files = new Map(before?.files);
    this.tombstones = new Map(before?.tombstones);
    this.transactions = new Map(before?.transactions);
    this.marks = new Map(before?.marks);
  }

  /** From actions that are reconciled already, as a checkpoint's are, in any order. */
  static of(version: number, actions: Action[]): TableState {
    const state = new TableState(version);
    for (const action of actions) if ('remove' in action) state.apply(action);
    for (const action of actions) if (!('remove' in action)) state.apply(action);
    return state;
  }

  after(commits: Action[][]): TableState {
    if (commits.length === 0) return this;
    const state = new TableState(this.version + commits.length, this);
    for (const action of commits.flat()) state.apply(action);
    return state;
  }

  /** The same version, less the tombstones of files that have been deleted. */
  without(deleted: RemoveFile[]): TableState {
    const state = new TableState(this.version, this);
    for (const { path, deletionTimestamp } of deleted) {
      const isSame = state.tombstones.get(path)?.deletionTimestamp === deletionTimestamp;
      if (isSame) state.tombstones.delete(path);
    }
    return state;
  }

  hasMark(mark: Transaction): boolean {
    return this.marks.get(mark.appId) === mark.version;
  }

  /** The fewest actions that give this state. */
  *actions(): Generator<Action> {
    if (this.protocol) yield { protocol: this.protocol };
    if (this.metadata) yield { metaData: this.metadata };
    for (const [appId, version] of [...this.transactions, ...this.marks]) {
      yield { txn: { appId, version } };
    }
    for (const remove of this.tombstones.values()) yield { remove };
    for (const add of this.files.values()) yield { add };
  }

  private apply(action: Action): void {
    if ('add' in action) {
      this.files.set(action.add.path, action.add);
      this.tombstones.delete(action.add.path);
    } else if ('remove' in action) {
      this.removeFile(action.remove.path);
      this.tombstones.set(action.remove.path, action.remove);
    } else if ('txn' in action) {
      const { appId, version } = action.txn;
      (appId.startsWith(MARK_PREFIX) ? this.marks : this.transactions).set(appId, version);
    } else if ('metaData' in action) {
      this.metadata = action.metaData;
    } else {
      this.protocol = action.protocol;
    }
  }

  /** The engine that removes a file may escape other characters than the one that added it. */
  private removeFile(path: string): void {
    if (this.files.delete(path)) return;
    const key = relativeKeyOf(path);
    if (key === undefined) return;
    for (const other of this.files.keys()) {
      if (relativeKeyOf(other) === key) this.files.delete(other);
    }
  }
}
