import type { Background } from '../store/background/messages.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';

/** Room can also come with no call that would say so, as when a hold expires. */
const RETRY_MS = 1000;

/** A table's wish for one more block, for the frame `seq`. */
export interface Claim {
  streamId: number;
  seq: number;
  /** Called once, if the block cannot be had at once. */
  onWait(): void;
}

interface Place {
  claim: Claim;
  isWaiting: boolean;
  resolve: (isGranted: boolean) => void;
  reject: (error: FlightrecError) => void;
}

/**
 * The line of tables that need a block, served in order of arrival. The keeper counts the blocks,
 * but the waiting is done here: a shard that waited would stop the cameras that share it. A table
 * has one place at most.
 */
export class TableSpace {
  readonly #line = new Map<Claim, Place>();
  /** The claim that the keeper is looking at. */
  #asked: Claim | undefined;
  #isAskedWithdrawn = false;
  #isServing = false;
  #wakes = 0;
  #endPause: (() => void) | undefined;
  #obstacle: string | undefined;
  #isClosed = false;

  constructor(
    private readonly background: Background,
    /** Hears when tables start to wait, and not again until a block has been granted to all. */
    private readonly onShortage: (obstacle: string) => void,
  ) {}

  /** Why tables are waiting, if they are. */
  get obstacle(): string | undefined {
    return this.#line.size > 0 ? this.#obstacle : undefined;
  }

  /** Resolves to true once the block is granted, or to false if the claim was withdrawn first. */
  claim(claim: Claim): Promise<boolean> {
    return new Promise((resolve, reject) => {
      this.#line.set(claim, { claim, isWaiting: false, resolve, reject });
      if (!this.#isServing) void this.#serve();
      else this.wake();
    });
  }

  withdraw(claim: Claim): void {
    // The keeper may be granting it just now, and the table must then hear of that.
    if (claim === this.#asked) this.#isAskedWithdrawn = true;
    else this.#leave(claim)?.resolve(false);
    this.wake();
  }

  /** There may be room now. */
  wake(): void {
    this.#wakes++;
    this.#endPause?.();
  }

  /** From now on a claim that would have to wait is refused. */
  close(): void {
    this.#isClosed = true;
    this.wake();
  }

  #leave(claim: Claim): Place | undefined {
    const place = this.#line.get(claim);
    this.#line.delete(claim);
    return place;
  }

  async #serve(): Promise<void> {
    this.#isServing = true;
    for (const claim of this.#line.keys()) {
      while (this.#line.has(claim)) {
        const wakes = this.#wakes;
        await this.#ask(claim);
        if (this.#line.has(claim) && wakes === this.#wakes) await this.#pause();
      }
    }
    this.#isServing = false;
  }

  async #ask(claim: Claim): Promise<void> {
    let obstacle;
    [this.#asked, this.#isAskedWithdrawn] = [claim, false];
    try {
      ({ obstacle } = await this.background.ask('claimTableBlock', claim.streamId, claim.seq));
    } catch (error) {
      this.#leave(claim)?.reject(toFlightrecError(error));
      return;
    } finally {
      this.#asked = undefined;
    }
    this.#answer(claim, obstacle);
  }

  #answer(claim: Claim, obstacle: string | undefined): void {
    if (obstacle === undefined) {
      this.#leave(claim)?.resolve(true);
      if (this.#line.size === 0) this.#obstacle = undefined;
    } else if (this.#isAskedWithdrawn) this.#leave(claim)?.resolve(false);
    else if (this.#isClosed) {
      const message = `The store was closed while rows waited for space. ${obstacle}`;
      this.#leave(claim)?.reject(new FlightrecError('UNAVAILABLE', message));
    } else {
      if (this.#obstacle === undefined) this.onShortage(obstacle);
      this.#obstacle = obstacle;
      for (const place of this.#line.values()) {
        if (place.isWaiting) continue;
        place.isWaiting = true;
        place.claim.onWait();
      }
    }
  }

  async #pause(): Promise<void> {
    let timer;
    await new Promise<void>((resolve) => {
      this.#endPause = resolve;
      timer = setTimeout(resolve, RETRY_MS);
    });
    clearTimeout(timer);
    this.#endPause = undefined;
  }
}
