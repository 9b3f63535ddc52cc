import type { StreamRow } from '../catalog/schema.js';
import { type StreamName, streamKey } from '../names.js';

/** The streams that recovery knows of. Blocks name their streams, so it can meet new ones. */
export class StreamRows {
  readonly #rows = new Map<string, StreamRow>();
  #lastId = 0;

  constructor(rows: StreamRow[]) {
    for (const row of rows) {
      this.#rows.set(streamKey(row), { ...row });
      this.#lastId = Math.max(this.#lastId, row.id);
    }
  }

  get(stream: StreamName): StreamRow {
    let row = this.#rows.get(streamKey(stream));
    if (!row) {
      const { database, name } = stream;
      row = { id: ++this.#lastId, database, name, nextSeq: 0, listed: 0 };
      this.#rows.set(streamKey(stream), row);
    }
    return row;
  }

  /** With no writer open, a stream is listed if it was ever written. */
  all(): StreamRow[] {
    return [...this.#rows.values()].map((row) => ({ ...row, listed: row.nextSeq > 0 ? 1 : 0 }));
  }
}
