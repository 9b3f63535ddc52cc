/** For SQL that is written here. A user's values go into a tree instead. */

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** A path to read, which DuckDB would otherwise take for a pattern. */
export function quotePath(path: string): string {
  return quoteText(path.replace(/[*?[]/g, '[$&]'));
}
