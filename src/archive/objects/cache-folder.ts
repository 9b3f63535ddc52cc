/**
 * The bounded folder of copies that several processes share, with no lock and no index.
 *
 * - A copy is linked in whole, and its bytes never change.
 * - Users hold links of their own, so any process may delete any copy at any time.
 * - A copy's access time is its last use. Its modification time is when this server made the file,
 *   or the epoch if it was fetched.
 */
import fs from 'node:fs/promises';
import { join } from 'node:path';
import { mapInParallel } from './in-parallel.js';
import { FOLDER_MODE, hasCode, ifPresent } from './local-files.js';

/** Trimming goes this far below the bound, so that a full cache is not scanned for every file. */
const TRIMMED_SHARE = 0.9;
/** The share of the bound that a process adds before it counts what the others have added. */
const UNCOUNTED_SHARE = 1 / 16;
const PARALLEL_STATS = 4;
const MAX_TIMER_MS = 2 ** 31 - 1;

export class CacheFolder {
  /** How many bytes may be added before the next scan. Negative when one is due. */
  private allowance = -1;
  private trimming: Promise<void> | undefined;
  private expiry: { atMs: number; timer: NodeJS.Timeout } | undefined;

  constructor(
    private readonly folder: string,
    private readonly maxBytes: number,
    private readonly keepLocalMs: number,
  ) {}

  /** Links a copy to `path`, if there is one. */
  async take(name: string, path: string): Promise<boolean> {
    try {
      await fs.link(join(this.folder, name), path);
      return true;
    } catch (error) {
      if (hasCode(error, 'ENOENT')) return false;
      throw error;
    }
  }

  /** `path` is a link to the copy. */
  async touch(path: string): Promise<void> {
    await fs.utimes(path, new Date(), (await fs.stat(path)).mtime);
  }

  /** The file stays at `path` too. */
  async add(name: string, path: string, size: number, origin: 'made' | 'fetched'): Promise<void> {
    const now = new Date();
    await fs.utimes(path, now, origin === 'made' ? now : 0);
    const isKept = origin === 'made' && this.keepLocalMs > 0;
    // It would push out every other copy, and then go itself.
    if (!isKept && size > this.maxBytes) return;
    await fs.mkdir(this.folder, { recursive: true, mode: FOLDER_MODE });
    try {
      await fs.link(path, join(this.folder, name));
    } catch (error) {
      if (!hasCode(error, 'EEXIST')) throw error;
    }
    if (isKept) this.trimAt(now.getTime() + this.keepLocalMs);
    else this.allowance -= size;
  }

  async remove(name: string): Promise<void> {
    await ifPresent(fs.unlink(join(this.folder, name)));
  }

  /** Deletes the least recently used copies, if what was added may have passed the bound. */
  async trim(): Promise<void> {
    while (this.trimming ?? this.allowance < 0) {
      await (this.trimming ??= this.scan().finally(() => (this.trimming = undefined)));
    }
  }

  close(): void {
    clearTimeout(this.expiry?.timer);
  }

  private async scan(): Promise<void> {
    this.allowance = 0;
    const names = (await ifPresent(fs.readdir(this.folder))) ?? [];
    const copies: { name: string; size: number; usedMs: number }[] = [];
    await mapInParallel(names, PARALLEL_STATS, async (name) => {
      const stats = await ifPresent(fs.stat(join(this.folder, name)));
      if (!stats) return;
      const keptUntilMs = stats.mtimeMs + this.keepLocalMs;
      const isKept = this.keepLocalMs > 0 && stats.mtimeMs > 0 && keptUntilMs > Date.now();
      if (isKept) this.trimAt(keptUntilMs);
      else copies.push({ name, size: stats.size, usedMs: stats.atimeMs });
    });
    let bytes = copies.reduce((sum, { size }) => sum + size, 0);
    if (bytes > this.maxBytes) {
      for (const { name, size } of copies.sort((a, b) => a.usedMs - b.usedMs)) {
        if (bytes <= this.maxBytes * TRIMMED_SHARE) break;
        await this.remove(name);
        bytes -= size;
      }
    }
    this.allowance += Math.min(this.maxBytes - bytes, this.maxBytes * UNCOUNTED_SHARE);
  }

  /** A copy starts to count when its time is up, also on a server that is idle then. */
  private trimAt(atMs: number): void {
    if (this.expiry && this.expiry.atMs <= atMs) return;
    clearTimeout(this.expiry?.timer);
    const expire = (): void => {
      this.expiry = undefined;
      this.allowance = -1;
      // The next loan or upload meets the same trouble, and has someone to tell.
      this.trim().catch(() => (this.allowance = -1));
    };
    const timer = setTimeout(expire, Math.min(atMs - Date.now() + 1, MAX_TIMER_MS)).unref();
    this.expiry = { atMs, timer };
  }
}
