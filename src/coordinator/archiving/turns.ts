/** The order in which work on the archive runs. */
import { type StreamName, streamKey } from '../../store/names.js';
import { Fifo } from '../fifo.js';

/** Lets a number of calls run at once, and the others wait in order. */
export class Slots {
  readonly #waiting = new Fifo<() => void>();
  #free: number;

  constructor(count: number) {
    this.#free = count;
  }

  async run<T>(work: () => Promise<T>): Promise<T> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}

/** One turn at a time for each name, in order of arrival, and a few names at once. */
export class Turns {
  readonly #last = new Map<string, Promise<unknown>>();
  readonly #slots: Slots;

  constructor(atOnce: number) {
    this.#slots = new Slots(atOnce);
  }

  run<T>(name: StreamName, work: () => Promise<T>): Promise<T> {
    const key = streamKey(name);
    const result = (this.#last.get(key) ?? Promise.resolve()).then(() => this.#slots.run(work));
    const leave = (): void => {
      if (this.#last.get(key) === last) this.#last.delete(key);
    };
    const last = result.then(leave, leave);
    this.#last.set(key, last);
    return result;
  }

  async whenIdle(): Promise<void> {
    while (this.#last.size > 0) await Promise.all(this.#last.values());
  }
}

/** Calls that meet share one run of `work`, but never a run that began before them. */
export function coalesced(work: () => Promise<void>): () => Promise<void> {
  let running: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () => {
    if (next) return next;
    const run = (next = running.then(() => {
      next = undefined;
      return work();
    }));
    running = run.catch(() => undefined);
    return run;
  };
}

/** Tries every item, a few at once, and then throws the first error if there was one. */
export async function mapAll<Item, T>(
  items: Item[],
  work: (item: Item) => Promise<T>,
): Promise<T[]> {
  const slots = new Slots(3);
  const outcomes = await Promise.allSettled(items.map((item) => slots.run(() => work(item))));
  return outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}

/** Whether `promise` resolves in time. It goes on regardless, and a late rejection is dropped. */
export async function within(patienceMs: number, promise: Promise<unknown>): Promise<boolean> {
  let timer;
  const late = new Promise<false>((resolve) => (timer = setTimeout(resolve, patienceMs, false)));
  try {
    return await Promise.race([promise.then(() => true), late]);
  } finally {
    clearTimeout(timer);
  }
}
