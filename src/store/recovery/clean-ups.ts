/** What an open has taken so far. It is given back in reverse, once, on failure or at close. */
export class CleanUps {
  readonly #steps: (() => void)[] = [];

  add(step: () => void): void {
    this.#steps.push(step);
  }

  readonly run = (): void => {
    for (let step; (step = this.#steps.pop());) step();
  };
}
