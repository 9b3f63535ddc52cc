/** The library's face of a sender: it takes rows as objects or as Arrow. */
import { concatBatches } from '../arrow/batches.js';
import { batchesOf } from '../arrow/table-data.js';
import { keyOfMetadata } from '../table/key.js';
import type { TableData, TableWriter } from './recorder.js';
import type { TableRequest } from './table-requests.js';
import type { KeyedBatch, TableSender } from './table-sender.js';
import type { Tables } from './tables.js';

/** As one batch, so that all of it is accepted or none, and errors count rows from its start. */
async function toBatch(data: TableData): Promise<KeyedBatch | undefined> {
  const { batches, metadata } = await batchesOf(data);
  if (batches.length === 0) return undefined;
  const batch = batches.length === 1 ? batches[0] : concatBatches(batches);
  return { batch, key: keyOfMetadata(metadata) };
}

class LocalTableWriter implements TableWriter {
  readonly #sender: TableSender;

  constructor(sender: TableSender) {
    this.#sender = sender;
  }

  get written(): number {
    return this.#sender.written;
  }

  get durable(): number {
    return this.#sender.durable;
  }

  append(data: TableData): Promise<void> {
    return this.#sender.appendPending(toBatch(data));
  }

  flush(): Promise<void> {
    return this.#sender.flush();
  }

  close(): Promise<void> {
    return this.#sender.close();
  }
}

export async function openTableWriter(
  tables: Tables,
  { table, ...opening }: TableRequest,
): Promise<TableWriter> {
  return new LocalTableWriter(await tables.sender(table, opening));
}

/** Resolves to the number of rows once they are durable. */
export async function writeTable(
  tables: Tables,
  { table, ...opening }: TableRequest,
  data: TableData,
): Promise<number> {
  // Otherwise nothing is awaited first, so the rows are in line before a `close` that follows.
  if (tables.mayBeElsewhere(table)) await tables.lookFor();
  const writer = new LocalTableWriter(tables.openSender(table, opening));
  const outcomes = await Promise.allSettled([writer.append(data), writer.close()]);
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  return writer.durable;
}
