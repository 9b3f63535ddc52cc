/** The rules for keys, which are the same in a folder and in a bucket. */
import { sep } from 'node:path';
import { invalid, show } from '../../store/error.js';
import type { StoredObject } from './object-store.js';

/** A plain key cannot lead out of the folder that it is joined to. */
export function isPlainKey(key: string): boolean {
  if (key.includes('\0') || (sep !== '/' && key.includes(sep))) return false;
  return key.split('/').every((part) => part !== '' && part !== '.' && part !== '..');
}

export function checkKey(key: string): string {
  if (isPlainKey(key)) return key;
  throw invalid(`${show(key)} is not the name of a file inside the archive.`);
}

export function checkPrefix(prefix: string): string {
  if (prefix === '' || (prefix.endsWith('/') && isPlainKey(prefix.slice(0, -1)))) return prefix;
  throw invalid(`${show(prefix)} is not the name of a folder inside the archive.`);
}

/** S3's order, which is that of the UTF-8 bytes. */
export function compareKeys(a: string, b: string): number {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

export function sortByKey(objects: StoredObject[]): StoredObject[] {
  return objects.sort((a, b) => compareKeys(a.key, b.key));
}
