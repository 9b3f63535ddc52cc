/** What passes between the coordinator and the SQL process. */
import type { ArchiveJobs } from '../archive/jobs.js';
import type { ArchiveSettings } from '../archive/settings.js';
import type { EncodedBatch, Field } from '../arrow/types.js';
import type { PlainError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import type { Command } from './text/commands.js';
import type { Description, Keywords, SqlJobs, SqlLimits, Statement } from './types.js';

/** The process's one argument, as JSON. */
export interface ProcessData {
  directory: string;
  limits: SqlLimits;
  archive: ArchiveSettings;
  /** Whether other servers may add to the archive. */
  isShared: boolean;
  /** Whether the archive is all that this server has. */
  isReader: boolean;
  /** Whether this is the process that changes the archive. */
  isArchiver?: boolean;
}

/** A statement may have this many batches on their way before the coordinator asks for more. */
export const BATCHES_AHEAD = 2;

/** The work of the archive's process: each task's arguments, and its result. */
export type Tasks = ArchiveJobs & SqlJobs;
export type Task = { [Name in keyof Tasks]: { name: Name; args: Tasks[Name][0] } }[keyof Tasks];

export type Job =
  /** `isSynced` says that the catalog has taken in the tables of a shared archive. */
  | { kind: 'run' | 'describe'; statement: Statement; isSynced?: boolean }
  | { kind: 'keywords' }
  | { kind: 'task'; task: Task };

export type Order = 'more' | 'stop';
export type Request = { id: number } & (Job | { order: Order });

/** What a statement asks of the store. The process only reads, so the coordinator does it. */
export type Change =
  | { kind: 'insert'; table: StreamName }
  | { kind: 'delete'; table: StreamName }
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
  task: Tasks[keyof Tasks][1];
}

/** A job has a head, any number of batches, and an end. An error can end it at any point. */
export interface Reply {
  id: number;
  head?: Heads[keyof Heads];
  batch?: EncodedBatch;
  /** `needsSync` asks for the job again, once the catalog has taken in the archive's tables. */
  end?: { error?: PlainError; needsSync?: boolean };
  /** The process can take no more jobs, and is to be replaced. This belongs to no job. */
  fatal?: PlainError;
}
