/** Carries out what a statement asks of the store. */
import { batchBytes } from '../arrow/batches.js';
import type { Batch, Field } from '../arrow/types.js';
import type { Change } from '../sql/messages.js';
import { FlightrecError } from '../store/error.js';
import { describeStream, type StreamName } from '../store/names.js';
import { formatSize, MiB } from '../store/units.js';
import type { Tables } from './tables.js';

/** Up to this size, a statement's rows are all worked out and checked before one is stored. */
const WHOLE_BYTES = 64 * MiB;

export interface Rows {
  fields: Field[];
  next(): Promise<Batch | undefined>;
  signal: AbortSignal;
}

async function readAhead(rows: Rows): Promise<{ batches: Batch[]; isWhole: boolean }> {
  const batches: Batch[] = [];
  for (let bytes = 0; bytes < WHOLE_BYTES;) {
    const batch = await rows.next();
    if (!batch) return { batches, isWhole: true };
    batches.push(batch);
    bytes += batchBytes(batch);
  }
  return { batches, isWhole: false };
}

async function store(
  tables: Tables,
  table: StreamName,
  ahead: Batch[],
  rows: Rows,
): Promise<number> {
  if (ahead.length === 0) return 0;
  if (ahead.length > 1) for (const batch of ahead) tables.check(table, batch);
  const sender = await tables.sender(table, { signal: rows.signal });
  try {
    for (let batch; (batch = ahead.shift() ?? (await rows.next()));) await sender.append(batch);
  } catch (error) {
    await sender.close().catch(() => undefined);
    if (!(error instanceof FlightrecError) || sender.written === 0) throw error;
    const message = `${error.message} The first ${sender.written} rows are stored.`;
    throw new FlightrecError(error.code, message, { cause: error });
  }
  await sender.close();
  return sender.written;
}

/** Resolves to the number of rows written, once the change is durable. */
export async function applyChange(
  tables: Tables,
  change: Exclude<Change, { kind: 'delete' }>,
  rows: Rows,
): Promise<number> {
  const { batches, isWhole } = await readAhead(rows);
  switch (change.kind) {
    case 'insert':
      return store(tables, change.table, batches, rows);
    case 'create table': {
      const { table, ifPresent, key, required } = change;
      // The query may be reading the table that it replaces, and may yet fail.
      if (ifPresent === 'replace' && !isWhole) {
        throw new FlightrecError(
          'RESOURCE_EXHAUSTED',
          `CREATE OR REPLACE takes up to ${formatSize(WHOLE_BYTES)} of rows. Make a table of another name.`,
        );
      }
      const isNew = await tables.create(table, { columns: rows.fields, key, required }, ifPresent);
      return isNew ? store(tables, table, batches, rows) : 0;
    }
    case 'drop table':
      if ((await tables.drop(change.table)) || !change.mustExist) return 0;
      throw new FlightrecError('NOT_FOUND', `There is no table ${describeStream(change.table)}.`);
    case 'create database':
      if ((await tables.createDatabase(change.database)) || !change.mustBeNew) return 0;
      throw new FlightrecError('ALREADY_EXISTS', `The database ${change.database} already exists.`);
    case 'drop database':
      if ((await tables.dropDatabase(change.database, change.cascades)) || !change.mustExist)
        return 0;
      throw new FlightrecError('NOT_FOUND', `There is no database ${change.database}.`);
  }
}
