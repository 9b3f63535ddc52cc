import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { toFlightrecError } from '../store/error.js';

/** A private folder for what must be read twice. It is made at the first need. */
export class Scratch {
  #folder: string | undefined;

  path(name: string): string {
    try {
      this.#folder ??= mkdtempSync(join(tmpdir(), 'flightrec-'));
    } catch (error) {
      throw toFlightrecError(error, 'Cannot make a folder in TMPDIR');
    }
    return join(this.#folder, name);
  }

  remove(): void {
    if (this.#folder !== undefined) rmSync(this.#folder, { recursive: true, force: true });
  }
}
