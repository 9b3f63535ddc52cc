/**
 * A private folder for unfinished files, beside those of other processes.
 *
 * The folder `<id>` exists only while `<id>.lock` does, and its owner holds that file's lock. The
 * system drops a dead process's locks, so this works across restarts and containers, where a
 * process id would not.
 */
import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { toFlightrecError } from '../../store/error.js';
import { native } from '../../store/native.js';
import { closeLocked, FILE_MODE, syncDirectory } from '../../store/ring-file.js';
import { FOLDER_MODE, hasCode } from './local-files.js';

const LOCK_SUFFIX = '.lock';

interface Claim {
  folder: string;
  fd: number;
}

export class Scratch {
  private claim: Claim | undefined;
  private paths = 0;

  constructor(private readonly parent: string) {}

  /** Nothing is on the disk before the first call. */
  newPath(): string {
    try {
      // Someone may have emptied the cache by hand.
      if (this.claim && !fs.existsSync(this.claim.folder)) this.close();
      this.claim ??= this.claimFolder();
      return join(this.claim.folder, String(this.paths++));
    } catch (error) {
      throw toFlightrecError(error, `Cannot write in ${this.parent}`);
    }
  }

  close(): void {
    if (this.claim) discard(this.claim);
    this.claim = undefined;
  }

  private claimFolder(): Claim {
    const firstMade = fs.mkdirSync(this.parent, { recursive: true, mode: FOLDER_MODE });
    // The archive's own folder may be among those just made.
    for (let at = this.parent; firstMade && at.length >= firstMade.length; at = dirname(at)) {
      syncDirectory(dirname(at));
    }
    this.sweep();
    for (;;) {
      const folder = join(this.parent, randomUUID());
      const fd = fs.openSync(folder + LOCK_SUFFIX, 'wx', FILE_MODE);
      try {
        // Another process's sweep can take the file before it is locked.
        if (native.tryLock(fd) && fs.fstatSync(fd).nlink > 0) {
          fs.mkdirSync(folder, FOLDER_MODE);
          return { folder, fd };
        }
      } catch (error) {
        fs.closeSync(fd);
        throw error;
      }
      fs.closeSync(fd);
    }
  }

  private sweep(): void {
    for (const name of fs.readdirSync(this.parent)) {
      if (!name.endsWith(LOCK_SUFFIX)) continue;
      const folder = join(this.parent, name.slice(0, -LOCK_SUFFIX.length));
      try {
        const fd = fs.openSync(folder + LOCK_SUFFIX, 'r+');
        if (native.tryLock(fd)) discard({ folder, fd });
        else fs.closeSync(fd);
      } catch (error) {
        // It has been swept meanwhile, or it is another user's.
        if (!hasCode(error, 'ENOENT', 'EACCES')) throw error;
      }
    }
  }
}

function discard({ folder, fd }: Claim): void {
  try {
    fs.rmSync(folder, { recursive: true, force: true });
    fs.rmSync(folder + LOCK_SUFFIX, { force: true });
  } catch {
    // The lock file stays, so the next sweep tries again.
  } finally {
    closeLocked(fd);
  }
}
