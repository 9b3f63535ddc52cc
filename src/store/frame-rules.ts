import type { PackedColumns } from './columns.js';
import { type FlightrecError, invalid } from './error.js';
import { formatTime } from './time.js';

/** What one writer accepts. It is checked before anything is stored or queued. */
export class FrameRules {
  constructor(
    /** What an empty block holds beside the writer's metadata. */
    readonly maxFrameBytes: number,
    readonly strict: boolean,
    /** The time of the stream's last frame. It is kept up only if `strict`. */
    public lastTime: bigint | null,
  ) {}

  admit(time: bigint, bytes: number): void {
    if (bytes > this.maxFrameBytes) throw this.#tooBig('A frame', bytes);
    if (!this.strict) return;
    if (this.lastTime !== null && time <= this.lastTime) {
      throw outOfOrder("A frame's", time, this.lastTime);
    }
    this.lastTime = time;
  }

  /** Admits all of a batch or none of it. */
  admitBatch({ time, offsets }: PackedColumns): void {
    if (offsets[time.length] - offsets[0] > this.maxFrameBytes) {
      for (let row = 0; row < time.length; row++) {
        const bytes = offsets[row + 1] - offsets[row];
        if (bytes > this.maxFrameBytes) throw this.#tooBig(`The frame in row ${row}`, bytes);
      }
    }
    if (!this.strict) return;
    let last = this.lastTime;
    for (let row = 0; row < time.length; last = time[row++]) {
      if (last !== null && time[row] <= last) throw outOfOrder(`Row ${row}'s`, time[row], last);
    }
    this.lastTime = last;
  }

  #tooBig(frame: string, bytes: number): FlightrecError {
    return invalid(
      `${frame} has ${bytes} bytes, but a block of this store holds at most ` +
        `${this.maxFrameBytes}. Split it, or make a store with a larger blockSize (--block-size).`,
    );
  }
}

function outOfOrder(whose: string, time: bigint, last: bigint): FlightrecError {
  return invalid(
    `${whose} time, ${formatTime(time)}, is not after the last one, ${formatTime(last)}, and ` +
      "this writer's order is strict.",
  );
}
