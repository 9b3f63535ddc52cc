/** What the archive needs of a folder or a bucket. Keys have `/` between their parts. */

export interface StoredObject {
  key: string;
  size: number;
  modifiedMs: number;
}

/** A file that never changes. */
export interface FileRef {
  key: string;
  size: number;
  /** CRC-32C. A file that another engine wrote has none. */
  checksum?: number;
  /** No copy outlasts the loan. */
  skipsCache?: boolean;
}

export interface PublishedFile extends FileRef {
  checksum: number;
}

/** Local files that stay until `release`. */
export interface Loan {
  paths: string[];
  release(): void;
}

/** An object has gone since the log named it. A newer snapshot may do without it. */
export class MissingObject extends Error {
  constructor(readonly key: string) {
    super(`The archive has no file ${key}`);
  }
}

/** A change is durable when it resolves. Trouble that may pass is `UNAVAILABLE`. */
export interface ObjectStore {
  /** Every local path that this store gives out lies in one of these. They need not exist yet. */
  readonly directories: string[];
  read(key: string): Promise<Buffer | undefined>;
  /** All at once, and only if the key is free. False if another writer has it. */
  create(key: string, bytes: Uint8Array): Promise<boolean>;
  write(key: string, bytes: Uint8Array): Promise<void>;
  /** All keys below a prefix that ends in `/`, in order, from the first that is above `after`. */
  list(prefix: string, after?: string): Promise<StoredObject[]>;
  /** The names of the folders directly below a prefix that is empty or ends in `/`. */
  folders(prefix: string): Promise<string[]>;
  /** Local copies go too. A key that is not there is no error. */
  remove(keys: string[]): Promise<void>;
  /** A free local path in a folder that exists. What a dead process left there is cleared away. */
  scratchPath(): string;
  /** Moves a finished scratch file to its key. */
  publish(path: string, key: string): Promise<PublishedFile>;
  /** Each file has been checked against its size and checksum, or else this is `DATA_LOSS`. */
  borrow(files: FileRef[], signal?: AbortSignal): Promise<Loan>;
  /** Reads the stored file itself, whatever was checked or copied before. It throws as `borrow` does. */
  verify(file: FileRef): Promise<void>;
  close(): void;
}
