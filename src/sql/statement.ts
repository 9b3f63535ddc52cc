/** What can be told of SQL text without DuckDB. */
import { matches, tokensOf } from './text/tokens.js';

/** `statements` are those that a semicolon ends. `rest` is empty unless one is unfinished. */
export function splitStatements(text: string): { statements: string[]; rest: string } {
  const statements: string[] = [];
  let start: number | undefined;
  for (const token of tokensOf(text)) {
    if (!matches(token, ';')) start ??= token.start;
    else if (start !== undefined) {
      statements.push(text.slice(start, token.start).trimEnd());
      start = undefined;
    }
  }
  return { statements, rest: start === undefined ? '' : text.slice(start) };
}

/** False for a statement that can change something. */
export function isQuery(text: string): boolean {
  for (const token of tokensOf(text)) {
    if (matches(token, ';')) continue;
    return !['CREATE', 'DROP', 'INSERT', 'DELETE'].some((word) => matches(token, word));
  }
  return true;
}
