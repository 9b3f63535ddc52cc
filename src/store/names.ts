/** The rules for the names of databases and streams. */
import { invalid, show } from './error.js';

export const DEFAULT_DATABASE = 'default';
export const MAX_DATABASE_BYTES = 64;
export const MAX_NAME_BYTES = 200;

export interface StreamName {
  database: string;
  name: string;
}

export function checkDatabase(database: unknown): string {
  if (typeof database === 'string' && /^[A-Za-z0-9_-]{1,64}$/.test(database)) return database;
  throw invalid(`A database name is 1 to 64 of A-Z a-z 0-9 _ -, not ${show(database)}.`);
}

export function checkStreamName(name: unknown, database: unknown = DEFAULT_DATABASE): StreamName {
  const printable = typeof name === 'string' && /^[^\p{Cc}\p{Cs}\p{Zl}\p{Zp}]+$/u.test(name);
  if (!printable || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw invalid(
      `A stream name is 1 to ${MAX_NAME_BYTES} bytes of printable text, not ${show(name)}.`,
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
