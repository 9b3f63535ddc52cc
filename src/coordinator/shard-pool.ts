import type { StoreHandle } from '../store/keeper/keeper.js';
import type { ShardStats } from './recorder.js';
import { ShardLink } from './shard-link.js';

interface Slot {
  /** Undefined from a shard's death until a stream needs its place. */
  link: ShardLink | undefined;
  restarts: number;
}

/** Dispatches streams to shards, and replaces shards that die. */
export class ShardPool {
  readonly #slots: Slot[] = [];

  constructor(
    private readonly store: StoreHandle,
    private readonly maxShards: number,
    private readonly warn: (message: string) => void,
  ) {}

  /** A shard of its own while there can be more shards, and then the one with the fewest streams. */
  assign(): ShardLink {
    const load = ({ link }: Slot): number => link?.senders.size ?? 0;
    let slot = this.#slots.toSorted((a, b) => load(a) - load(b)).at(0);
    if (!slot || (load(slot) > 0 && this.#slots.length < this.maxShards)) {
      this.#slots.push((slot = { link: undefined, restarts: 0 }));
    }
    return (slot.link ??= this.#start(slot));
  }

  stats(): ShardStats[] {
    return this.#slots.map(({ link, restarts }) => ({
      streams: link?.senders.size ?? 0,
      queuedBytes: link?.queuedBytes ?? 0,
      restarts,
    }));
  }

  async stop(): Promise<void> {
    await Promise.all(this.#slots.flatMap(({ link }) => link?.stop() ?? []));
  }

  #start(slot: Slot): ShardLink {
    return new ShardLink(this.store, (cause) => {
      slot.link = undefined;
      slot.restarts++;
      this.warn(`A shard died (${cause}). Its writers are told to reconnect, and it is replaced.`);
    });
  }
}
