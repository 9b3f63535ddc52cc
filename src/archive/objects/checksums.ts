/** Compares the bytes of a file with what the log says of it. */
import { createReadStream } from 'node:fs';
import fs from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import { FlightrecError } from '../../store/error.js';
import { native } from '../../store/native.js';
import { MiB } from '../../store/units.js';
import { checkSignal } from './local-files.js';
import type { FileRef } from './object-store.js';

const REMEMBERED_FILES = 100_000;

/** The size and the CRC-32C of the bytes so far. */
export class Digest {
  size = 0;
  checksum = 0;

  add(bytes: Uint8Array): void {
    this.size += bytes.length;
    this.checksum = native.crc32c(bytes, this.checksum);
  }
}

export async function digestFile(path: string, signal?: AbortSignal): Promise<Digest> {
  const digest = new Digest();
  for await (const chunk of createReadStream(path, { highWaterMark: MiB })) {
    checkSignal(signal);
    digest.add(chunk as Buffer);
  }
  return digest;
}

/** Says how the bytes differ from the file that they should be, if they do. */
export function faultOf(file: FileRef, found: Omit<FileRef, 'key'>): string | undefined {
  if (found.size !== file.size) return `it has ${found.size} bytes, and should have ${file.size}`;
  if (file.checksum === undefined || found.checksum === file.checksum) return undefined;
  return 'its checksum does not match';
}

export function damaged(where: string, fault: string): FlightrecError {
  return new FlightrecError(
    'DATA_LOSS',
    `${where} is damaged: ${fault}. Restore the file from a backup.`,
  );
}

/** Reads each local file once, and again only when its inode, size or time has changed. */
export class CheckedFiles {
  private readonly stamps = new LRUCache<string, string>({ max: REMEMBERED_FILES });

  async faultOf(file: FileRef, path: string, signal?: AbortSignal): Promise<string | undefined> {
    const { size, stamp } = await stampOf(file, path);
    if (file.checksum === undefined || size !== file.size) return faultOf(file, { size });
    if (this.stamps.get(file.key) === stamp) return undefined;
    const fault = faultOf(file, await digestFile(path, signal));
    if (fault === undefined) this.stamps.set(file.key, stamp);
    return fault;
  }

  /** For bytes that the caller has just checked. */
  async trust(file: FileRef, path: string): Promise<void> {
    this.stamps.set(file.key, (await stampOf(file, path)).stamp);
  }

  forget(key: string): void {
    this.stamps.delete(key);
  }
}

async function stampOf(file: FileRef, path: string): Promise<{ size: number; stamp: string }> {
  const { ino, size, mtimeMs } = await fs.stat(path);
  return { size, stamp: [file.checksum, ino, size, Math.round(mtimeMs)].join() };
}
