import { createHash } from 'node:crypto';
import type { StreamName } from '../store/names.js';

/** File systems take 255 bytes. */
const MAX_FOLDER_LENGTH = 200;

/**
 * A name as one plain folder, which no engine takes for a partition, a URL escape or a hidden file.
 * Each other byte becomes `~` and its hex digits. A name that grows too long ends in its hash.
 */
function folderOf(name: string): string {
  const escaped = name.replace(/^[._]|\.$|[^\w.-]/gu, (character) =>
    Buffer.from(character).toString('hex').replace(/../g, '~$&'),
  );
  if (escaped.length <= MAX_FOLDER_LENGTH) return escaped;
  const hash = createHash('sha256').update(name).digest('hex').slice(0, 32);
  return `${escaped.slice(0, MAX_FOLDER_LENGTH - 34)}~~${hash}`;
}

export function tablePrefix({ database, name }: StreamName): string {
  return `${database}/${folderOf(name)}/`;
}
