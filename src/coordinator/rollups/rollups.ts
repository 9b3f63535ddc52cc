/**
 * The rollups of a store that is open for writing. What holds:
 *
 * 1. A step replaces whole windows of its target in one commit, so repeating it counts nothing twice.
 * 2. The marks are saved after the commit that they describe, and a failed step leaves them alone.
 * 3. A window settles only on a query that began at least `lag` after the window's end.
 * 4. No step of an earlier definition runs once a save or a removal has resolved.
 */
import { FlightrecError } from '../../store/error.js';
import { describeStream, type StreamName, streamKey } from '../../store/names.js';
import { Places } from '../sql-places.js';
import { define, feedersOf, isSavedAs } from './definition.js';
import type { RollupHost } from './host.js';
import type { RunRequest, SaveRequest } from './requests.js';
import { type Neighbours, Runner } from './runner.js';
import { describeRollup, getSaved, listSaved, type SavedRollup, unknownRollup } from './shelf.js';
import type { Rollup, RollupRun } from './types.js';

/** Steps that run at once, over all rollups. */
const MAX_STEPS = 1;
const MAX_ROLLUPS = 1000;
const MAX_WAITING_CHANGES = 1024;
/** A command that opens the store for a moment is gone before any run starts. */
const START_DELAY_MS = 1000;

export class Rollups {
  readonly #runners = new Map<string, Runner>();
  readonly #life = new AbortController();
  readonly #callOffStart: (() => void) | undefined;
  /** Runners that are no longer listed, and have yet to end. */
  readonly #stopping = new Set<Promise<void>>();
  #lastChange: Promise<unknown> = Promise.resolve();
  #changes = 0;

  readonly #neighbours: Neighbours = {
    places: new Places(MAX_STEPS),
    feedersOf: (rollup) => feedersOf(rollup, this.#saved()),
    moved: (rollup) => this.#wakeReaders(rollup),
    vanished: () => this.#dropVanished(),
  };

  constructor(private readonly host: RollupHost) {
    for (const rollup of listSaved(host.view)) this.#add(rollup, { owesSweep: false });
    if (this.#runners.size === 0) return;
    this.#callOffStart = host.clock.after(START_DELAY_MS, () => {
      for (const runner of this.#runners.values()) runner.look();
    });
  }

  save(request: SaveRequest): Promise<Rollup> {
    return this.#inTurn(async () => {
      const saved = this.#runners.get(streamKey(request))?.rollup;
      if (!saved) this.#checkRoom();
      if (!saved || !isSavedAs(this.host, request, saved)) await this.#redefine(request);
      return describeRollup(this.host.view, getSaved(this.host.view, request));
    });
  }

  remove(name: StreamName): Promise<void> {
    return this.#inTurn(async () => {
      const rollup = await this.#stop(name, 'removed');
      if (!rollup) throw unknownRollup(name);
      try {
        await this.host.shelf.remove(name);
        this.#runners.delete(streamKey(name));
      } catch (error) {
        this.#add(rollup, { owesSweep: false }).look();
        throw error;
      }
      this.#wakeReaders(rollup);
    });
  }

  async run(request: RunRequest): Promise<RollupRun> {
    // It comes after the changes that were asked for before it, and holds up none that follow.
    const { running } = await this.#inTurn(() => {
      const runner = this.#runners.get(streamKey(request));
      if (!runner) throw unknownRollup(request);
      return Promise.resolve({ running: runner.runNow(request) });
    });
    return running;
  }

  /** Cuts the runs short. Each goes on from its marks when the store is next opened. */
  async close(): Promise<void> {
    const reason = new FlightrecError('UNAVAILABLE', 'The store was closed during the call.');
    this.#life.abort(reason);
    this.#callOffStart?.();
    const stops = [...this.#runners.values()].map((runner) => runner.stop(reason));
    await Promise.all([this.#lastChange, ...stops, ...this.#stopping]);
  }

  async #redefine(request: SaveRequest): Promise<void> {
    const before = await this.#stop(request, 'changed');
    const others = this.#saved().filter((rollup) => rollup !== before);
    let rollup: SavedRollup;
    try {
      rollup = await define(this.host, request, { before, others }, this.#life.signal);
      await this.host.shelf.save(rollup);
    } catch (error) {
      if (before) this.#add(before, { owesSweep: false }).look();
      this.#life.signal.throwIfAborted();
      throw error;
    }
    this.#add(rollup, { owesSweep: true }).look();
    if (before) this.#wakeReaders(before);
  }

  #add(rollup: SavedRollup, pace: { owesSweep: boolean }): Runner {
    const runner = new Runner(this.host, this.#neighbours, rollup, pace);
    const { aborted, reason } = this.#life.signal as { aborted: boolean; reason: FlightrecError };
    if (aborted) void runner.stop(reason);
    this.#runners.set(streamKey(rollup), runner);
    return runner;
  }

  /** Resolves to the rollup with its last marks. It stays listed, and so still holds back its readers. */
  async #stop(name: StreamName, how: string): Promise<SavedRollup | undefined> {
    const runner = this.#runners.get(streamKey(name));
    const message = `The rollup ${describeStream(name)} was ${how} during the run.`;
    await runner?.stop(new FlightrecError('CANCELLED', message));
    return runner?.rollup;
  }

  /** The keeper removes the rollups of a database that is dropped. */
  #dropVanished(): void {
    const kept = new Set(listSaved(this.host.view).map(streamKey));
    for (const [key, runner] of this.#runners) {
      if (kept.has(key)) continue;
      this.#runners.delete(key);
      const stopping = runner.stop(unknownRollup(runner.rollup));
      this.#stopping.add(stopping);
      void stopping.then(() => this.#stopping.delete(stopping));
      this.#wakeReaders(runner.rollup);
    }
  }

  #wakeReaders(feeder: SavedRollup): void {
    for (const runner of this.#runners.values()) {
      if (feedersOf(runner.rollup, [feeder]).length > 0) runner.look();
    }
  }

  #saved(): SavedRollup[] {
    return [...this.#runners.values()].map(({ rollup }) => rollup);
  }

  #checkRoom(): void {
    if (this.#runners.size < MAX_ROLLUPS) return;
    const message = `A store has at most ${MAX_ROLLUPS} rollups. Remove one first.`;
    throw new FlightrecError('RESOURCE_EXHAUSTED', message);
  }

  /** One change at a time, since each is checked against all the other rollups. */
  async #inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (this.#changes >= MAX_WAITING_CHANGES) {
      const message = `${MAX_WAITING_CHANGES} calls on rollups are waiting. Try again.`;
      throw new FlightrecError('UNAVAILABLE', message);
    }
    this.#changes++;
    const result = this.#lastChange
      .then(() => {
        this.#life.signal.throwIfAborted();
        this.#dropVanished();
        return work();
      })
      .finally(() => this.#changes--);
    this.#lastChange = result.catch(() => undefined);
    return result;
  }
}
