/**
 * One table's archive. Invariant: its rows are those of a snapshot's files, and those of the ring
 * from that snapshot's `archivedSeq` on. The files and the mark move in one commit, and blocks are
 * released only below a committed mark, so each row is in exactly one of the two at any version.
 */
import { setTimeout } from 'node:timers/promises';
import { FileTrouble } from '../duckdb/errors.js';
import type { Session } from '../duckdb/session.js';
import { FlightrecError } from '../store/error.js';
import { describeStream } from '../store/names.js';
import type { StoreView } from '../store/read/store-view.js';
import { releasedSeq, RowsMoved, tableEndSeq } from '../table/ring-scan.js';
import type { TableDefinition } from '../table/types.js';
import type { AddFile, Snapshot } from './delta/actions.js';
import type { DeltaLog } from './delta/log.js';
import { Draft } from './draft.js';
import { growLayout, type Layout, readLayout } from './layout.js';
import { type Loan, MissingObject, type ObjectStore } from './objects/object-store.js';

const MAX_ATTEMPTS = 20;

export interface TableState {
  table: TableDefinition;
  snapshot: Snapshot;
  /** Grown to hold the table's columns, which the snapshot's own may not yet. */
  layout: Layout;
  archivedSeq: number;
}

/** Whether work failed because its rows were archived or compacted meanwhile, and can start again. */
export function hasMoved(error: unknown): boolean {
  return [RowsMoved, MissingObject, FileTrouble].some((kind) => error instanceof kind);
}

export class ArchivedTable {
  constructor(
    private readonly view: StoreView,
    readonly objects: ObjectStore,
    readonly log: DeltaLog,
    readonly prefix: string,
    /** In the name of each file that this store writes, so that it knows its own leftovers. */
    readonly writerId: string,
  ) {}

  /** It refuses an archive that cannot be the other half of this ring. */
  async state(table: TableDefinition, mayBeStale = false): Promise<TableState> {
    const released = releasedSeq(this.view, table);
    const snapshot = await this.log.refresh({ mayBeStale });
    const stored = readLayout(snapshot.metadata);
    const archivedSeq = snapshot.transactions.get(table.id) ?? 0;
    const refuse = (problem: string): FlightrecError =>
      new FlightrecError(
        'FAILED_PRECONDITION',
        `The archive of the table ${describeStream(table)} ${problem}`,
      );
    if (snapshot.metadata && !stored) {
      throw refuse('is a Delta table that flightrec did not make. Move it, or use another name.');
    }
    if (archivedSeq < released) {
      throw refuse('lacks rows that have left the ring. Check that --archive is where they went.');
    }
    if (archivedSeq > tableEndSeq(this.view, table)) {
      throw refuse(
        'has rows from a later state of this store. To go back in time, restore a store that ' +
          '`flightrec backup` made, and not a copy of its folder.',
      );
    }
    return { table, snapshot, layout: growLayout(stored, table), archivedSeq };
  }

  borrow(files: AddFile[], signal: AbortSignal): Promise<Loan> {
    return this.objects.borrow(
      files.map((file) => this.log.fileRef(file)),
      signal,
    );
  }

  /**
   * Makes one commit of what `work` puts in a draft. If another server's commit gets in its way,
   * `work` runs again. `look` is `state`, or a look with fewer checks.
   */
  async change<T>(
    session: Session,
    operation: string,
    look: () => Promise<TableState>,
    work: (draft: Draft) => Promise<T>,
  ): Promise<T> {
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const draft = new Draft(session, this, await look());
      try {
        const result = await work(draft).catch(async (error: unknown) => {
          await this.#discard(draft);
          throw error;
        });
        if (draft.isEmpty || (await this.#commit(draft, operation))) return result;
        await this.#discard(draft);
      } catch (error) {
        const isBehind =
          hasMoved(error) && (await this.log.refresh()).version > draft.state.snapshot.version;
        if (!isBehind) throw error;
      } finally {
        await session.clear();
      }
      // Servers that met once would otherwise meet again.
      await setTimeout(Math.random() * 20 * attempt);
    }
    throw new FlightrecError(
      'UNAVAILABLE',
      `Other servers keep changing ${this.prefix} in the archive.`,
    );
  }

  /** False if nothing of it is in the table. After an error, that is not known. */
  async #commit(draft: Draft, operation: string): Promise<boolean> {
    for (let base = draft.state.snapshot; ;) {
      draft.session.signal.throwIfAborted();
      if (await this.log.commit(base, draft.actions(), operation)) return true;
      base = await this.log.refresh();
      if (!draft.holdsAfter(base)) return false;
    }
  }

  /** What cannot be deleted now is found by the next sweep. */
  async #discard({ added }: Draft): Promise<void> {
    await this.objects
      .remove(added.map((file) => this.log.fileRef(file).key))
      .catch(() => undefined);
  }
}
