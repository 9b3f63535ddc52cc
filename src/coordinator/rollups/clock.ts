import { now } from '../../store/time.js';

/** What rollups take their time from. A test puts its own in the place of the system's. */
export interface Clock {
  now(): bigint;
  /** Calls `wake` once, without keeping the process alive. Returns the function that calls it off. */
  after(delayMs: number, wake: () => void): () => void;
}

export const SYSTEM_CLOCK: Clock = {
  now,
  after(delayMs, wake) {
    const timer = setTimeout(wake, delayMs).unref();
    return () => clearTimeout(timer);
  },
};
