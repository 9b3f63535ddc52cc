/** Lends local copies of a bucket's files, each checked before anyone reads it. */
import { createHash } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { createWriteStream, rmSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import pLimit from 'p-limit';
import { FlightrecError } from '../../store/error.js';
import { FILE_MODE } from '../../store/ring-file.js';
import { formatSize } from '../../store/units.js';
import type { ArchiveSettings } from '../settings.js';
import type { Bucket } from './bucket.js';
import { CacheFolder } from './cache-folder.js';
import { CheckedFiles, damaged, Digest, faultOf } from './checksums.js';
import { mapInParallel } from './in-parallel.js';
import { cancelled, checkSignal, explained, FOLDER_MODE, sealFile } from './local-files.js';
import { MissingObject } from './object-store.js';
import type { FileRef, Loan } from './object-store.js';
import { Scratch } from './scratch.js';

const PARALLEL_FILES = 4;
/** For all loans together. Each has at most `PARALLEL_FILES` waiting, so none starves another. */
const PARALLEL_DOWNLOADS = 8;

export class FileCache {
  readonly scratch: Scratch;
  private readonly copies: CacheFolder;
  private readonly checked = new CheckedFiles();
  private readonly inTurn = pLimit(PARALLEL_DOWNLOADS);
  /** By key. They never reject. */
  private readonly downloads = new Map<string, Promise<void>>();

  constructor(
    private readonly bucket: Bucket,
    private readonly directory: string,
    { cacheBytes, keepLocalMs }: ArchiveSettings,
  ) {
    this.scratch = new Scratch(join(directory, 'scratch'));
    this.copies = new CacheFolder(join(directory, 'files'), cacheBytes, keepLocalMs);
  }

  async borrow(files: FileRef[], signal?: AbortSignal): Promise<Loan> {
    if (files.length === 0) return { paths: [], release: () => undefined };
    const folder = this.scratch.newPath();
    const wanted = files.map((file, index) => ({ file, path: join(folder, `${index}.parquet`) }));
    const release = (): void => {
      try {
        rmSync(folder, { recursive: true, force: true });
      } catch {
        // It goes with the rest of the scratch folder.
      }
    };
    return explained(`Cannot use the cache in ${this.directory}`, async () => {
      try {
        await fs.mkdir(folder, FOLDER_MODE);
        // What is here is secured first, so that the downloads cannot push it out.
        const isHere = await mapInParallel(wanted, PARALLEL_FILES, ({ file, path }) =>
          this.takeCopy(file, path, signal),
        );
        const absent = wanted.filter((_, index) => !isHere[index]);
        await this.checkSpace(absent.reduce((sum, { file }) => sum + file.size, 0));
        await mapInParallel(absent, PARALLEL_FILES, ({ file, path }) =>
          this.fetch(file, path, signal),
        );
        return { paths: wanted.map(({ path }) => path), release };
      } catch (error) {
        release();
        throw error;
      }
    });
  }

  /** Keeps a copy of a file that this server has just stored. */
  async keep(file: FileRef, path: string): Promise<void> {
    await sealFile(path);
    await this.remove(file.key);
    await this.copies.add(this.nameOf(file.key), path, file.size, 'made');
    await this.checked.trust(file, path);
    await this.copies.trim();
  }

  async remove(key: string): Promise<void> {
    this.checked.forget(key);
    await this.copies.remove(this.nameOf(key));
  }

  /** Reads the stored file into `sink`. Bytes can change on their way, so it gets a second chance. */
  async readChecked(
    file: FileRef,
    sink: (chunks: AsyncIterable<Buffer>) => Promise<void>,
    signal?: AbortSignal,
  ): Promise<void> {
    const consume = async (body: Readable): Promise<Digest> => {
      const digest = new Digest();
      await sink(digesting(body, digest, file.size));
      return digest;
    };
    for (let attempt = 1; ; attempt++) {
      const digest = await this.bucket.get(file.key, consume, signal);
      if (!digest) throw new MissingObject(file.key);
      const fault = faultOf(file, digest);
      if (fault === undefined) return;
      if (attempt === 2) throw damaged(this.bucket.describe(file.key), fault);
    }
  }

  close(): void {
    this.copies.close();
    this.scratch.close();
  }

  /** The hash covers the bucket and endpoint, so another archive's copies are never taken. */
  private nameOf(key: string): string {
    return createHash('sha256').update(this.bucket.describe(key)).digest('hex');
  }

  private async takeCopy(file: FileRef, path: string, signal?: AbortSignal): Promise<boolean> {
    checkSignal(signal);
    if (file.skipsCache || !(await this.copies.take(this.nameOf(file.key), path))) return false;
    if ((await this.checked.faultOf(file, path, signal)) === undefined) {
      await this.copies.touch(path);
      return true;
    }
    await this.remove(file.key);
    await fs.unlink(path);
    return false;
  }

  private async checkSpace(bytes: number): Promise<void> {
    if (bytes === 0) return;
    const { bavail, bsize } = await fs.statfs(this.directory);
    if (bytes <= (bavail * bsize) / 2) return;
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `This needs ${formatSize(bytes)} of files from S3, which is over half of the ` +
        `${formatSize(bavail * bsize)} free in ${this.directory}. Ask for a shorter span of time, ` +
        'or free some disk space.',
    );
  }

  private async fetch(file: FileRef, path: string, signal?: AbortSignal): Promise<void> {
    if (await this.takeCopy(file, path, signal)) return;
    // Another loan's download is waited for but not relied on: that loan may be cancelled.
    const running = file.skipsCache ? undefined : this.downloads.get(file.key);
    if (running) {
      await unlessAborted(running, signal);
      if (await this.takeCopy(file, path, signal)) return;
    }

    let hasStarted = false;
    const download = this.inTurn(() => {
      hasStarted = true;
      return this.download(file, path, signal);
    });
    const forget = (): void => void this.downloads.delete(file.key);
    const settled = download.then(forget, forget);
    this.downloads.set(file.key, settled);
    // One that has started stops by itself, and must do so before its folder is removed.
    await unlessAborted(download, signal).finally(() => (hasStarted ? settled : undefined));
  }

  private async download(file: FileRef, path: string, signal?: AbortSignal): Promise<void> {
    checkSignal(signal);
    const save = (chunks: AsyncIterable<Buffer>): Promise<void> =>
      pipeline(chunks, createWriteStream(path, { mode: FILE_MODE }), { signal });
    await this.readChecked(file, save, signal);
    if (file.skipsCache) return;
    // With no checksum, nothing would show that a power cut had torn the copy.
    if (file.checksum === undefined) await sealFile(path);
    await this.copies.add(this.nameOf(file.key), path, file.size, 'fetched');
    await this.checked.trust(file, path);
    await this.copies.trim();
  }
}

/** Bytes beyond `maxBytes` are counted and dropped, so a wrong file cannot fill the disk. */
async function* digesting(body: Readable, digest: Digest, maxBytes: number): AsyncIterable<Buffer> {
  for await (const chunk of body as AsyncIterable<Buffer>) {
    digest.add(chunk);
    if (digest.size <= maxBytes) yield chunk;
  }
}

function unlessAborted(work: Promise<void>, signal: AbortSignal | undefined): Promise<void> {
  if (!signal) return work;
  // Each download of a loan listens, and more run at once than Node takes for a leak.
  setMaxListeners(0, signal);
  return new Promise((resolve, reject) => {
    const abort = (): void => {
      reject(cancelled(signal));
    };
    signal.addEventListener('abort', abort);
    if (signal.aborted) abort();
    void work.then(resolve, reject).finally(() => {
      signal.removeEventListener('abort', abort);
    });
  });
}
