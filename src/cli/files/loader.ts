/** Sends an import's pieces to their tables, in order, and reads on while one is on its way. */
import { quoteName, typeName } from '../../arrow/type-names.js';
import type { Recorder, TableWriter } from '../../coordinator/recorder.js';
import { streamOf } from '../../files/arrow.js';
import { type KnownTable, type Piece, tableKey } from '../../files/pieces.js';
import { typedFields } from '../../table/shape.js';
import { KEY_METADATA } from '../../table/key.js';

/** Each is a call to a server, and NanoTDB's lines can name thousands of tables. */
const MAX_WRITERS = 64;

/** A write makes no table that lacks a time column. */
function creationOf({ table, batch, key = [] }: Piece): string {
  const parts = typedFields(batch.fields).map(
    ({ name, type }) => `${quoteName(name)} ${typeName(type)}`,
  );
  if (key.length > 0) parts.push(`PRIMARY KEY (${key.map(quoteName).join(', ')})`);
  return `CREATE TABLE IF NOT EXISTS ${quoteName(table.name)} (${parts.join(', ')})`;
}

export class Loader {
  /** That the store has taken. */
  rows = 0;
  /** The least recently used first. */
  readonly #writers = new Map<string, TableWriter>();
  #sending: Promise<void> = Promise.resolve();

  constructor(
    private readonly recorder: Recorder,
    private readonly known: ReadonlyMap<string, KnownTable>,
  ) {}

  /** A refusal is heard before the next piece is sent, so what is stored is a prefix. */
  async add(piece: Piece): Promise<void> {
    const { batch, key } = piece;
    const bytes = streamOf(batch, key && new Map([[KEY_METADATA, JSON.stringify(key)]]));
    await this.#sending;
    const writer = await this.#writerFor(piece);
    this.#sending = writer.append(bytes).then(() => void (this.rows += batch.length));
    this.#sending.catch(() => undefined);
  }

  /** Resolves when all rows are durable. */
  async close(): Promise<void> {
    const closings = [...this.#writers.values()].map((writer) => writer.close());
    for (const outcome of await Promise.allSettled([this.#sending, ...closings])) {
      if (outcome.status === 'rejected') throw outcome.reason;
    }
  }

  async #writerFor(piece: Piece): Promise<TableWriter> {
    const id = tableKey(piece.table);
    const writer = this.#writers.get(id) ?? (await this.#open(piece));
    this.#writers.delete(id);
    this.#writers.set(id, writer);
    return writer;
  }

  async #open(piece: Piece): Promise<TableWriter> {
    const { table, growsKey, isLookUp } = piece;
    const { database } = table;
    if (this.#writers.size === MAX_WRITERS) {
      const [[id, oldest]] = this.#writers;
      this.#writers.delete(id);
      await oldest.close();
    }
    if (isLookUp && !this.known.has(tableKey(table))) {
      (await this.recorder.sql(creationOf(piece), { database })).close();
    }
    return this.recorder.tableWriter(table.name, { database, growsKey });
  }
}
