/**
 * Copies an archive's folder while it is being changed. Files never change once they have their
 * names, and none goes while the log's newest version needs it. So a pass over a table during which
 * its log stood still has copied a whole version, and each further pass copies only what is new.
 */
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';
import { FlightrecError } from '../error.js';
import { FILE_MODE, syncDirectory } from '../ring-file.js';

const LOG_FOLDER = '_delta_log';
/** The one file that is written anew under its old name. */
const LAST_CHECKPOINT = join(LOG_FOLDER, '_last_checkpoint');
const DATABASE_NAME = /^[\w-]{1,64}$/;
const MAX_PASSES = 1000;

/** Undefined if the file or folder has gone. */
function unlessGone<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if ((error as { code?: unknown }).code === 'ENOENT') return undefined;
    throw error;
  }
}

function namesIn(folder: string): string[] {
  return unlessGone(() => fs.readdirSync(folder).sort()) ?? [];
}

function isFolder(path: string): boolean {
  return fs.statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

/** Relative to `root`. */
function filesBelow(root: string, folder = ''): string[] {
  return namesIn(join(root, folder)).flatMap((name) => {
    const path = join(folder, name);
    return isFolder(join(root, path)) ? filesBelow(root, path) : [path];
  });
}

/** Returns the file's size, or undefined if it has gone. */
function copyFile(source: string, destination: string): number | undefined {
  fs.mkdirSync(dirname(destination), { recursive: true, mode: 0o700 });
  return unlessGone(() => {
    fs.copyFileSync(source, destination, fs.constants.COPYFILE_FICLONE);
    fs.chmodSync(destination, FILE_MODE);
    const fd = fs.openSync(destination, 'r+');
    try {
      fs.fsyncSync(fd);
      return fs.fstatSync(fd).size;
    } finally {
      fs.closeSync(fd);
    }
  });
}

/** Returns the size of each file of the copy. */
function copyTable(source: string, destination: string): number[] {
  const sizes = new Map<string, number>();
  const readLog = (): string => namesIn(join(source, LOG_FOLDER)).join('/');
  for (let pass = 0; pass < MAX_PASSES; pass++) {
    const log = readLog();
    const paths = new Set(filesBelow(source));
    for (const path of paths) {
      if (sizes.has(path) && path !== LAST_CHECKPOINT) continue;
      const size = copyFile(join(source, path), join(destination, path));
      if (size !== undefined) sizes.set(path, size);
    }
    if (readLog() !== log) continue;
    // What was replaced between two passes may hold rows that have been deleted.
    for (const path of sizes.keys()) {
      if (paths.has(path)) continue;
      fs.rmSync(join(destination, path));
      sizes.delete(path);
    }
    return [...sizes.values()];
  }
  throw new FlightrecError(
    'UNAVAILABLE',
    `The archive in ${source} changed faster than it could be copied. Run the backup again.`,
  );
}

function syncFolders(folder: string): void {
  for (const name of namesIn(folder)) {
    if (isFolder(join(folder, name))) syncFolders(join(folder, name));
  }
  syncDirectory(folder);
}

/** Only the tables are copied, and not what jobs are still writing beside them. */
export function copyArchive(source: string, destination: string): { files: number; bytes: number } {
  const copied = { files: 0, bytes: 0 };
  for (const database of namesIn(source)) {
    if (!DATABASE_NAME.test(database) || !isFolder(join(source, database))) continue;
    for (const name of namesIn(join(source, database))) {
      const table = join(database, name);
      if (!isFolder(join(source, table, LOG_FOLDER))) continue;
      for (const size of copyTable(join(source, table), join(destination, table))) {
        copied.files++;
        copied.bytes += size;
      }
    }
  }
  if (isFolder(destination)) syncFolders(destination);
  return copied;
}
