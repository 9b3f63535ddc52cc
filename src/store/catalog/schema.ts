/** The catalog's tables. `store`, `streams` and the two block tables index the ring. */
import type { TombstoneReason } from '../format/layout.js';
import type { Summary } from '../format/summary.js';
import type { StreamName } from '../names.js';

/** "FLTR". */
export const APPLICATION_ID = 0x464c5452;

export const SCHEMA = `
  CREATE TABLE store (
    id INTEGER PRIMARY KEY, features INTEGER, store_id INTEGER, epoch INTEGER,
    next_generation INTEGER, round INTEGER, checksum INTEGER
  ) STRICT;
  CREATE TABLE streams (
    id INTEGER PRIMARY KEY, database TEXT, name TEXT, next_seq INTEGER, listed INTEGER,
    checksum INTEGER, UNIQUE (database, name)
  ) STRICT;
  CREATE TABLE sealed_blocks (
    block INTEGER PRIMARY KEY, generation INTEGER, stream_id INTEGER, first_seq INTEGER,
    count INTEGER, frames INTEGER, keyframes INTEGER, bytes INTEGER, sorted INTEGER,
    min_time INTEGER, max_time INTEGER, last_segment INTEGER, written_round INTEGER,
    written_ms INTEGER, checksum INTEGER
  ) STRICT;
  CREATE TABLE open_blocks (
    block INTEGER PRIMARY KEY, generation INTEGER, erasing INTEGER, checksum INTEGER
  ) STRICT;
  CREATE TABLE gaps (
    stream_id INTEGER, from_seq INTEGER, to_seq INTEGER, reason TEXT, checksum INTEGER,
    PRIMARY KEY (stream_id, from_seq)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE marks (
    stream_id INTEGER, next_seq INTEGER, at_ms INTEGER, checksum INTEGER,
    PRIMARY KEY (stream_id, next_seq)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE policies (
    database TEXT, name TEXT, min_bytes INTEGER, max_bytes INTEGER, max_age_ms INTEGER,
    checksum INTEGER, PRIMARY KEY (database, name)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE holds (
    id TEXT PRIMARY KEY, database TEXT, name TEXT, from_time INTEGER, to_time INTEGER,
    expires_time INTEGER, cut_at_seq INTEGER, checksum INTEGER
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE tables (
    id TEXT PRIMARY KEY, database TEXT, name TEXT, folded_name TEXT, dropped INTEGER,
    definition TEXT, checksum INTEGER
  ) STRICT;
  CREATE INDEX tables_by_name ON tables (database, folded_name);
  CREATE TABLE databases (name TEXT PRIMARY KEY, checksum INTEGER) STRICT, WITHOUT ROWID;
  CREATE TABLE archived (
    id TEXT PRIMARY KEY, released_seq INTEGER, summary TEXT, checksum INTEGER
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE duties (
    kind TEXT, database TEXT, name TEXT, checksum INTEGER, PRIMARY KEY (kind, database, name)
  ) STRICT, WITHOUT ROWID;
  CREATE TABLE rollups (
    database TEXT, name TEXT, record TEXT, checksum INTEGER, PRIMARY KEY (database, name)
  ) STRICT;
  CREATE TABLE rollup_runs (
    database TEXT, name TEXT, number INTEGER, record TEXT, checksum INTEGER,
    PRIMARY KEY (database, name, number)
  ) STRICT;
`;

/** The one row, with id 1. Without it, the index is not to be trusted. */
export interface StoreRow {
  id: number;
  features: number;
  storeId: number;
  epoch: number;
  nextGeneration: number;
  round: number;
}

export interface StreamRow extends StreamName {
  id: number;
  /** The end of the last block that was sealed. It outlives the stream's blocks. */
  nextSeq: number;
  /** 0 for a name whose writers all left without writing. */
  listed: number;
}

/** A block that no longer changes. Opening a store trusts this row, and does not read the block. */
export interface SealedBlockRow extends Summary {
  block: number;
  generation: number;
  streamId: number;
  firstSeq: number;
}

/** A block that may be changing. This row is durable before it does, and recovery scans it. */
export interface OpenBlockRow {
  block: number;
  generation: number;
  /** 1 while the whole block is being overwritten with zeros. Recovery finishes that. */
  erasing: number;
}

/** Whole blocks that went some other way than by recycling. */
export interface GapRow {
  streamId: number;
  fromSeq: number;
  toSeq: number;
  reason: TombstoneReason;
}

/** The frames below `nextSeq` had been written by `atMs`. It dates frames inside a block. */
export interface MarkRow {
  streamId: number;
  nextSeq: number;
  atMs: number;
}

/** An empty `name` or `database` stands for any. Null inherits, and -1 is no limit. */
export interface PolicyRow extends StreamName {
  minBytes: number | null;
  maxBytes: number | null;
  maxAgeMs: number | null;
}

export interface HoldRow extends StreamName {
  id: string;
  fromTime: bigint;
  toTime: bigint;
  expiresTime: bigint | null;
  cutAtSeq: number | null;
}

/** It is durable before any row of this definition is written. */
export interface TableRow extends StreamName {
  id: string;
  foldedName: string;
  /** 1 from the moment of a drop until the table's blocks are erased. The name is free by then. */
  dropped: number;
  /** JSON, which the table's segments repeat as their metadata. */
  definition: string;
}

/** A database that was made by name, and so exists even while it is empty. */
export interface DatabaseRow {
  name: string;
}

/** What the store knows of a table's archive. */
export interface ArchivedRow {
  /** The table's. */
  id: string;
  /** The archive has the frames below it. This is durable before any of their blocks goes. */
  releasedSeq: number;
  /** JSON: the archive's figures when it was last seen. Only listings go by it. */
  summary: string | null;
}

/** Work on the archive that must be done even if the process dies first. */
export interface DutyRow extends StreamName {
  /**
   * - `purge`: to remove every trace of the rows that were deleted from the table of this name.
   * - `drop`: to drop the table of this name, if its archive was emptied. It goes with the table.
   * - `discover`: to look for tables that the catalog lacks.
   * - `restore`: to move every table's `seq` on. `name` is when the backup was made, in milliseconds.
   */
  kind: 'purge' | 'drop' | 'discover' | 'restore';
}

/** A catalog that was made anew, or copied, may lack tables that are in the archive alone. */
export const DISCOVERY: DutyRow = { kind: 'discover', database: '', name: '' };

export interface RollupRow extends StreamName {
  /** JSON, which the store does not read. */
  record: string;
}

export interface RollupRunRow extends RollupRow {
  /** It rises with each run of the rollup. */
  number: number;
}
