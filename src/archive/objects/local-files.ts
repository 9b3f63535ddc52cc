/** File operations that wait for the disk without holding up the thread. */
import fs from 'node:fs/promises';
import { dirname } from 'node:path';
import { FlightrecError, toFlightrecError } from '../../store/error.js';
import { FILE_MODE } from '../../store/ring-file.js';
import { MissingObject } from './object-store.js';

export const FOLDER_MODE = 0o700;

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return codes.includes(String((error as { code?: unknown } | null)?.code));
}

/** Undefined where the work fails because its path does not exist. */
export async function ifPresent<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (hasCode(error, 'ENOENT')) return undefined;
    throw error;
  }
}

/** Gives a failure its code. `doing` reads like "Cannot write ./archive/a". */
export async function explained<T>(doing: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof MissingObject ? error : toFlightrecError(error, doing);
  }
}

export function cancelled(signal: AbortSignal): FlightrecError {
  if (signal.reason instanceof FlightrecError) return signal.reason;
  return new FlightrecError('CANCELLED', 'The read from the archive was cancelled.');
}

export function checkSignal(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelled(signal);
}

/** Makes a finished file private and durable. */
export async function sealFile(path: string): Promise<void> {
  const file = await fs.open(path, 'r+');
  try {
    await file.chmod(FILE_MODE);
    await file.sync();
  } finally {
    await file.close();
  }
}

export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await fs.open(folder, 'r');
  try {
    await handle.sync();
  } catch (error) {
    // Read-only media have nothing to flush, and some network file systems cannot flush a folder.
    if (!hasCode(error, 'EROFS', 'EINVAL')) throw error;
  } finally {
    await handle.close();
  }
}

/** Makes the name of `folder` durable, and those of the folders between it and `top`. */
export async function syncAncestors(folder: string, top: string): Promise<void> {
  for (let at = folder; at.length > top.length; at = dirname(at)) {
    await syncFolder(dirname(at));
  }
}
