/** What the coordinator asks of the archive. Each job is atomic, and harmless to repeat. */
import type { StreamName } from '../store/names.js';
import type { TableShape } from '../table/types.js';

/** A job fails with `NOT_FOUND` if the name is no longer that of the table with this id. */
export interface TableId extends StreamName {
  id: string;
}

/** A table's archive, with the rows of every server that shares it. */
export interface ArchiveSummary {
  /** This store's frames below it are in the archive. */
  archivedSeq: number;
  files: number;
  rows: number;
  bytes: number;
  minTime: bigint | null;
  maxTime: bigint | null;
  /** Whether a `compact` that is not thorough would merge anything. */
  needsCompaction: boolean;
  /** Whether replaced files may be waiting for a `tidy`. */
  needsTidying: boolean;
}

/** A table in the archive, as this store should define it. */
export interface FoundTable extends StreamName {
  /** It starts with the columns that the store's table has. Undefined if the table was dropped. */
  shape: TableShape | undefined;
}

type Changed = { rows: number; summary: ArchiveSummary };

/** Each job's arguments, and its result. */
export interface ArchiveJobs {
  /** Changes nothing. */
  survey: [{ table: TableId }, { summary: ArchiveSummary }];
  /** Moves frames below `toSeq`, which must be durable. It may stop short, at about 128 MiB. */
  archive: [{ table: TableId; toSeq: number }, Changed];
  /** A thorough one merges all small files of each day, and any other only a full tier of them. */
  compact: [{ table: TableId; isThorough: boolean }, { summary: ArchiveSummary }];
  /** Removes rows before a time. Unless `isExact`, only files that hold nothing later. */
  expire: [{ table: TableId; before: bigint; isExact: boolean }, Changed];
  /** Removes every row, those of the ring below `endSeq` too, and marks the table as dropped. */
  drop: [{ table: TableId; endSeq: number }, { summary: ArchiveSummary }];
  /** As `DeltaLog.tidy`. It needs no table in the catalog, so it can follow a drop. */
  tidy: [
    { table: StreamName; removedBeforeMs: number; forgetsHistory: boolean; sweeps: boolean },
    { removedFiles: number; nextDueMs: number | undefined },
  ];
  verify: [{ table: TableId }, { files: number; problems: string[] }];
  /** Every table in the archive. */
  discover: [object, { tables: FoundTable[] }];
}
