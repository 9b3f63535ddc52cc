/** Keeps callers that can do without a store from waiting for one that does not answer. */
import { FlightrecError } from '../../store/error.js';
import type { ObjectStore } from '../objects/object-store.js';

export const PATIENCE_MS = 5000;
/** Long enough that the first call after an outage usually sees that it is over. */
const PATIENCE_IN_OUTAGE_MS = 250;
const MAX_OVERDUE_REQUESTS = 4;

const outages = new WeakMap<ObjectStore, Outage>();

export function isUnavailable(error: unknown): boolean {
  return error instanceof FlightrecError && error.code === 'UNAVAILABLE';
}

export class Outage {
  private isDown = false;
  private overdue = 0;

  /** All of a store's tables share one, so only the first of them waits. */
  static of(objects: ObjectStore): Outage {
    const outage = outages.get(objects) ?? new Outage();
    outages.set(objects, outage);
    return outage;
  }

  /** Notes what the fate of a request says about the store. */
  async watch<T>(request: Promise<T>): Promise<T> {
    try {
      const answer = await request;
      this.isDown = false;
      return answer;
    } catch (error) {
      this.isDown = isUnavailable(error);
      throw error;
    }
  }

  /** Undefined if the answer is late. The request goes on, and ends the outage if it succeeds. */
  async impatiently<T>(send: () => Promise<T>, patienceMs: number): Promise<T | undefined> {
    if (this.isDown && this.overdue >= MAX_OVERDUE_REQUESTS) return undefined;
    const waitMs = this.isDown ? Math.min(patienceMs, PATIENCE_IN_OUTAGE_MS) : patienceMs;
    const request = this.watch(send());
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<undefined>((resolve) => {
      timer = setTimeout(() => {
        this.isDown = true;
        this.overdue++;
        const settle = (): number => this.overdue--;
        request.then(settle, settle);
        resolve(undefined);
      }, waitMs);
    });
    try {
      return await Promise.race([request, late]);
    } finally {
      clearTimeout(timer);
    }
  }
}
