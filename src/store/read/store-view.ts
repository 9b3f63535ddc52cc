import type { Catalog } from '../catalog/catalog.js';
import { unknownStream } from '../catalog/namespace.js';
import type { StreamRow } from '../catalog/schema.js';
import { FlightrecError, toFlightrecError } from '../error.js';
import { BlockIndex } from '../live/block-index.js';
import type { LiveTable } from '../live/live-table.js';
import type { StreamBlocks } from '../live/stream-blocks.js';
import { type StreamName, streamKey } from '../names.js';
import type { Ring } from '../ring.js';
import type { Gap } from '../types.js';

/** The mappings and the catalog connection that reads go through. */
export interface Attachment {
  ring: Ring;
  live: LiveTable;
  catalog: Catalog;
  /** True once a writer has started that this live table does not belong to. */
  isSuperseded(): boolean;
  /** Every `BlockRef` into it then counts as gone. */
  release(): void;
}

/** One thread's read access to a store. It takes no lock, and writes nothing. */
export class StoreView {
  #attachment: Attachment | undefined;
  #index: BlockIndex;
  readonly #ids = new Map<string, number>();

  constructor(private readonly attach: () => Attachment) {
    this.#attachment = attach();
    this.#index = new BlockIndex(this.#attachment.ring, this.#attachment.live);
  }

  /** Brings the view up to date, and returns its index. */
  refresh(): BlockIndex {
    const stale = this.#current();
    if (stale.isSuperseded()) {
      this.#attachment = this.attach();
      this.#index = new BlockIndex(this.#attachment.ring, this.#attachment.live);
      this.#ids.clear();
      stale.release();
    }
    this.#index.refresh();
    return this.#index;
  }

  query<T>(work: (catalog: Catalog) => T): T {
    const { catalog } = this.#current();
    try {
      return work(catalog);
    } catch (error) {
      throw toFlightrecError(error, 'Cannot read the catalog');
    }
  }

  /** The catalog's row, if the stream has come into being. */
  row(stream: StreamName): StreamRow {
    const row = this.query((catalog) => catalog.findStream(stream));
    if (row?.listed) return row;
    throw this.query((catalog) => unknownStream(catalog, stream));
  }

  /** Returns a function that gives the stream's blocks, up to date each time it is called. */
  track(stream: StreamName): () => StreamBlocks {
    const key = streamKey(stream);
    let index: BlockIndex | undefined;
    let blocks: StreamBlocks;
    const current = (): StreamBlocks => {
      if (this.refresh() === index) return blocks;
      const known = this.#ids.get(key);
      // A stream without blocks may have gone with its database.
      const id = known && this.#index.stream(known).refs.length > 0 ? known : this.row(stream).id;
      index = this.#index;
      blocks = index.stream(id);
      if (blocks.refs.length > 0) this.#ids.set(key, id);
      return blocks;
    };
    current();
    return current;
  }

  /** The gap that missing blocks leave. */
  hole(stream: StreamBlocks, fromSeq: number, toSeq: number): Gap {
    return {
      fromSeq,
      toSeq,
      reason: this.query((catalog) => catalog.gapReason(stream.id, fromSeq)),
    };
  }

  close(): void {
    this.#attachment?.release();
    this.#attachment = undefined;
  }

  #current(): Attachment {
    if (this.#attachment) return this.#attachment;
    throw new FlightrecError('FAILED_PRECONDITION', 'The store is closed.');
  }
}
