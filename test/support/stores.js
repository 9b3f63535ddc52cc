import { Store } from '#dist/store/store.js';
import { openInline } from './inline.js';
import { tempDirectory } from './temp.js';

export const BLOCK = 64 * 1024;
export const SMALL = { size: '2MiB', blockSize: '64KiB' };

/** A small store in a new directory, unless one is given. It is closed after the test. */
export function openStore(t, options = {}, directory = tempDirectory(t)) {
  const store = Store.open(directory, options.readOnly ? options : { ...SMALL, ...options });
  t.teardown(() => store.close());
  return { store, directory };
}

/** As `openStore`, with its background work done by `settle`. */
export function openSteppedStore(t, options = {}, directory = tempDirectory(t)) {
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  const { store, background } = openInline(directory, { ...SMALL, onWarning, ...options });
  t.teardown(() => store.close());
  return { store, directory, warnings, settle: () => background.settle() };
}
