/** From the URIs in a log to the keys of a store. */
import { isPlainKey } from '../objects/keys.js';

/** Undefined for a URI that is malformed, absolute, or not that of a data file in the table. */
export function relativeKeyOf(uri: string): string | undefined {
  if (/^[a-z][a-z0-9+.-]*:/i.test(uri)) return undefined;
  try {
    const key = decodeURIComponent(uri);
    return isPlainKey(key) && !key.startsWith('_delta_log/') ? key : undefined;
  } catch {
    return undefined;
  }
}

/** Names that start with `_` or `.` belong to some engine's bookkeeping, unless of a partition. */
export function isDataFile(relativeKey: string): boolean {
  const isHidden = (part: string): boolean => /^[_.]/.test(part) && !part.includes('=');
  return relativeKey.endsWith('.parquet') && !relativeKey.split('/').some(isHidden);
}
