/** Flight SQL has schemas between its catalogs and its tables. Every database has the same one. */

export const DB_SCHEMA = 'iox';

/** Also the names that SQL takes for it. */
export function isDbSchema(name: string): boolean {
  return [DB_SCHEMA, 'main', 'public'].includes(name.toLowerCase());
}
