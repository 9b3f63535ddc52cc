/** The store-wide words of the live table: signals, counters, the flush lock and the block pools. */
import { ERROR_CODES, FlightrecError } from '../error.js';

export const CONTROL_BYTES = 16 * 1024;
export const POOL_SLOTS = 1024;

/** Counters that are raised to wake whoever waits on them. Each has a cache line to itself. */
export const Signal = { FLUSHER: 16, KEEPER: 32, FLUSHED: 48, POOL: 64, REPLY: 80 } as const;
export type Signal = (typeof Signal)[keyof typeof Signal];

/** A fast writer fills a block between two flushes. The two want their pages made differently. */
export const Pace = { SLOW: 0, FAST: 1 } as const;
export type Pace = (typeof Pace)[keyof typeof Pace];

/** 32-bit words. Words 0 to 15 are the file's header. Those in pairs are indexed by `Pace`. */
export const Word = {
  VERSION: 96,
  BLOCK_COUNT: 97,
  STOPPING: 98,
  KEEPER_THREAD: 99,
  FLUSHER_THREAD: 100,
  FAILED: 112,
  STALLED: 113,
  LOCK_TAKEN: 128,
  LOCK_SERVING: 129,
  POOL_HEAD: 144,
  POOL_TAIL: 146,
  ASKED: 148,
  REFUSED: 150,
} as const;

/** 64-bit floats. Each has one writer at a time. */
export const Count = {
  ROUND: 80,
  FLUSHED_ROUND: 81,
  FLUSHES: 82,
  RECYCLED: 83,
  GENERATION: 84,
} as const;

/** Where error messages lie, in bytes. */
export const Notice = { FAILURE: 2048, STALL: 4096, REFUSAL: 6144 } as const;
type Notice = (typeof Notice)[keyof typeof Notice];
const NOTICE_BYTES = 2048;

const POOLS_AT = 2048;

export class Control {
  readonly words: Int32Array;
  readonly counts: Float64Array;
  readonly #bytes: Buffer;

  constructor(buffer: SharedArrayBuffer) {
    this.words = new Int32Array(buffer, 0, CONTROL_BYTES / 4);
    this.counts = new Float64Array(buffer, 0, CONTROL_BYTES / 8);
    this.#bytes = Buffer.from(buffer, 0, CONTROL_BYTES);
  }

  load(word: number): number {
    return Atomics.load(this.words, word);
  }

  store(word: number, value: number): void {
    Atomics.store(this.words, word, value);
  }

  /** Returns the new value. */
  increment(word: number): number {
    return (Atomics.add(this.words, word, 1) + 1) | 0;
  }

  raise(signal: Signal): void {
    this.increment(signal);
    Atomics.notify(this.words, signal);
  }

  /** `seen` is loaded before the condition is checked, so a raise in between is never missed. */
  wait(signal: Signal, seen: number, timeoutMs?: number): void {
    Atomics.wait(this.words, signal, seen, timeoutMs);
  }

  async waitAsync(signal: Signal, seen: number, timeoutMs?: number): Promise<void> {
    await Atomics.waitAsync(this.words, signal, seen, timeoutMs).value;
  }

  /** The flush lock. It serves in order of arrival, so a busy flusher cannot starve the keeper. */
  locked<T>(work: () => T): T {
    const ticket = Atomics.add(this.words, Word.LOCK_TAKEN, 1);
    for (let serving; (serving = this.load(Word.LOCK_SERVING)) !== ticket;) {
      // A holder that died never passes the lock on, but it has failed the store.
      Atomics.wait(this.words, Word.LOCK_SERVING, serving, 1000);
      this.throwIfFailed();
    }
    try {
      this.throwIfFailed();
      return work();
    } finally {
      this.increment(Word.LOCK_SERVING);
      Atomics.notify(this.words, Word.LOCK_SERVING);
    }
  }

  poolLength(pace: Pace): number {
    return (this.load(Word.POOL_TAIL + pace) - this.load(Word.POOL_HEAD + pace)) | 0;
  }

  /** Only the keeper offers, and never more than `POOL_SLOTS` at once. */
  offerBlock(pace: Pace, block: number): void {
    this.store(this.#slot(pace, this.load(Word.POOL_TAIL + pace)), block);
    this.increment(Word.POOL_TAIL + pace);
    this.raise(Signal.POOL);
  }

  takeBlock(pace: Pace): number | undefined {
    for (;;) {
      const head = this.load(Word.POOL_HEAD + pace);
      if (head === this.load(Word.POOL_TAIL + pace)) return undefined;
      const block = this.load(this.#slot(pace, head));
      // Of the takers that read this slot, the one that moves the head has the block.
      if (Atomics.compareExchange(this.words, Word.POOL_HEAD + pace, head, head + 1) === head) {
        return block;
      }
    }
  }

  #slot(pace: Pace, position: number): number {
    return POOLS_AT + pace * POOL_SLOTS + (position & (POOL_SLOTS - 1));
  }

  /** Ends all writing for good, and wakes everyone who waits. The first cause stands. */
  fail(error: FlightrecError): void {
    if (this.load(Word.FAILED) !== 0) return;
    this.post(Notice.FAILURE, error);
    this.store(Word.FAILED, 1);
    for (const signal of Object.values(Signal)) this.raise(signal);
  }

  failure(): FlightrecError | undefined {
    return this.load(Word.FAILED) === 0 ? undefined : this.notice(Notice.FAILURE);
  }

  throwIfFailed(): void {
    if (this.load(Word.FAILED) !== 0) throw this.notice(Notice.FAILURE);
  }

  /** Trouble that may pass, such as a full disk under the catalog. */
  stall(): FlightrecError | undefined {
    return this.load(Word.STALLED) === 0 ? undefined : this.notice(Notice.STALL);
  }

  post(notice: Notice, error: FlightrecError): void {
    const length = this.#bytes.write(error.message, notice + 4, NOTICE_BYTES - 4);
    this.#bytes.writeUInt16LE(length, notice);
    this.#bytes.writeUInt16LE(ERROR_CODES.indexOf(error.code), notice + 2);
  }

  notice(notice: Notice): FlightrecError {
    const end = notice + 4 + this.#bytes.readUInt16LE(notice);
    const code = ERROR_CODES[this.#bytes.readUInt16LE(notice + 2)];
    return new FlightrecError(code, this.#bytes.toString('utf8', notice + 4, end));
  }
}
