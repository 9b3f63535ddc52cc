/** An archive in a bucket, whose data files are read through a cache on the local disk. */
import fs from 'node:fs/promises';
import { resolve } from 'node:path';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type { ArchiveSettings } from '../settings.js';
import { Bucket } from './bucket.js';
import { digestFile } from './checksums.js';
import { FileCache } from './file-cache.js';
import { mapInParallel } from './in-parallel.js';
import { explained } from './local-files.js';
import type { FileRef, Loan, ObjectStore, PublishedFile, StoredObject } from './object-store.js';
import { DEFAULT_TIMING } from './s3-client.js';

const PARALLEL_DELETES = 8;

export class S3Store implements ObjectStore {
  readonly directories: string[];
  private readonly bucket: Bucket;
  private readonly cache: FileCache;

  constructor(settings: ArchiveSettings, timing = DEFAULT_TIMING) {
    const directory = resolve(settings.cacheDirectory);
    this.directories = [directory];
    this.bucket = new Bucket(settings, timing);
    this.cache = new FileCache(this.bucket, directory, settings);
  }

  read(key: string): Promise<Buffer | undefined> {
    return this.bucket.read(key);
  }

  /** Also true if the key holds these very bytes already. */
  create(key: string, bytes: Uint8Array): Promise<boolean> {
    return this.bucket.create(key, bytes);
  }

  write(key: string, bytes: Uint8Array): Promise<void> {
    return this.bucket.put(key, bytes);
  }

  list(prefix: string, after?: string): Promise<StoredObject[]> {
    return this.bucket.list(prefix, after);
  }

  folders(prefix: string): Promise<string[]> {
    return this.bucket.folders(prefix);
  }

  async remove(keys: string[]): Promise<void> {
    await mapInParallel(keys, PARALLEL_DELETES, async (key) => {
      await this.bucket.delete(key);
      await explained(`Cannot remove the copy of ${key}`, () => this.cache.remove(key));
    });
  }

  scratchPath(): string {
    return this.cache.scratch.newPath();
  }

  publish(path: string, key: string): Promise<PublishedFile> {
    return explained(`Cannot store ${path} as ${key}`, async () => {
      const { size, checksum } = await digestFile(path);
      const file = { key, size, checksum };
      await this.bucket.upload(key, path, size);
      await this.cache.keep(file, path);
      await fs.unlink(path);
      return file;
    });
  }

  borrow(files: FileRef[], signal?: AbortSignal): Promise<Loan> {
    return this.cache.borrow(files, signal);
  }

  verify(file: FileRef): Promise<void> {
    return this.cache.readChecked(file, (chunks) => pipeline(chunks, discarding()));
  }

  close(): void {
    this.bucket.close();
    this.cache.close();
  }
}

function discarding(): Writable {
  return new Writable({
    write(_chunk, _encoding, done): void {
      done();
    },
  });
}
