/**
 * A statement that has been started before anyone asks for its rows.
 *
 * Reading a little ahead does two things. Most failures of a query come before its first batch, and
 * so can be raised where clients show them. And a small result ends at once, which frees its place
 * among the queries.
 */
import type { EncodedBatch, Field } from '../../arrow/types.js';
import type { Answer } from '../../sql/types.js';
import { FlightrecError, toFlightrecError } from '../../store/error.js';
import { KiB } from '../../store/units.js';

/** Reading stops at the batch that passes this. */
const AHEAD_BYTES = 256 * KiB;

export class ReadAhead implements Answer {
  readonly fields: Field[];
  readonly rowsAffected: number | undefined;
  /** Set if the whole result has been read ahead. It then holds no place among the queries. */
  totalRows: number | undefined;
  readonly #answer: Answer;
  readonly #batches: EncodedBatch[] = [];
  /** Never rejects. */
  readonly #filled: Promise<void>;
  #isClaimed = false;
  #failure: FlightrecError | undefined;

  constructor(answer: Answer) {
    this.fields = answer.fields;
    this.rowsAffected = answer.rowsAffected;
    this.#answer = answer;
    this.#filled = this.#fill();
  }

  /** Waits until enough has been read, or for `waitMs`. Throws if the query has failed by then. */
  async settle(waitMs: number): Promise<void> {
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, waitMs);
      void this.#filled.then(() => {
        clearTimeout(timer);
        resolve();
      });
    });
    if (this.#failure) throw this.#failure;
  }

  async next(): Promise<EncodedBatch | undefined> {
    this.#isClaimed = true;
    // The loop stops after the read that it has in hand, and only one may be under way.
    if (this.#batches.length === 0) await this.#filled;
    if (this.#batches.length > 0) return this.#batches.shift();
    if (this.#failure) throw this.#failure;
    return this.totalRows === undefined ? this.#answer.next() : undefined;
  }

  close(): void {
    this.#failure ??= new FlightrecError('CANCELLED', 'The query was cancelled.');
    this.#batches.length = 0;
    this.#answer.close();
  }

  async #fill(): Promise<void> {
    try {
      for (let rows = 0, bytes = 0; bytes < AHEAD_BYTES && !this.#isClaimed;) {
        const batch = await this.#answer.next();
        if (this.#failure) break;
        if (!batch) {
          this.totalRows = rows;
          break;
        }
        this.#batches.push(batch);
        rows += batch.length;
        bytes += batch.header.length + batch.body.length;
      }
    } catch (error) {
      this.#failure ??= toFlightrecError(error);
    }
  }
}
