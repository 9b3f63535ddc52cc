import type { Background } from '../store/background/messages.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';

/** Room can also come with no call that would say so, as when a hold expires. */
const RETRY_MS = 1000;
/** A short wait is only the archive's back-pressure, and no cause for a warning. */
const WARN_AFTER_MS = 5000;

/** A table's wish for one more block, for the frame `seq`. */
export interface Claim {
  tableId: string;
  streamId: number;
  seq: number;
  /** Called once, if the block cannot be had at once. */
  onWait(): void;
}

/** What makes room: the archive, as the line sees it. */
export interface Relief {
  /** The tables whose rows cannot be archived, for a reason of their own. */
  readonly stuckIds: string[];
  /** Why archiving fails, if it does. */
  readonly failure: string | undefined;
  /** A table is waiting for a block. */
  noteShortage(): void;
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
 * has one place at most. One that cannot be archived lets the others pass.
 */
export class TableSpace {
  readonly #line = new Map<Claim, Place>();
  /** The claim that the keeper is looking at. */
  #asked: Claim | undefined;
  #isAskedWithdrawn = false;
  #isServing = false;
  #wakes = 0;
  #endPause: (() => void) | undefined;
  /** When a claim was first refused since the last grant, by `performance.now()`. */
  #refusedMs: number | undefined;
  #obstacle: string | undefined;
  #hasWarned = false;
  #isClosed = false;

  constructor(
    private readonly background: Background,
    private readonly relief: Relief,
    /** Hears when a wait is not about to end, and not again until a block has been granted to all. */
    private readonly warn: (message: string) => void,
  ) {}

  /** Why tables are waiting, if they are. */
  get obstacle(): string | undefined {
    return this.#line.size > 0 ? this.#obstacle : undefined;
  }

  /** How many tables are waiting for a block that the archive could make room for. */
  get waiting(): number {
    const places = [...this.#line.values()].filter(({ isWaiting }) => isWaiting);
    const stuckIds = places.length > 0 ? this.relief.stuckIds : [];
    return places.filter(({ claim }) => !stuckIds.includes(claim.tableId)).length;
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
    while (this.#line.size > 0) {
      const wakes = this.#wakes;
      for (const claim of this.#line.keys()) {
        const { stuckIds } = this.relief;
        const isStuck = stuckIds.includes(claim.tableId);
        await this.#ask(claim, isStuck ? [] : stuckIds, isStuck);
        if (this.#line.has(claim) && !isStuck) break;
      }
      if (this.#line.size > 0 && wakes === this.#wakes) await this.#pause();
    }
    this.#isServing = false;
    this.#refusedMs = undefined;
  }

  async #ask(claim: Claim, stuckIds: string[], isStuck: boolean): Promise<void> {
    const { streamId, seq } = claim;
    let obstacle;
    [this.#asked, this.#isAskedWithdrawn] = [claim, false];
    try {
      ({ obstacle } = await this.background.ask('claimTableBlock', streamId, seq, stuckIds));
    } catch (error) {
      this.#leave(claim)?.reject(toFlightrecError(error));
      return;
    } finally {
      this.#asked = undefined;
    }
    this.#answer(claim, obstacle, isStuck);
  }

  #answer(claim: Claim, obstacle: string | undefined, isStuck: boolean): void {
    if (obstacle === undefined) {
      this.#leave(claim)?.resolve(true);
      this.#refusedMs = undefined;
      if (this.#line.size === 0) [this.#obstacle, this.#hasWarned] = [undefined, false];
    } else if (this.#isAskedWithdrawn) this.#leave(claim)?.resolve(false);
    else if (this.#isClosed) {
      const message = `The store was closed while rows waited for space. ${obstacle}`;
      this.#leave(claim)?.reject(new FlightrecError('UNAVAILABLE', message));
    } else {
      for (const place of this.#line.values()) {
        if (place.isWaiting || (isStuck && place.claim !== claim)) continue;
        place.isWaiting = true;
        place.claim.onWait();
      }
      this.#obstacle = obstacle;
      this.relief.noteShortage();
      this.#warnOf(obstacle);
    }
  }

  #warnOf(obstacle: string): void {
    const { failure } = this.relief;
    const waitedMs = performance.now() - (this.#refusedMs ??= performance.now());
    if (this.#hasWarned || (failure === undefined && waitedMs < WARN_AFTER_MS)) return;
    this.#hasWarned = true;
    this.warn(`Writes to tables are waiting for space. ${obstacle} ${failure ?? ''}`.trim());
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
