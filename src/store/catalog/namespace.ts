/** Which names are taken. Within a database a name is a frame stream or a table, never both. */
import { FlightrecError, invalid, show } from '../error.js';
import {
  DEFAULT_DATABASE,
  describeStream,
  foldCase,
  type StreamName,
  tableIdOf,
} from '../names.js';
import type { Catalog } from './catalog.js';
import type { StreamRow, TableRow } from './schema.js';

const IN_DATABASE = 'database = coalesce(?, database) ORDER BY database, name';
const CASE_RULE = 'only in letter case, which SQL cannot tell apart';

/** Of every database, unless one is named. */
export function frameStreams(catalog: Catalog, database?: string): StreamRow[] {
  return catalog.streams
    .select(`listed AND ${IN_DATABASE}`, database ?? null)
    .filter((row) => tableIdOf(row) === undefined);
}

/** Of every database, unless one is named. */
export function liveTables(catalog: Catalog, database?: string): TableRow[] {
  return catalog.tables.select(`NOT dropped AND ${IN_DATABASE}`, database ?? null);
}

/** Those that were made by name, those that hold anything, and the default one. Sorted. */
export function databaseNames(catalog: Catalog): string[] {
  const made = catalog.databases.select().map(({ name }) => name);
  const used = [...frameStreams(catalog), ...liveTables(catalog)].map(({ database }) => database);
  return [...new Set([DEFAULT_DATABASE, ...made, ...used])].sort();
}

export function checkNameForStream(catalog: Catalog, stream: StreamName): void {
  const table = catalog.findTableInAnyCase(stream);
  if (!table) return;
  throw invalid(
    table.name === stream.name
      ? `${describeStream(stream)} is a table, so it takes no frames. Give the stream another name.`
      : `The stream ${describeStream(stream)} would differ from the table ${show(table.name)} ` +
          `${CASE_RULE}. Give it another name.`,
  );
}

/** A table of exactly this name is no obstacle here: the caller decides about that. */
export function checkNameForTable(catalog: Catalog, table: StreamName): void {
  const folded = foldCase(table.name);
  const streams = frameStreams(catalog, table.database).filter(
    ({ name }) => foldCase(name) === folded,
  );
  if (streams.some(({ name }) => name === table.name)) {
    throw invalid(
      `${describeStream(table)} is a frame stream, so it takes no rows. Send it frames (time, ` +
        'data, and optionally flags and aux), or give the table another name.',
    );
  }
  const other = streams.at(0) ?? catalog.findTableInAnyCase(table);
  if (!other || other.name === table.name) return;
  throw invalid(
    `The table ${describeStream(table)} would differ from the ` +
      `${streams.length > 0 ? 'stream' : 'table'} ${show(other.name)} ${CASE_RULE}. Check the ` +
      'spelling, or give it another name.',
  );
}

export function unknownStream(catalog: Catalog, stream: StreamName): FlightrecError {
  const advice = catalog.findTable(stream)
    ? 'That is the name of a table, which SQL reads.'
    : 'A stream comes into being at its first write.';
  return new FlightrecError('NOT_FOUND', `There is no stream ${describeStream(stream)}. ${advice}`);
}

export function unknownTable(catalog: Catalog, table: StreamName): FlightrecError {
  const advice = catalog.findStream(table)?.listed ? ' That is the name of a frame stream.' : '';
  return new FlightrecError('NOT_FOUND', `There is no table ${describeStream(table)}.${advice}`);
}

export function existingTable(table: StreamName): FlightrecError {
  return new FlightrecError(
    'ALREADY_EXISTS',
    `The table ${describeStream(table)} already exists. Add to it, replace it, or drop it first.`,
  );
}

export function droppedTable(table: StreamName): FlightrecError {
  return new FlightrecError(
    'NOT_FOUND',
    `The table ${describeStream(table)} was dropped or replaced while it was in use.`,
  );
}
