/** One run of `flightrec sql`: where its statements come from, and how it ends. */
import { constants } from 'node:os';
import { addAbortSignal } from 'node:stream';
import { catchInterruption } from '../interruption.js';
import { closing, type Target } from '../target.js';
import type { FormatFlags } from './print-result.js';
import { prompt } from './prompt.js';
import { runScript } from './script.js';
import { Session } from './session.js';

export interface SqlFlags extends FormatFlags {
  /** A file, or false for none. */
  history?: string | false;
}

export async function runSql(
  target: Target,
  query: string | undefined,
  flags: SqlFlags,
): Promise<void> {
  const interruption = catchInterruption();
  try {
    await closing(new Session(target, flags), (session) => {
      if (query !== undefined) return session.run(query, interruption);
      if (process.stdin.isTTY) return prompt(session, flags.history, interruption);
      return runScript(session, addAbortSignal(interruption, process.stdin), interruption);
    });
  } catch (error) {
    if (!interruption.aborted) throw error;
  }
  if (interruption.aborted) {
    process.exitCode = 128 + constants.signals[interruption.reason as 'SIGINT' | 'SIGTERM'];
  }
}
