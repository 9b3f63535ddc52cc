/** The lines that were typed at the prompt, in a file that only its owner can read. */
import { appendFileSync, chmodSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { toFlightrecError } from '../../store/error.js';
import { notify } from '../output.js';

export const HISTORY_LINES = 1000;
const PRIVATE = 0o600;

function defaultFile(): string {
  const state = process.env.XDG_STATE_HOME || join(homedir(), '.local', 'state');
  return join(state, 'flightrec', 'sql-history');
}

export class History {
  #file: string | false;
  #last: string | undefined;

  constructor(file: string | false = defaultFile()) {
    this.#file = file;
  }

  /** Newest first, as readline takes them. */
  load(): string[] {
    let lines: string[] = [];
    this.#use((file) => {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      appendFileSync(file, '', { mode: PRIVATE });
      // A device such as /dev/null is not ours to change.
      if (!statSync(file).isFile()) return;
      chmodSync(file, PRIVATE);
      const all = readFileSync(file, 'utf8').split('\n').filter(Boolean);
      lines = all.slice(-HISTORY_LINES);
      if (all.length > 2 * HISTORY_LINES) writeFileSync(file, `${lines.join('\n')}\n`);
    });
    this.#last = lines.at(-1);
    return lines.reverse();
  }

  /** Appends at once, so that a prompt that is killed, or runs beside another, loses nothing. */
  add(line: string): void {
    if (line.trim() === '' || line === this.#last) return;
    this.#last = line;
    this.#use((file) => appendFileSync(file, `${line}\n`, { mode: PRIVATE }));
  }

  /** The prompt works without its file, so a failure is told once and ends only the history. */
  #use(work: (file: string) => void): void {
    if (this.#file === false) return;
    try {
      work(this.#file);
    } catch (error) {
      notify(toFlightrecError(error, 'The history is not kept').message);
      this.#file = false;
    }
  }
}
