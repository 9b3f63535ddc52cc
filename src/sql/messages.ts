/** What passes between the coordinator and the SQL process. */
import type { EncodedBatch, Field } from '../arrow/types.js';
import type { PlainError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import type { Command } from './text/commands.js';
import type { Description, Keywords, SqlLimits, Statement } from './types.js';

/** The process's one argument, as JSON. */
export interface ProcessData {
  directory: string;
  limits: SqlLimits;
}

/** A statement may have this many batches on their way before the coordinator asks for more. */
export const BATCHES_AHEAD = 2;

export type Job = { kind: 'run' | 'describe'; statement: Statement } | { kind: 'keywords' };

export type Request = { id: number } & (Job | { kind: 'more' | 'stop' });

/** What a statement asks of the store. The process only reads, so the coordinator does it. */
export type Change =
  | { kind: 'insert'; table: StreamName }
  | {
      kind: 'create table';
      table: StreamName;
      ifPresent: 'fail' | 'keep' | 'replace';
      key: string[] | null;
      required: string[];
    }
  | { kind: 'drop table'; table: StreamName; mustExist: boolean }
  | Extract<Command, { kind: 'create database' | 'drop database' }>;

/** Batches of these fields follow: the answer to a query, or the rows of a change. */
export interface Outcome {
  fields: Field[];
  change?: Change;
}

export interface Heads {
  run: Outcome;
  describe: Description;
  keywords: Keywords;
}

/** A job has a head, any number of batches, and an end. An error can end it at any point. */
export interface Reply {
  id: number;
  head?: Heads[keyof Heads];
  batch?: EncodedBatch;
  end?: { error?: PlainError };
  /** The process can take no more jobs, and is to be replaced. This belongs to no job. */
  fatal?: PlainError;
}
