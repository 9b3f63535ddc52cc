/** Results go to standard output; notices, progress and failures to standard error. */
import { toFlightrecError } from '../store/error.js';

/** What can move a cursor, start an escape sequence, break a line or reorder what is shown. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
const SHORT_ESCAPES: Partial<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };
const CLEAR_LINE = '\r\x1b[K';
const PROGRESS_INTERVAL_MS = 100;
const BAR_WIDTH = 24;

/** The escapes are JSON's, so a JSON text keeps its meaning. Characters in `except` are kept. */
export function printable(text: string, except = ''): string {
  return text.replace(UNPRINTABLE, (character) => {
    if (except.includes(character)) return character;
    const code = character.charCodeAt(0).toString(16).padStart(4, '0');
    return SHORT_ESCAPES[character] ?? `\\u${code}`;
  });
}

const pipe = new AbortController();
/** Aborts once nobody reads standard output any more, as after `| head`. */
export const outputClosed: AbortSignal = pipe.signal;

// `write` hears of a failure through its callback. With no listener it would also be thrown.
process.stdout.on('error', () => undefined);
process.stderr.on('error', () => undefined);

/** Resolves once the system has taken the data, so a slow reader slows the command down. */
export function write(data: string | Uint8Array): Promise<void> {
  if (outputClosed.aborted || data.length === 0) return Promise.resolve();
  return new Promise((resolve, reject) => {
    process.stdout.write(data, (error?: NodeJS.ErrnoException | null) => {
      // A parent that spawns this process reads it through a socket, which resets instead.
      if (error?.code === 'EPIPE' || error?.code === 'ECONNRESET') pipe.abort();
      else if (error) reject(toFlightrecError(error, 'Cannot write the output'));
      resolve();
    });
  });
}

export function print(...lines: string[]): Promise<void> {
  return write(lines.map((line) => `${printable(line)}\n`).join(''));
}

let progressShownAtMs: number | undefined;

function clearProgress(): void {
  if (progressShownAtMs !== undefined) process.stderr.write(CLEAR_LINE);
  progressShownAtMs = undefined;
}

export function notify(message: string): void {
  clearProgress();
  process.stderr.write(`flightrec: ${printable(message.trim())}\n`);
}

function barOf(share: number): string {
  const bar = '#'.repeat(Math.floor(BAR_WIDTH * Math.min(share, 1))).padEnd(BAR_WIDTH, '.');
  return `[${bar}] ${Math.floor(100 * share)}%`;
}

/** `done` out of `total`, or a count alone when the total is not known. */
export type ReportProgress = (done: number, total?: number) => void;

/** On a terminal, keeps one line of progress up while `work` runs, even if it never yields. */
export async function withProgress<T>(
  label: string,
  work: (report: ReportProgress) => T | Promise<T>,
): Promise<T> {
  function show(state: string): void {
    if (!process.stderr.isTTY) return;
    progressShownAtMs = performance.now();
    process.stderr.write(`${CLEAR_LINE}${label}${state}`);
  }
  show('…');
  try {
    return await work((done, total) => {
      const isDue = performance.now() - (progressShownAtMs ?? -Infinity) >= PROGRESS_INTERVAL_MS;
      if (isDue || done === total) {
        show(total ? `: ${barOf(done / total)}` : `: ${done}`);
      }
    });
  } finally {
    clearProgress();
  }
}
