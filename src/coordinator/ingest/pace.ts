import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 10;

/** Lets other work have the coordinator's thread during a long request. A short one never waits. */
export class Pace {
  #sinceMs = performance.now();
  #pause: Promise<void> | undefined;

  async breathe(): Promise<void> {
    while (performance.now() - this.#sinceMs > SLICE_MS) {
      await (this.#pause ??= setImmediate().then(() => {
        [this.#sinceMs, this.#pause] = [performance.now(), undefined];
      }));
    }
  }
}
