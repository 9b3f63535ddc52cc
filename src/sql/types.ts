/** What the doors ask of SQL, and what they get. */
import type { ArchiveSummary, TableId } from '../archive/jobs.js';
import type { Batch, EncodedBatch, Field } from '../arrow/types.js';
import type { StreamName } from '../store/names.js';

export interface Statement {
  text: string;
  /** The current database. */
  database: string;
  /**
   * The statement runs once for each row, and the answers follow one another. Columns go to `?` and
   * `$1` by place. They go to `$name` by name if all names are there, and otherwise by place.
   */
  parameters?: Batch;
}

export interface Description {
  /** False for a statement that changes something. It has no result columns. */
  isQuery: boolean;
  /** Where a type depends on a parameter that is not yet bound, this is a guess. */
  fields: Field[];
  /** One for each placeholder, named `1`, `2` … or by its name. The type `null` is unknown. */
  parameters: Field[];
  /** The tables and frame streams that a query reads. */
  reads: StreamName[];
}

/** A statement that has been accepted. It holds a place among the queries until it ends. */
export interface Answer {
  /** Empty for a statement that changes something. */
  fields: Field[];
  /** Set for a statement that changes something. The change is durable by then. */
  rowsAffected?: number;
  /** Undefined at the end. No batch is empty, or above 4 MiB unless one row is. One call at a time. */
  next(): Promise<EncodedBatch | undefined>;
  /** Stops the query. A `next` that waits, or comes later, rejects with `CANCELLED`. */
  close(): void;
}

/** A table or a frame stream, as SQL shows it. */
export interface Relation {
  database: string;
  name: string;
  kind: 'table' | 'stream';
  fields: Field[];
  /** The columns that tell rows apart, with the time column. Empty if rows may repeat. */
  primaryKey: string[];
}

export interface SqlLimits {
  queryTimeoutMs: number;
  /** Bytes, for all running queries together. */
  queryMemory: number;
  maxQueries: number;
  maxSqlSize: number;
}

/** The dialect's words, for editors. */
export type Keywords = Record<'keywords' | 'numeric' | 'string' | 'system' | 'datetime', string[]>;

/** The archive's jobs that run a user's SQL. */
export interface SqlJobs {
  /** Carries out a DELETE on the archive. The rows that it is to see must have left the ring. */
  delete: [{ table: TableId; statement: Statement }, { rows: number; summary: ArchiveSummary }];
  /**
   * Runs `query` for each window of `everyNs` in `from <= time < to`, with `$from` and `$to` bound,
   * and replaces the archive's rows of that range with the results, in one commit. The table must
   * have the query's columns. A row whose time is outside its window is refused.
   */
  rollup: [
    { table: TableId; database: string; query: string; from: bigint; to: bigint; everyNs: bigint },
    { rows: number; summary: ArchiveSummary },
  ];
}
