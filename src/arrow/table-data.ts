/** Turns whatever a caller gives a table into batches. */
import { invalid, show } from '../store/error.js';
import { ArrowTableReader, isArrowTable } from './apache-arrow.js';
import { batchOfRows } from './inference.js';
import { BatchDecoder } from './ipc/batch-decoder.js';
import { loadCodecs, needsCodecs } from './ipc/compression.js';
import { splitMessages } from './ipc/stream.js';
import { MAX_FIELDS } from './layout.js';
import { MAX_LENGTH } from './memory.js';
import { nullColumn } from './nulls.js';
import type { Batch, Field } from './types.js';

export interface TableBatches {
  /** At least one, so that data with no rows still tells its columns. */
  batches: Batch[];
  /** The Arrow schema's. Rows have none. */
  metadata: Map<string, string>;
}

/** The table's own limits, which are settings, apply after these. */
const LIMITS = { limit: MAX_LENGTH, maxColumns: MAX_FIELDS, maxDepth: 256 };

function atLeastOne(batches: Batch[], fields: Field[]): Batch[] {
  if (batches.length > 0) return batches;
  return [{ fields, length: 0, columns: fields.map(({ type }) => nullColumn(type, 0)) }];
}

async function decodeIpc(bytes: Uint8Array): Promise<TableBatches> {
  const messages = [...splitMessages(bytes)];
  const schema = messages.shift();
  if (!schema) throw invalid('The Arrow IPC data is empty. It needs at least a schema.');
  const decoder = new BatchDecoder(schema.header, LIMITS);
  if (messages.some(({ header }) => needsCodecs(header))) await loadCodecs();
  const batches = messages.flatMap(({ header, body }) => decoder.decode(header, body) ?? []);
  return { batches: atLeastOne(batches, decoder.fields), metadata: decoder.metadata };
}

/** Takes rows, Arrow IPC bytes, or an apache-arrow Table or RecordBatch, as they are at the call. */
export async function batchesOf(
  data: readonly Record<string, unknown>[] | { readonly schema: object } | Uint8Array,
  options: { timeColumn?: string } = {},
): Promise<TableBatches> {
  if (Array.isArray(data)) return { batches: [batchOfRows(data, options)], metadata: new Map() };
  // Batches are views of their bytes, which the caller is free to change once they are checked.
  if (data instanceof Uint8Array) return decodeIpc(new Uint8Array(data));
  if (isArrowTable(data)) {
    const reader = new ArrowTableReader(data);
    const metadata = new Map(data.schema.metadata);
    return { batches: atLeastOne(reader.batches(), reader.fields), metadata };
  }
  throw invalid(
    "A table's data must be a list of rows, an apache-arrow Table or RecordBatch, or the bytes " +
      `of an Arrow IPC stream, not ${show(data)}.`,
  );
}
