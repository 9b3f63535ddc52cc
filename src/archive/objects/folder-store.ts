/**
 * An archive in a local folder.
 *
 * 1. A file gets its key only when its bytes are on the disk, so a power cut leaves it whole or
 *    absent.
 * 2. A change resolves only when the names of the file and of its folders are on the disk too.
 * 3. What `read` gives survives a power cut, even if its writer died between those two steps.
 */
import fs from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { LRUCache } from 'lru-cache';
import { FILE_MODE } from '../../store/ring-file.js';
import { CheckedFiles, damaged, digestFile, faultOf } from './checksums.js';
import { mapInParallel } from './in-parallel.js';
import { checkKey, checkPrefix, compareKeys, sortByKey } from './keys.js';
import {
  checkSignal,
  explained,
  FOLDER_MODE,
  hasCode,
  ifPresent,
  sealFile,
  syncAncestors,
  syncFolder,
} from './local-files.js';
import { MissingObject } from './object-store.js';
import type { FileRef, Loan, ObjectStore, PublishedFile, StoredObject } from './object-store.js';
import { Scratch } from './scratch.js';

/** No database name has a dot. */
const SCRATCH_FOLDER = '.scratch';
const PARALLEL_FILES = 4;
const PLACING_ATTEMPTS = 8;

export class FolderStore implements ObjectStore {
  readonly directories: string[];
  private readonly root: string;
  private readonly scratch: Scratch;
  private readonly checked = new CheckedFiles();
  private readonly durableFolders = new LRUCache<string, true>({ max: 1000 });

  constructor(root: string) {
    this.root = resolve(root);
    this.directories = [this.root];
    this.scratch = new Scratch(join(this.root, SCRATCH_FOLDER));
  }

  async read(key: string): Promise<Buffer | undefined> {
    const path = this.pathOf(key);
    return explained(`Cannot read ${path}`, async () => {
      const bytes = await ifPresent(fs.readFile(path));
      if (bytes) await ifPresent(syncFolder(dirname(path)));
      return bytes;
    });
  }

  async create(key: string, bytes: Uint8Array): Promise<boolean> {
    let created = true;
    await this.put(key, bytes, async (from, to) => {
      try {
        await fs.link(from, to);
      } catch (error) {
        if (!hasCode(error, 'EEXIST')) throw error;
        created = false;
      }
    });
    return created;
  }

  async write(key: string, bytes: Uint8Array): Promise<void> {
    await this.put(key, bytes, fs.rename);
  }

  async list(prefix: string, after = ''): Promise<StoredObject[]> {
    const folder = join(this.root, checkPrefix(prefix));
    return explained(`Cannot list ${folder}`, async () =>
      sortByKey(await this.walk(prefix, after)),
    );
  }

  async folders(prefix: string): Promise<string[]> {
    const folder = join(this.root, checkPrefix(prefix));
    return explained(`Cannot list ${folder}`, async () => {
      const names: string[] = [];
      for (const name of await this.namesIn(prefix)) {
        if ((await ifPresent(fs.stat(join(folder, name))))?.isDirectory()) names.push(name);
      }
      return names.sort(compareKeys);
    });
  }

  async remove(keys: string[]): Promise<void> {
    const paths = keys.map((key) => this.pathOf(key));
    await explained(`Cannot remove files from ${this.root}`, async () => {
      for (const path of paths) await ifPresent(fs.unlink(path));
      for (const folder of new Set(paths.map((path) => dirname(path)))) await this.prune(folder);
    });
  }

  scratchPath(): string {
    return this.scratch.newPath();
  }

  async publish(path: string, key: string): Promise<PublishedFile> {
    const target = this.pathOf(key);
    return explained(`Cannot write ${target}`, async () => {
      const { size, checksum } = await digestFile(path);
      const file = { key, size, checksum };
      await this.checked.trust(file, path);
      await this.place(path, target, fs.rename);
      return file;
    });
  }

  async borrow(files: FileRef[], signal?: AbortSignal): Promise<Loan> {
    const paths = await mapInParallel(files, PARALLEL_FILES, (file) => {
      checkSignal(signal);
      return this.check(file, (path) => this.checked.faultOf(file, path, signal));
    });
    return { paths, release: () => undefined };
  }

  async verify(file: FileRef): Promise<void> {
    await this.check(file, async (path) => faultOf(file, await digestFile(path)));
  }

  close(): void {
    this.scratch.close();
  }

  private pathOf(key: string): string {
    return join(this.root, checkKey(key));
  }

  private async check(
    file: FileRef,
    findFault: (path: string) => Promise<string | undefined>,
  ): Promise<string> {
    const path = this.pathOf(file.key);
    return explained(`Cannot read ${path}`, async () => {
      const fault = await findFault(path).catch((error: unknown) => {
        throw hasCode(error, 'ENOENT') ? new MissingObject(file.key) : error;
      });
      if (fault === undefined) return path;
      this.checked.forget(file.key);
      throw damaged(path, fault);
    });
  }

  private async put(key: string, bytes: Uint8Array, move: Move): Promise<void> {
    const target = this.pathOf(key);
    const path = this.scratchPath();
    await explained(`Cannot write ${target}`, async () => {
      try {
        await fs.writeFile(path, bytes, { mode: FILE_MODE });
        await this.place(path, target, move);
      } finally {
        await fs.rm(path, { force: true });
      }
    });
  }

  private async place(path: string, target: string, move: Move): Promise<void> {
    await sealFile(path);
    const folder = dirname(target);
    for (let attempt = 1; ; attempt++) {
      try {
        const made = await fs.mkdir(folder, { recursive: true, mode: FOLDER_MODE });
        // A folder that is there already may have been made by a process that died at once.
        if (made !== undefined || !this.durableFolders.has(folder)) {
          await syncAncestors(folder, this.root);
          this.durableFolders.set(folder, true);
        }
        await move(path, target);
        break;
      } catch (error) {
        // The folder can be pruned while it is still empty.
        if (!hasCode(error, 'ENOENT') || attempt === PLACING_ATTEMPTS) throw error;
      }
    }
    await ifPresent(syncFolder(folder));
  }

  /** Removes a folder and those above it while they are empty, and flushes the first that stays. */
  private async prune(folder: string): Promise<void> {
    for (; folder !== this.root; folder = dirname(folder)) {
      try {
        await ifPresent(fs.rmdir(folder));
      } catch (error) {
        // The last two are a link to another disk, and a mount point.
        if (hasCode(error, 'ENOTEMPTY', 'EEXIST', 'ENOTDIR', 'EBUSY')) break;
        throw error;
      }
    }
    await ifPresent(syncFolder(folder));
  }

  private async namesIn(prefix: string): Promise<string[]> {
    const names = (await ifPresent(fs.readdir(join(this.root, prefix)))) ?? [];
    return names.filter((name) => prefix + name !== SCRATCH_FOLDER);
  }

  /**
   * A file that vanishes may have been replaced by one that came after the names were read, as a
   * checkpoint is. The names are then read again, so that a listing never lacks both.
   */
  private async walk(prefix: string, after: string): Promise<StoredObject[]> {
    const found: StoredObject[][] = [];
    const seen = new Set<string>();
    const isWanted = (key: string): boolean =>
      !seen.has(key) && (compareKeys(`${key}/`, after) > 0 || after.startsWith(`${key}/`));
    for (let vanished = true; vanished;) {
      vanished = false;
      const keys = (await this.namesIn(prefix)).map((name) => prefix + name).filter(isWanted);
      await mapInParallel(keys, PARALLEL_FILES, async (key) => {
        seen.add(key);
        const stats = await ifPresent(fs.stat(join(this.root, key)));
        if (!stats) vanished = true;
        else if (stats.isDirectory()) found.push(await this.walk(`${key}/`, after));
        else if (compareKeys(key, after) > 0) {
          found.push([{ key, size: stats.size, modifiedMs: Math.floor(stats.mtimeMs) }]);
        }
      });
    }
    return found.flat();
  }
}

type Move = (from: string, to: string) => Promise<void>;
