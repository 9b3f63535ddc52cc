import { FlightrecError } from '../store/error.js';

const MAX_WAITING = 1024;

/** Lets so many statements run at once. The others wait in order. */
export class Places {
  readonly crowdListeners = new Set<() => void>();
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(private readonly count: number) {
    this.#free = count;
  }

  get isCrowded(): boolean {
    return this.#waiting.size > 0;
  }

  /** `give` must follow, unless this rejects. */
  async take(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    if (this.#free > 0) {
      this.#free--;
      return;
    }
    if (this.#waiting.size >= MAX_WAITING) {
      throw new FlightrecError(
        'UNAVAILABLE',
        `${this.count} queries are running and ${MAX_WAITING} are waiting. Try again, or raise ` +
          'maxQueries (--max-queries).',
      );
    }
    await new Promise<void>((resolve, reject) => {
      const enter = (): void => {
        signal.removeEventListener('abort', leave);
        resolve();
      };
      const leave = (): void => {
        if (this.#waiting.delete(enter)) reject(signal.reason as Error);
      };
      this.#waiting.add(enter);
      signal.addEventListener('abort', leave);
      for (const listener of this.crowdListeners) listener();
    });
  }

  give(): void {
    const [next] = this.#waiting;
    if (this.#waiting.delete(next)) next();
    else this.#free++;
  }
}
