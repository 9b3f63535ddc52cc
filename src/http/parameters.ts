/** The values of a query string, which are all text. */
import { z } from 'zod';
import { invalid, show } from '../store/error.js';

/** A key with no value is on, so that `?dry_run` is never taken for a real run. */
export const flag = z.stringbool({
  truthy: ['true', '1', ''],
  falsy: ['false', '0'],
  error: 'true or false',
});

export const digits = z.string().regex(/^-?\d{1,20}$/, 'a whole number');
export const integer = digits.transform(Number);

/** In a query string, the plus of a zone that nobody escaped arrives as a space. */
export const time = z
  .string()
  .transform((text) => text.replace(/(:\d\d(?:\.\d+)?) (\d\d:\d\d)$/, '$1+$2'))
  .describe('RFC 3339, or nanoseconds since 1970');

export const DATABASE_KEYS = {
  db: z.string().optional().describe('The database'),
  database: z.string().optional().describe('The same as db'),
};

/** The database that a request names, in any of the places where it may. */
export function databaseOf(
  query: { db?: string; database?: string },
  ...others: unknown[]
): string | undefined {
  const names = [query.db, query.database, ...others].filter((name) => typeof name === 'string');
  const other = names.find((name) => name !== names[0]);
  if (other === undefined) return names.at(0);
  throw invalid(`The request names two databases, ${show(names[0])} and ${show(other)}. Name one.`);
}
