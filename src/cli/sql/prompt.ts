/** The prompt. It writes to standard error, so that results can be sent to a file. */
import { createInterface, type Interface } from 'node:readline';
import { describeFailure } from '../failure.js';
import { notify, outputClosed } from '../output.js';
import { History, HISTORY_LINES } from './history.js';
import type { Session } from './session.js';
import { StatementBuffer } from './statement-buffer.js';

const FIRST_LINE = 'flightrec> ';
const NEXT_LINE = '      ...> ';
const HELP =
  'End each statement with a semicolon. SHOW TABLES; lists what there is.\n' +
  'Ctrl-C cancels, and Ctrl-D or exit leaves.\n';
const EXIT_COMMAND = /^\s*(\.?exit|\.?quit|\\q)\s*;?\s*$/i;
const HELP_COMMAND = /^\s*(\.?help|\\?\?)\s*;?\s*$/i;
/** Of lines that are pasted or typed while a statement runs. Beyond it the terminal holds them. */
const MAX_WAITING_LINES = 10_000;

class Prompt {
  readonly #session: Session;
  readonly #terminal: Interface;
  readonly #buffer = new StatementBuffer();
  #waiting: string[] = [];
  #wake: (() => void) | undefined;
  #running: AbortController | undefined;
  #isClosed = false;

  constructor(session: Session, history: History) {
    this.#session = session;
    this.#terminal = createInterface({
      input: process.stdin,
      output: process.stderr,
      history: history.load(),
      historySize: HISTORY_LINES,
    });
    this.#terminal.on('line', (line) => {
      history.add(line);
      if (this.#waiting.push(line) >= MAX_WAITING_LINES) this.#terminal.pause();
      this.#wake?.();
    });
    this.#terminal.on('SIGINT', () => this.#cancel());
    this.#terminal.on('close', () => {
      this.#isClosed = true;
      this.#wake?.();
    });
  }

  async run(): Promise<void> {
    process.stderr.write(HELP);
    try {
      for (let line = await this.#next(); line !== undefined; line = await this.#next()) {
        const isFirst = !this.#buffer.isUnfinished();
        if (isFirst && EXIT_COMMAND.test(line)) return;
        if (isFirst && HELP_COMMAND.test(line)) process.stderr.write(HELP);
        else await this.#runAll(this.#buffer.add(`${line}\n`));
        if (outputClosed.aborted) return;
      }
      process.stderr.write('\n');
    } finally {
      this.#terminal.close();
    }
  }

  /** Cancels what runs, and leaves. */
  stop(): void {
    this.#waiting = [];
    this.#running?.abort();
    this.#terminal.close();
  }

  /** Undefined once the input has ended. */
  async #next(): Promise<string | undefined> {
    while (this.#waiting.length === 0 && !this.#isClosed) {
      this.#terminal.setPrompt(this.#buffer.isUnfinished() ? NEXT_LINE : FIRST_LINE);
      this.#terminal.prompt(true);
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    return this.#waiting.shift();
  }

  /** A failure drops the rest of the line, which may count on what failed. */
  async #runAll(statements: string[]): Promise<void> {
    const { signal } = (this.#running = new AbortController());
    try {
      for (const statement of statements) await this.#session.run(statement, signal);
    } catch (error) {
      notify(signal.aborted ? 'Cancelled.' : describeFailure(error));
      this.#buffer.take();
    } finally {
      this.#running = undefined;
    }
  }

  /** Ctrl-C stops the statement that runs, and forgets all that was typed and has not run. */
  #cancel(): void {
    this.#waiting = [];
    this.#buffer.take();
    this.#terminal.write(null, { ctrl: true, name: 'e' });
    this.#terminal.write(null, { ctrl: true, name: 'u' });
    process.stderr.write('^C\n');
    this.#running?.abort();
    this.#wake?.();
  }
}

export async function prompt(
  session: Session,
  historyFile: string | false | undefined,
  interruption: AbortSignal,
): Promise<void> {
  const running = new Prompt(session, new History(historyFile));
  interruption.addEventListener('abort', () => running.stop());
  await running.run();
}
