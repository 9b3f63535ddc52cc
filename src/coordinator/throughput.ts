const WINDOW_SECONDS = 10;

interface Totals {
  frames: number;
  bytes: number;
}

/** Counts what is written, in all and lately. It needs no timer. */
export class Throughput {
  readonly total: Totals = { frames: 0, bytes: 0 };
  readonly #startedMs = performance.now();
  readonly #seconds: (Totals & { second: number })[] = [];

  add(frames: number, bytes: number): void {
    const second = Math.floor(this.#elapsedSeconds());
    let bucket = this.#seconds.at(-1);
    if (bucket?.second !== second) this.#seconds.push((bucket = { second, frames: 0, bytes: 0 }));
    if (this.#seconds.length > WINDOW_SECONDS + 1) this.#seconds.shift();
    bucket.frames += frames;
    bucket.bytes += bytes;
    this.total.frames += frames;
    this.total.bytes += bytes;
  }

  perSecond(): Totals {
    const elapsed = this.#elapsedSeconds();
    const first = Math.max(Math.floor(elapsed) - WINDOW_SECONDS, 0);
    const recent = this.#seconds.filter(({ second }) => second >= first);
    const rate = (key: keyof Totals): number =>
      Math.round(recent.reduce((sum, bucket) => sum + bucket[key], 0) / (elapsed - first));
    return { frames: rate('frames'), bytes: rate('bytes') };
  }

  #elapsedSeconds(): number {
    return (performance.now() - this.#startedMs) / 1000;
  }
}
