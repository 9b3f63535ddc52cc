import type { Field } from '../../arrow/types.js';
import { quoteName } from '../../arrow/type-names.js';
import type { StreamName } from '../../store/names.js';
import type { TimeRange } from '../../store/time.js';
import type { Session } from '../../duckdb/session.js';

/** The rows that one place in a query can need. */
export interface Needs {
  range: TimeRange;
  /** False if it needs no row whose value in this column lies from `least` to `greatest`. */
  admits(column: Field & { least: string; greatest: string }): boolean;
}

/** How a source is read for one place in a query. */
export interface Reading {
  /** A query of the source's fields. It has every row that is needed, and may have others. */
  sql: string;
  /** How much is read, for EXPLAIN. */
  extent: string;
}

/** What a name in a FROM stands for. It shows the store as it was when the name was resolved. */
export interface Source extends StreamName {
  fields: Field[];
  timeColumn: string | null;
  open(session: Session, needs: Needs): Reading | Promise<Reading>;
}

export function selectFields(fields: Field[], from: string): string {
  return `SELECT ${fields.map(({ name }) => quoteName(name)).join(', ')} FROM ${from}`;
}
