/** The parts of the Delta Lake protocol that flightrec writes: reader version 1, writer version 2. */

export interface Protocol {
  minReaderVersion: number;
  minWriterVersion: number;
  /** Only another engine sets these. */
  readerFeatures?: string[];
  writerFeatures?: string[];
}

export interface Metadata {
  id: string;
  name?: string;
  description?: string;
  format: { provider: 'parquet'; options: Record<string, string> };
  schemaString: string;
  partitionColumns: string[];
  configuration: Record<string, string>;
  createdTime: number;
}

export interface AddFile {
  /** A URI, relative to the table's folder. */
  path: string;
  partitionValues: Record<string, string | null>;
  size: number;
  modificationTime: number;
  /** False when the file's rows were in the table already. */
  dataChange: boolean;
  /** JSON. */
  stats?: string;
  tags?: Record<string, string>;
}

export interface RemoveFile {
  path: string;
  deletionTimestamp: number;
  dataChange: boolean;
}

/** How far one writer has come. It is committed together with that writer's files. */
export interface Transaction {
  appId: string;
  version: number;
}

export type Action =
  | { protocol: Protocol }
  | { metaData: Metadata }
  | { add: AddFile }
  | { remove: RemoveFile }
  | { txn: Transaction };

/** A table at one version. It never changes. */
export interface Snapshot {
  /** -1 for a table with no commit. */
  readonly version: number;
  readonly metadata: Metadata | undefined;
  /** By path. A file is the same object in every snapshot that follows from the same load. */
  readonly files: ReadonlyMap<string, AddFile>;
  /** Files that were replaced, and may not have been deleted yet. */
  readonly tombstones: ReadonlyMap<string, RemoveFile>;
  /** By `appId`. */
  readonly transactions: ReadonlyMap<string, number>;
}
