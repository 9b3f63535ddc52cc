import { FlightrecError, invalid, toFlightrecError } from '../error.js';
import type { FileHeader } from '../format/file-header.js';
import { FIRST_DATA_BLOCK } from '../format/layout.js';
import { Word } from '../live/control.js';
import { growLiveFile } from '../live/live-file.js';
import { State } from '../live/live-table.js';
import { allocate, blocksIn } from '../ring-file.js';
import { formatSize, MiB } from '../units.js';
import type { Rounds } from '../write/rounds.js';

const GROWTH_STEP_BYTES = 64 * MiB;
const GROWTH_RETRY_MS = 10_000;

/** The blocks that no stream has, and the growth of the ring. */
export class Space {
  /** Taken from the end: the lowest block at first, later the one that was freed last. */
  readonly #free: number[] = [];
  #header: FileHeader;
  readonly #maxBlocks: number;
  #failedToGrowMs = -Infinity;
  /** Why the ring could not grow, if it could not the last time. */
  growthError: FlightrecError | undefined;

  constructor(
    private readonly rounds: Rounds,
    private readonly liveFd: number,
    header: FileHeader,
    maxSize: number,
    private readonly warn: (message: string) => void,
  ) {
    this.#header = header;
    this.#maxBlocks = Math.floor(maxSize / header.blockSize);
    this.#collect(FIRST_DATA_BLOCK);
  }

  /** The blocks that streams can have, once the ring has grown as far as it may. */
  get dataBlocks(): number {
    const most = this.growthError ? 0 : this.#maxBlocks;
    return Math.max(this.#header.blockCount, most) - FIRST_DATA_BLOCK;
  }

  take(): number | undefined {
    if (this.#free.length === 0) this.#growByItself();
    return this.#free.pop();
  }

  give(block: number): void {
    this.#free.push(block);
  }

  /** Returns the ring's size. */
  resize(size: number): number {
    const { blockSize, blockCount } = this.#header;
    const wanted = blocksIn(size, blockSize);
    const { capacity } = this.rounds.live.handle;
    if (wanted < blockCount) {
      throw invalid(`The store has ${formatSize(blockCount * blockSize)}, and cannot shrink.`);
    }
    if (wanted > capacity) {
      throw new FlightrecError(
        'FAILED_PRECONDITION',
        `While it is open, this store can grow to ${formatSize(capacity * blockSize)}. For more, ` +
          'open it again with the new size.',
      );
    }
    if (wanted > blockCount) this.#grow(wanted);
    return wanted * blockSize;
  }

  #growByItself(): void {
    const { blockSize, blockCount } = this.#header;
    if (blockCount >= this.#maxBlocks || Date.now() < this.#failedToGrowMs + GROWTH_RETRY_MS)
      return;
    const step = Math.ceil(Math.min(GROWTH_STEP_BYTES / blockSize, blockCount / 2));
    try {
      this.#grow(Math.min(blockCount + step, this.#maxBlocks));
      this.growthError = undefined;
    } catch (error) {
      const isNews = !this.growthError;
      this.growthError = toFlightrecError(error);
      this.#failedToGrowMs = Date.now();
      if (isNews) this.warn(`The ring cannot grow towards maxSize. ${this.growthError.message}`);
    }
  }

  #grow(blockCount: number): void {
    const { rounds } = this;
    const { fd, path, blockSize } = rounds.ring.handle;
    const before = this.#header.blockCount;
    const header = { ...this.#header, blockCount };
    try {
      allocate(fd, path, blockCount * blockSize);
      growLiveFile(this.liveFd, rounds.live, blockCount);
      rounds.live.control.locked(() => {
        // The new length is made durable before a header speaks of it.
        rounds.flush([rounds.ring.headerExtent(blockCount - 1)]);
        rounds.updateHeader(header);
      });
    } catch (error) {
      throw toFlightrecError(error, `Cannot grow ${path}`);
    }
    rounds.live.control.store(Word.BLOCK_COUNT, blockCount);
    this.#header = header;
    this.#collect(before);
  }

  #collect(first: number): void {
    const { live } = this.rounds;
    for (let block = live.blockCount - 1; block >= first; block--) {
      if (live.state(block) === State.FREE) this.#free.push(block);
    }
  }
}
