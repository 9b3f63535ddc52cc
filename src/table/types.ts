import type { Field } from '../arrow/types.js';
import type { StreamName } from '../store/names.js';

/** What a table holds. Columns are only ever added, so a column's place is its number for good. */
export interface TableShape {
  columns: Field[];
  /** The name of the time column, which is never null. A look-up table has none. */
  time: string | null;
  /** Rows that agree in these columns and in time are one row. Null for a table that appends. */
  key: string[] | null;
  /** The other columns that every row must fill. */
  required: string[];
}

export interface TableDefinition extends TableShape, StreamName {
  /** Random. A table that is dropped and made again has a new one. */
  id: string;
}
