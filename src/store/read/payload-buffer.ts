import type { Window } from './window.js';

/** Neighbouring payloads are copied together up to this size, since each call has a price. */
const CHUNK_BYTES = 16 * 1024;
const NO_BYTES = Buffer.alloc(0);

/** Buffer's own constructor, which `subarray` reaches only after a slow look-up. */
const BufferView = (Buffer as unknown as Record<symbol, unknown>)[Symbol.species] as new (
  buffer: ArrayBufferLike,
  offset: number,
  length: number,
) => Buffer;

/** Checked copies of the payloads in a cursor's window, read ahead in the cursor's direction. */
export class PayloadBuffer {
  /** Where each row's payload lies in `#memory`, or -1 once it has been given away. */
  readonly #offsets: Int32Array;
  #memory: ArrayBufferLike = NO_BYTES.buffer;
  #low = 0;
  #high = -1;
  /** Whether `#memory` is `#reused`, of which no part may be given away. */
  #isLent = false;
  #reused = NO_BYTES;

  constructor(private readonly window: Window) {
    this.#offsets = new Int32Array(window.capacity);
  }

  clear(): void {
    this.#high = -1;
  }

  /** Undefined if the payload failed its checksum. */
  take(row: number, forward: boolean): Buffer | undefined {
    if (!this.#has(row) && !this.#fill(row, forward, false)) return undefined;
    // Filling anew could later overwrite a view of this frame that is still on loan.
    if (this.#isLent) return Buffer.from(this.#view(row));
    const payload = this.#view(row);
    this.#offsets[row] = -1;
    return payload;
  }

  lend(row: number, forward: boolean): Buffer | undefined {
    return this.#has(row) || this.#fill(row, forward, true) ? this.#view(row) : undefined;
  }

  #has(row: number): boolean {
    return row >= this.#low && row <= this.#high && this.#offsets[row] >= 0;
  }

  #view(row: number): Buffer {
    return new BufferView(this.#memory, this.#offsets[row], this.window.length(row));
  }

  #fill(first: number, forward: boolean, lend: boolean): boolean {
    const { window } = this;
    const direction = forward ? 1 : -1;
    let count = 0;
    let bytes = 0;
    for (let row = first; row >= 0 && row < window.count && window.isFrame(row); row += direction) {
      if (count > 0 && bytes + window.length(row) > CHUNK_BYTES) break;
      window.rows[count++] = row;
      bytes += window.length(row);
    }
    if (lend && this.#reused.length < bytes) this.#reused = Buffer.allocUnsafeSlow(bytes * 2);
    const chunk = lend ? this.#reused : Buffer.allocUnsafe(bytes);
    const good = window.copy(count, chunk);
    for (let at = 0, offset = chunk.byteOffset; at < good; at++) {
      this.#offsets[window.rows[at]] = offset;
      offset += window.length(window.rows[at]);
    }
    this.#memory = chunk.buffer;
    this.#isLent = lend;
    this.#low = forward ? first : first - good + 1;
    this.#high = this.#low + good - 1;
    return good > 0;
  }
}
