import type { Column } from '../../arrow/types.js';
import type { Refusals } from '../points.js';
import type { Role } from './cell.js';

/** The values that came under one name, in one role and of one type. */
export interface DraftColumn {
  name: string;
  role: Role;
  /** It has no nulls, so a sparse column takes no more memory than its values. */
  values: Column;
  /** The row of each value, rising. Absent if the values fill the rows from 0 on. */
  rows: Int32Array | undefined;
}

/**
 * Some rows of one table, as they were sent. Columns may be at odds with each other, though never
 * within a row: which of them is right depends on the table.
 */
export interface Draft {
  table: string;
  database: string | undefined;
  /** The line of each row. */
  lines: Int32Array;
  time: Column;
  columns: DraftColumn[];
  /** Whether a table that is made for these rows has a key. */
  isKeyed: boolean;
  /** Whether the format writes the float 21.0 as it does the integer 21. */
  hasLooseNumbers: boolean;
  /** Holds all of the arrays above and nothing else, so it can be moved to another thread. */
  memory: ArrayBuffer;
}

export interface Drafts extends Refusals {
  drafts: Draft[];
}

export function rowOf({ rows }: DraftColumn, index: number): number {
  return rows ? rows[index] : index;
}
