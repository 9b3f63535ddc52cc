/** The rules for the names of databases, streams and tables. */
import { invalid, show } from './error.js';

export const DEFAULT_DATABASE = 'default';
export const MAX_DATABASE_BYTES = 64;
export const MAX_NAME_BYTES = 200;

export interface StreamName {
  database: string;
  name: string;
}

export function isDatabaseName(database: unknown): database is string {
  return typeof database === 'string' && /^[A-Za-z0-9_-]{1,64}$/.test(database);
}

/** Of a stream, a table or a rollup. */
export function isName(name: unknown): name is string {
  const printable = typeof name === 'string' && /^[^\p{Cc}\p{Cs}\p{Zl}\p{Zp}]+$/u.test(name);
  return printable && Buffer.byteLength(name) <= MAX_NAME_BYTES;
}

export function checkDatabase(database: unknown): string {
  if (isDatabaseName(database)) return database;
  throw invalid(`A database name is 1 to 64 of A-Z a-z 0-9 _ -, not ${show(database)}.`);
}

export function checkStreamName(name: unknown, database?: unknown): StreamName {
  return checkName('stream', name, database);
}

export function checkTableName(name: unknown, database?: unknown): StreamName {
  return checkName('table', name, database);
}

export function checkRollupName(name: unknown, database?: unknown): StreamName {
  return checkName('rollup', name, database);
}

function checkName(kind: string, name: unknown, database: unknown = DEFAULT_DATABASE): StreamName {
  if (!isName(name)) {
    throw invalid(
      `A ${kind} name is 1 to ${MAX_NAME_BYTES} bytes of printable text, not ${show(name)}.`,
    );
  }
  return { database: checkDatabase(database), name };
}

/** Unique, since a database name has no slash. */
export function streamKey({ database, name }: StreamName): string {
  return `${database}/${name}`;
}

/** Names a stream inside a message. */
export function describeStream({ database, name }: StreamName): string {
  return database === DEFAULT_DATABASE ? show(name) : `${show(name)} of database ${database}`;
}

/** SQL takes names for the same if they agree in this. */
export function foldCase(name: string): string {
  return name.toLowerCase();
}

/** No database name has a colon, so no call on frames can name a stream that starts with this. */
export const TABLE_PREFIX = 'table:';

/** The stream that holds a table's rows. A table that is made again has another. */
export function streamOfTable({ id, name }: { id: string; name: string }): StreamName {
  return { database: TABLE_PREFIX + id, name };
}

/** Undefined for a stream of frames. */
export function tableIdOf({ database }: StreamName): string | undefined {
  return database.startsWith(TABLE_PREFIX) ? database.slice(TABLE_PREFIX.length) : undefined;
}
