/** Stamps record what an output was built from. Contents decide, since a checkout resets times. */
import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './toolchain.js';

/** The files at or below `path`. All paths here are relative to the project's root. */
export function filesIn(path) {
  const stats = statSync(join(ROOT, path), { throwIfNoEntry: false });
  if (!stats?.isDirectory()) return stats ? [path] : [];
  return readdirSync(join(ROOT, path))
    .sort()
    .flatMap((name) => filesIn(join(path, name)));
}

export function fingerprint(paths) {
  const hash = createHash('sha256');
  for (const file of paths.flatMap(filesIn)) {
    hash.update(`${file}\0`).update(readFileSync(join(ROOT, file)));
  }
  return hash.digest('hex');
}

export function exists(path) {
  return existsSync(join(ROOT, path));
}

export function readStamp(path) {
  return exists(path) ? readFileSync(join(ROOT, path), 'utf8') : '';
}

export function writeStamp(path, stamp) {
  writeFileSync(join(ROOT, path), stamp);
}
