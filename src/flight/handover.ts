/**
 * Lets a camera take over from its own last call.
 *
 * A client cannot wait for the server to hear of a cancelled call, and that call's writer still has
 * to flush. So a new call waits for the stream's last one: briefly to see whether it is ending, and
 * if it is, for as long as that takes. The coordinator alone decides who may write.
 */
import type { StreamName } from '../store/names.js';

/** How long a cancellation may trail the call that replaces it, on another connection. */
const GRACE_MS = 1000;

export class Turn {
  /** Set once the call takes no more frames. */
  ending = false;
  readonly ended: Promise<void>;
  end!: () => void;

  constructor() {
    this.ended = new Promise((resolve) => (this.end = resolve));
  }
}

/** Whether the turn ends within the grace. */
function endsSoon(turn: Turn): Promise<boolean> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, GRACE_MS, false).unref();
    void turn.ended.then(() => {
      clearTimeout(timer);
      resolve(true);
    });
  });
}

export class Handover {
  readonly #turns = new Map<string, Turn>();

  /** Resolves when it is worth asking for the stream's writer. The caller must end the turn. */
  async wait({ database, name }: StreamName): Promise<Turn> {
    const key = `${database}/${name}`;
    const turn = new Turn();
    for (let last = this.#turns.get(key); last; last = this.#turns.get(key)) {
      if (!(await endsSoon(last)) && !last.ending) return turn;
    }
    this.#turns.set(key, turn);
    void turn.ended.then(() => this.#turns.delete(key));
    return turn;
  }
}
