/** The asynchronous API, which `Coordinator` offers in-process and `Client` over Flight. */
import type {
  DatabaseOption,
  Frame,
  FrameBatch,
  FrameColumns,
  Hold,
  HoldOptions,
  Policy,
  PolicyChange,
  PolicyScope,
  RangeOptions,
  ReadOptions,
  Report,
  Size,
  Span,
  StoreStats,
  StreamInfo,
  WriterOptions,
} from '../store/types.js';
import type { RollupCalls } from './rollups/types.js';

export type { Rollup, RollupOptions, RollupRun, RollupRunOptions } from './rollups/types.js';

export interface FollowOptions extends ReadOptions {
  /** Goes on into live frames, until `limit`, `signal`, or a newest frame at or past `to`. */
  follow?: boolean;
  /** Ends the read with `CANCELLED`. */
  signal?: AbortSignal;
}

/** Counts of one writer's frames. */
export interface Progress {
  /** Readable, and safe from a killed process. */
  written: number;
  /** Safe from a power cut. */
  durable: number;
}

export interface AsyncWriterOptions extends WriterOptions {
  /** Called whenever either count moves. */
  onProgress?: (progress: Progress) => void;
}

/**
 * Appends are stored in the order of the calls, awaited or not. An append that is refused as
 * invalid stores nothing and leaves the writer usable. Any other failure is final: every later
 * call rejects with it, so what is stored is always a prefix of what was accepted.
 */
export interface AsyncWriter extends Readonly<Progress> {
  /** Resolves to the frame's `seq` once it is written. Leave `data` unchanged until then. */
  append(time: bigint, data: Uint8Array, flags?: number, aux?: bigint): Promise<number>;
  /** Resolves to the first frame's `seq` once all are written. */
  appendBatch(columns: FrameColumns): Promise<number>;
  /** Back-pressure for senders that do not await each append: resolves when there is room. */
  ready(): Promise<void>;
  /** Resolves when all earlier appends are durable. */
  flush(): Promise<void>;
  /** Flushes, and frees the stream for another writer, also when it rejects. */
  close(): Promise<void>;
}

/** One row, by column name. `docs/sql.md` lists the JavaScript value of each type. */
export type Row = Record<string, unknown>;

/** Rows as objects, an apache-arrow `Table` or `RecordBatch`, or the bytes of an Arrow IPC stream. */
export type TableData = readonly Row[] | { readonly schema: object; numRows: number } | Uint8Array;

export interface TableOptions extends DatabaseOption {
  /** The key of the table, if this write makes it. An existing table must have the same. */
  key?: readonly string[];
  /** As with line protocol's tags: new columns that `key` names join the key, and it may omit others. */
  growsKey?: boolean;
}

export interface TableWriterOptions extends TableOptions {
  /** Called whenever either count of rows moves. */
  onProgress?: (progress: Progress) => void;
}

/** One of a table's senders. Its appends are stored in the order of the calls, awaited or not. */
export interface TableWriter extends Readonly<Progress> {
  /** Resolves once the rows are written. If any is refused, none is stored. */
  append(data: TableData): Promise<void>;
  /** Resolves when all earlier appends are durable. */
  flush(): Promise<void>;
  /** Flushes first. */
  close(): Promise<void>;
}

export interface ColumnInfo {
  name: string;
  /** As SQL spells it, such as `BIGINT` or `DECIMAL(9,2)[]`. */
  type: string;
}

export interface TableInfo {
  database: string;
  name: string;
  columns: ColumnInfo[];
  /** Null for a look-up table. */
  timeColumn: string | null;
  /** Without the time column. Null for a table that appends. */
  key: string[] | null;
  /** In the ring and the archive, as stored: a row in the ring that overwrites another counts too. */
  rows: number;
  /** Of the rows that are in the ring alone. */
  bytes: number;
  /** Of the ring. */
  blocks: number;
  /** Over the ring and the archive. */
  minTime: bigint | null;
  maxTime: bigint | null;
  archived: ArchivedSize;
}

export interface ArchivedSize {
  rows: number;
  /** Of the Parquet files. */
  bytes: number;
  files: number;
}

/** A table, a whole database (no `table`), or the whole store (neither). */
export interface TableScope extends DatabaseOption {
  table?: string;
}

export interface ArchiveResult {
  /** That left the ring. */
  rows: number;
  /** By how many the archive grew. A commit that only rewrote files counts as one. */
  files: number;
}

export interface CompactResult {
  filesBefore: number;
  filesAfter: number;
}

/** The rows of a table that a change of policy would expire. */
export interface Expiry {
  database: string;
  table: string;
  rows: number;
}

export interface ArchiveStats extends ArchivedSize {
  /** A folder, or `s3://bucket/prefix`. */
  url: string;
  /** Why work on the archive is failing, while it is. */
  error?: string;
  /** In the ring, and not yet in the archive. */
  pendingRows: number;
  pendingBytes: number;
  /** How long the oldest of those rows has waited. */
  lagMs: number;
}

export interface SqlOptions extends DatabaseOption {
  /** A list for `?` and `$1`, or an object for `$name`. */
  params?: readonly unknown[] | Row;
  /** Ends the statement with `CANCELLED`. */
  signal?: AbortSignal;
}

/** Read it once, in one of its three ways. Leaving a loop early stops the query. */
export interface SqlResult extends AsyncIterable<Row> {
  readonly columns: ColumnInfo[];
  /** Set for a statement that changes something, which is durable by then. */
  readonly rowsAffected: number | undefined;
  toArray(): Promise<Row[]>;
  /** The result as an Arrow IPC stream, in pieces. */
  arrow(): AsyncGenerator<Uint8Array, void>;
  /** Stops a query whose result will not be read. */
  close(): void;
}

export interface ShardStats {
  streams: number;
  queuedBytes: number;
  restarts: number;
}

export interface Stats extends StoreStats {
  /** Since the start. */
  framesWritten: number;
  bytesWritten: number;
  /** Over the last ten seconds. */
  framesPerSecond: number;
  bytesPerSecond: number;
  /** Open now. */
  writers: number;
  readers: number;
  shards: ShardStats[];
  tables: TableInfo[];
  archive: ArchiveStats;
}

export interface Recorder extends RollupCalls {
  writer(stream: string, options?: AsyncWriterOptions): Promise<AsyncWriter>;
  read(stream: string, options?: FollowOptions): AsyncGenerator<Frame, void>;
  readBatches(stream: string, options?: FollowOptions): AsyncGenerator<FrameBatch, void>;
  /** Of every database, unless one is named. */
  streams(options?: DatabaseOption): Promise<StreamInfo[]>;
  stream(stream: string, options?: DatabaseOption): Promise<StreamInfo>;
  segments(stream: string, options?: RangeOptions): Promise<Span[]>;
  /** Resolves to the number of rows once they are durable. */
  write(table: string, data: TableData, options?: TableOptions): Promise<number>;
  tableWriter(table: string, options?: TableWriterOptions): Promise<TableWriter>;
  /** Of every database, unless one is named. */
  tables(options?: DatabaseOption): Promise<TableInfo[]>;
  sql(statement: string, options?: SqlOptions): Promise<SqlResult>;
  /** Moves the rows written so far from the ring to the archive. */
  archive(scope?: TableScope): Promise<ArchiveResult>;
  /** Merges the archive's small files. */
  compact(scope?: TableScope): Promise<CompactResult>;
  /** Resolves to the number of frames, or of a table's rows, that were deleted. */
  delete(stream: string, options: RangeOptions): Promise<number>;
  /** Counts what `delete` would take, and changes nothing. */
  previewDelete(stream: string, options: RangeOptions): Promise<number>;
  hold(stream: string, options: HoldOptions): Promise<Hold>;
  /** Of every stream, unless the scope narrows it. */
  holds(scope?: PolicyScope): Promise<Hold[]>;
  release(id: string): Promise<void>;
  /** Applies `change`, if given, and resolves to the scope's policy. */
  policy(scope?: PolicyScope, change?: PolicyChange): Promise<Policy>;
  /** Lists the tables that would lose rows by this change, and changes nothing. */
  previewPolicy(scope?: PolicyScope, change?: PolicyChange): Promise<Expiry[]>;
  /** Grows the ring, and resolves to its size. */
  resize(size: Size): Promise<number>;
  verify(): Promise<Report>;
  stats(): Promise<Stats>;
  close(): Promise<void>;
}
