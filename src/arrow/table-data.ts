/** Turns whatever a caller gives a table into batches. */
import type { RecordBatch, Table } from 'apache-arrow';
import { invalid, show, toFlightrecError } from '../store/error.js';
import { batchOfRows } from './inference.js';
import { BatchDecoder } from './ipc/batch-decoder.js';
import { loadCodecs, needsCodecs } from './ipc/compression.js';
import { splitMessages } from './ipc/stream.js';
import { MAX_FIELDS } from './layout.js';
import { MAX_LENGTH } from './memory.js';
import { nullColumn } from './nulls.js';
import type { Batch } from './types.js';

type Rows = readonly Record<string, unknown>[];
type ArrowData = { readonly schema: object; numRows: number };

export interface TableBatches {
  /** At least one, so that data with no rows still tells its columns. */
  batches: Batch[];
  /** The Arrow schema's. Rows have none. */
  metadata: Map<string, string>;
}

/** The table's own limits, which are settings, apply after these. */
const LIMITS = { limit: MAX_LENGTH, maxColumns: MAX_FIELDS, maxDepth: 256 };

async function decodeIpc(bytes: Uint8Array): Promise<TableBatches> {
  const [schema, ...messages] = splitMessages(bytes);
  if ((schema as unknown) === undefined) {
    throw invalid('The Arrow IPC data is empty. It needs at least a schema.');
  }
  const decoder = new BatchDecoder(schema.header, LIMITS);
  if (messages.some(({ header }) => needsCodecs(header))) await loadCodecs();
  const batches = messages.flatMap(({ header, body }) => decoder.decode(header, body) ?? []);
  const { fields, metadata } = decoder;
  if (batches.length === 0) {
    batches.push({ fields, length: 0, columns: fields.map(({ type }) => nullColumn(type, 0)) });
  }
  return { batches, metadata };
}

function isArrowData(data: unknown): data is ArrowData {
  return typeof data === 'object' && data !== null && 'schema' in data && 'numRows' in data;
}

/** Going through IPC puts the caller's buffers through every check, as if they came by Flight. */
async function serialize(data: ArrowData): Promise<Uint8Array> {
  const arrow = await import('apache-arrow');
  try {
    const table = 'batches' in data ? (data as Table) : new arrow.Table(data as RecordBatch);
    return arrow.tableToIPC(table, 'stream');
  } catch (error) {
    const { message } = toFlightrecError(error, 'apache-arrow cannot write this table');
    throw invalid(`${message}. Pass the bytes of its IPC stream instead.`);
  }
}

/** Takes rows, Arrow IPC bytes, or an apache-arrow Table or RecordBatch. */
export async function batchesOf(
  data: Rows | ArrowData | Uint8Array,
  options: { timeColumn?: string } = {},
): Promise<TableBatches> {
  if (Array.isArray(data)) return { batches: [batchOfRows(data, options)], metadata: new Map() };
  // Batches are views of their bytes, which the caller is free to change once they are checked.
  if (data instanceof Uint8Array) return decodeIpc(new Uint8Array(data));
  if (isArrowData(data)) return decodeIpc(await serialize(data));
  throw invalid(
    "A table's data must be a list of rows, an apache-arrow Table or RecordBatch, or the bytes " +
      `of an Arrow IPC stream, not ${show(data)}.`,
  );
}
