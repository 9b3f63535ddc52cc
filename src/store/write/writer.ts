import { checkFrame, packColumns } from '../columns.js';
import { FlightrecError } from '../error.js';
import type { FrameRules } from '../frame-rules.js';
import type { FrameColumns } from '../types.js';
import type { Appender } from './appender.js';

/** A stream's only writer. Its frames form one segment. `Store.writer` makes it. */
export class Writer {
  #appender: Appender | undefined;
  readonly #rules: FrameRules;
  readonly #release: () => void;

  /** @internal */
  constructor(appender: Appender, rules: FrameRules, release: () => void) {
    this.#appender = appender;
    this.#rules = rules;
    this.#release = release;
  }

  /** The largest payload that one block holds beside this writer's metadata. */
  get maxFrameBytes(): number {
    return this.#rules.maxFrameBytes;
  }

  /** Returns the frame's `seq`. The frame is then readable, and survives a killed process. */
  append(time: bigint, data: Uint8Array, flags = 0, aux = 0n): number {
    const appender = this.#open();
    checkFrame(time, data, flags, aux);
    const rules = this.#rules;
    const { lastTime } = rules;
    rules.admit(time, data.length);
    try {
      return appender.append(time, data, flags, aux);
    } catch (error) {
      rules.lastTime = lastTime;
      throw error;
    }
  }

  /**
   * Returns the first frame's `seq`. An invalid batch stores nothing. If the store fills up or
   * fails halfway, the rows before that point stay.
   */
  appendBatch(columns: FrameColumns): number {
    const appender = this.#open();
    const packed = packColumns(columns);
    const { lastTime } = this.#rules;
    this.#rules.admitBatch(packed);
    const firstSeq = appender.nextSeq;
    try {
      appender.appendBatch(packed);
      return firstSeq;
    } catch (error) {
      const stored = appender.nextSeq - firstSeq;
      this.#rules.lastTime = stored > 0 ? packed.time[stored - 1] : lastTime;
      throw error;
    }
  }

  /** Returns when all that was appended is on disk. */
  flush(): void {
    this.#open().flush();
  }

  /** Flushes, and frees the stream for another writer even if that fails. */
  close(): void {
    const appender = this.#appender;
    if (!appender) return;
    this.#appender = undefined;
    try {
      appender.flush();
    } finally {
      this.#release();
    }
  }

  #open(): Appender {
    if (this.#appender) return this.#appender;
    throw new FlightrecError('FAILED_PRECONDITION', 'The writer is closed. Open another.');
  }
}
