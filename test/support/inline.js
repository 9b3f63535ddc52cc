import { invoke } from '#dist/store/background/messages.js';
import { realDisk } from '#dist/store/disk.js';
import { Keeper } from '#dist/store/keeper/keeper.js';
import { BlockIndex } from '#dist/store/live/block-index.js';
import { Store } from '#dist/store/store.js';
import { Flusher } from '#dist/store/write/flusher.js';
import { Rounds } from '#dist/store/write/rounds.js';

/** The real keeper and flusher, run on the caller's thread, and only when told or waited for. */
class InlineBackground {
  /** Runs before the keeper and the flusher do on behalf of a waiting writer. */
  beforeWait = () => {};

  constructor({ handle, ring, live }, disk, warn) {
    this.keeper = new Keeper(handle, disk, warn);
    this.flusher = new Flusher(new Rounds(ring, live, disk));
    this.index = new BlockIndex(ring, live);
  }

  call(method, ...args) {
    const job = invoke(this.keeper, method, args);
    for (let turn = job.next(); ; turn = job.next()) if (turn.done) return turn.value;
  }

  wait = () => {
    this.beforeWait();
    this.flusher.flush(false);
    this.keeper.step();
  };

  /** Does all that a second's passing would bring. */
  settle() {
    this.flusher.flush(true);
    this.keeper.tick();
    while (this.keeper.step());
  }

  stop() {}
}

/** A store with no threads, in which things happen in an order that the test decides. */
export function openInline(directory, options, disk = realDisk) {
  let background;
  const seams = {
    disk,
    background: (writable, warn) => (background = new InlineBackground(writable, disk, warn)),
  };
  return { store: Store.openWith(seams, directory, options), background };
}
