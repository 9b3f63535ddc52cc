import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A new, empty directory. Teardowns run in reverse, so it outlives what the test opens in it. */
export function tempDirectory(t) {
  const directory = mkdtempSync(join(tmpdir(), 'flightrec-'));
  t.teardown(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}
