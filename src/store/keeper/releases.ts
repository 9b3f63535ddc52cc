/**
 * Takes a table's archived frames out of the ring. The table's `releasedSeq` is committed first, so
 * a reader that misses a block can tell why, and whoever opens the store after a crash finishes the
 * work. The blocks are erased, and not merely freed, so that a later DELETE leaves no copy here.
 */
import type { Catalog } from '../catalog/catalog.js';
import type { StreamRow } from '../catalog/schema.js';
import { streamOfTable } from '../names.js';
import type { BlockEditor } from './block-editor.js';
import type { Job } from './eraser.js';
import type { Leases } from './leases.js';
import type { Ledger } from './ledger.js';

export class Releases {
  readonly #catalog: Catalog;
  /** The ids of the tables that may still have a block below their `releasedSeq`. */
  readonly #unfinished: Set<string>;

  constructor(
    private readonly ledger: Ledger,
    private readonly leases: Leases,
    private readonly editor: BlockEditor,
  ) {
    this.#catalog = ledger.catalog;
    this.#unfinished = new Set(this.#catalog.archived.select().map(({ id }) => id));
  }

  retire(id: string, seq?: number): number {
    const stream = this.#streamOf(id);
    if (!stream) return 0;
    seq ??= this.ledger.nextSeq(stream.id);
    this.leases.retire(stream.id, seq);
    return seq;
  }

  /** It need not be durable: the archive says it again. */
  note(id: string, summary: string): void {
    const row = this.#catalog.archivedRow(id);
    if (row.summary === summary || !this.#catalog.tableWithId(id)) return;
    this.ledger.commit({ work: ({ archived }) => archived.put({ ...row, summary }) });
  }

  *release(id: string, releasedSeq: number): Job<void> {
    if (!this.#streamOf(id)) return;
    const row = this.#catalog.archivedRow(id);
    if (releasedSeq > row.releasedSeq) {
      this.ledger.commit({ work: ({ archived }) => archived.put({ ...row, releasedSeq }) }, true);
    }
    this.#unfinished.add(id);
    yield* this.#erase(id);
  }

  *eraseReleased(): Job<void> {
    for (const id of this.#unfinished) yield* this.#erase(id);
  }

  countBlocks(ids: string[]): number {
    const streams = ids.flatMap((id) => this.#streamOf(id) ?? []);
    return streams.reduce((sum, { id }) => sum + this.ledger.index.stream(id).refs.length, 0);
  }

  /** Each turn starts from what is left, so several of these jobs can be under way at once. */
  *#erase(id: string): Job<void> {
    const { ledger, leases } = this;
    for (let stream; (stream = this.#streamOf(id));) {
      ledger.index.refresh();
      // Oldest first: if the catalog is lost halfway, what is left has no hole in it.
      const ref = ledger.index.stream(stream.id).refs.at(0);
      const { releasedSeq } = this.#catalog.archivedRow(id);
      if (!ref || ref.firstSeq >= releasedSeq || ref.endSeq > releasedSeq) break;
      if (!ref.sealed) leases.seal(leases.isParked(ref) ? [ref] : []);
      // Its writer may still be in it, or may have added to it before it left.
      if (!ref.sealed || ref.endSeq > releasedSeq) break;
      leases.settlePromises(stream.id);
      this.editor.eraseReleased(ref);
      yield;
    }
    this.#unfinished.delete(id);
  }

  /** Undefined if the table was dropped, or never written. */
  #streamOf(id: string): StreamRow | undefined {
    const table = this.#catalog.tableWithId(id);
    return table && this.ledger.findStream(streamOfTable(table));
  }
}
