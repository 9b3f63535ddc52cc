/** The ways in which a write names a table's key. */
import { invalid, show } from '../store/error.js';

export function checkKey(key: unknown, name = 'key'): readonly string[] | undefined {
  if (key === undefined) return undefined;
  if (Array.isArray(key) && Array.from(key).every((item) => typeof item === 'string')) {
    return [...(key as string[])];
  }
  throw invalid(`${name} must be a list of column names, such as ["host"], not ${show(key)}.`);
}

export const KEY_METADATA = 'flightrec:key';
export const GROWS_KEY_METADATA = 'flightrec:grows_key';

export function growsKeyOfMetadata(metadata: ReadonlyMap<string, string>): boolean {
  const text = metadata.get(GROWS_KEY_METADATA) ?? 'false';
  if (text === 'true' || text === 'false') return text === 'true';
  throw invalid(
    `The schema metadata ${GROWS_KEY_METADATA} must be true or false, not ${show(text)}.`,
  );
}

/** The key that an Arrow schema's metadata names, if it names one. */
export function keyOfMetadata(
  metadata: ReadonlyMap<string, string>,
): readonly string[] | undefined {
  const text = metadata.get(KEY_METADATA);
  if (text === undefined) return undefined;
  let key: unknown;
  try {
    key = JSON.parse(text);
  } catch {
    key = text;
  }
  return checkKey(key, `The schema metadata ${KEY_METADATA}`);
}
