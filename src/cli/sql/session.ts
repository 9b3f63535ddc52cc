/** Runs statements one after another on a server or a folder, and prints their results. */
import assert from 'node:assert';
import type { Recorder } from '../../coordinator/recorder.js';
import { AnswerResult } from '../../coordinator/sql-result.js';
import { isQuery } from '../../sql/statement.js';
import { matches, tokensOf } from '../../sql/text/tokens.js';
import { type Access, openRecorder, type Target } from '../target.js';
import { type FormatFlags, printResult } from './print-result.js';

function accessFor(statement: string): Access {
  if (isQuery(statement)) return 'read';
  const [first] = tokensOf(statement);
  return matches(first, 'CREATE') ? 'create' : 'write';
}

export class Session {
  readonly #target: Target;
  readonly #flags: FormatFlags;
  #recorder: Recorder | undefined;
  #canWrite = false;

  constructor(target: Target, flags: FormatFlags) {
    this.#target = target;
    this.#flags = flags;
  }

  async run(statement: string, signal: AbortSignal): Promise<void> {
    const recorder = await this.#open(accessFor(statement));
    const result = await recorder.sql(statement, { database: this.#target.database, signal });
    try {
      // Both recorders give this class, which has the batches that the public interface leaves out.
      assert(result instanceof AnswerResult);
      await printResult(result, this.#flags, signal);
    } finally {
      result.close();
    }
  }

  async close(): Promise<void> {
    const recorder = this.#recorder;
    this.#recorder = undefined;
    await recorder?.close();
  }

  /** A folder is open read-only until the first write, so that queries work beside a server. */
  async #open(access: Access): Promise<Recorder> {
    if (this.#recorder && (this.#canWrite || access === 'read')) return this.#recorder;
    await this.close();
    this.#recorder = await openRecorder(this.#target, access);
    this.#canWrite = access !== 'read' || this.#target.url !== undefined;
    return this.#recorder;
  }
}
