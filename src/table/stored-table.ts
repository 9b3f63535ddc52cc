import { droppedTable } from '../store/catalog/namespace.js';
import { FlightrecError } from '../store/error.js';
import type { BlockIndex } from '../store/live/block-index.js';
import { StreamBlocks } from '../store/live/stream-blocks.js';
import { describeStream, type StreamName, streamOfTable } from '../store/names.js';
import { describeSeqs } from '../store/read/gaps.js';
import type { Seqs } from '../store/read/losses.js';
import type { StoreView } from '../store/read/store-view.js';
import { fromTableRow } from './catalog.js';
import type { TableDefinition } from './types.js';

/** Rows that a reader wanted from the ring are now in the archive. A newer snapshot has them. */
export class RowsMoved extends FlightrecError {
  constructor(table: StreamName) {
    super(
      'UNAVAILABLE',
      `Rows of the table ${describeStream(table)} moved to the archive while they were read. Run ` +
        'the query again.',
    );
  }
}

/** A table's blocks, as one view sees them. A table that was never written has no stream yet. */
export class StoredTable {
  #index: BlockIndex | undefined;
  #blocks = new StreamBlocks(0);
  #recordedEnd = 0;

  constructor(
    private readonly view: StoreView,
    private readonly table: TableDefinition,
  ) {}

  /** Up to date, also after the view has attached to another writer. */
  blocks(): StreamBlocks {
    const { view } = this;
    if (view.refresh() === this.#index) return this.#blocks;
    const row = view.query((catalog) => catalog.findStream(streamOfTable(this.table)));
    // The index is newer than the row, so it has every block that the row counts.
    const index = view.refresh();
    this.#index = row && index;
    this.#blocks = row ? index.stream(row.id) : new StreamBlocks(0);
    this.#recordedEnd = row?.nextSeq ?? 0;
    return this.#blocks;
  }

  /** One past the last frame. Every acknowledged row lies below it. */
  endSeq(): number {
    const end = Math.max(this.blocks().refs.at(-1)?.endSeq ?? 0, this.#recordedEnd);
    return Math.max(end, this.releasedSeq());
  }

  /** A release is committed before its blocks go, so this explains any that were missed before. */
  releasedSeq(): number {
    this.view.refresh();
    return this.view.query((catalog) => catalog.archivedRow(this.table.id)).releasedSeq;
  }

  /** The table's definition now. It throws if there is none. */
  checkExists(): TableDefinition {
    this.view.refresh();
    const row = this.view.query((catalog) => catalog.tableWithId(this.table.id));
    if (row) return fromTableRow(row);
    throw droppedTable(this.table);
  }

  /** Why frames could not be read. A drop is committed before it erases any, so it shows by now. */
  lossError(seqs: Seqs): FlightrecError {
    this.checkExists();
    return new FlightrecError(
      'DATA_LOSS',
      `The table ${describeStream(this.table)} is damaged at ${describeSeqs(seqs)}. ` +
        '`flightrec verify` lists all damage, and `flightrec repair` gives up the damaged rows, ' +
        'so that the rest can be read.',
    );
  }
}
