import { type ErrorCode, FlightrecError, toFlightrecError } from '../../store/error.js';
import { describeStream } from '../../store/names.js';
import { formatTime, NS_PER_MS, type TimeRange } from '../../store/time.js';
import type { Places } from '../sql-places.js';
import type { RollupHost } from './host.js';
import { lossesOf } from './losses.js';
import type { RunRequest } from './requests.js';
import { fill, prepare } from './run.js';
import { advance, greatest, type Horizon, least, type Marks, Schedule } from './schedule.js';
import type { SavedRollup } from './shelf.js';
import type { RollupRun } from './types.js';

const STEP_WINDOWS = 100;
/** The failures that fewer windows to a step may cure. */
const OVERLOADS: readonly ErrorCode[] = ['DEADLINE_EXCEEDED', 'RESOURCE_EXHAUSTED'];
const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 5 * 60_000;
/** A timer does not notice a step of the clock, or a machine's sleep. A look costs no I/O. */
const LONGEST_WAIT_MS = 60_000;
const MAX_WAITING_RUNS = 16;

/** The other rollups, as one of them sees them. */
export interface Neighbours {
  /** Taken for each step, so that a backfill lets other rollups, queries and archiving go on. */
  places: Places;
  feedersOf(rollup: SavedRollup): Marks[];
  /** The rollup's marks have moved. */
  moved(rollup: SavedRollup): void;
  /** The rollup has gone with its database. */
  vanished(): void;
}

/** Chooses a run's windows. It is asked again if the marks turn out to be out of date. */
type Choice = (horizon: Horizon) => TimeRange | undefined;

/** Runs one definition of a rollup, one run at a time, until it is stopped. */
export class Runner {
  readonly #schedule: Schedule;
  readonly #life = new AbortController();
  #rollup: SavedRollup;
  #sweptTo: bigint | undefined;
  #lastTurn: Promise<unknown> = Promise.resolve();
  #turns = 0;
  #callOffTimer: (() => void) | undefined;
  /** It shrinks after a failure, down to the one window that is too heavy or has the bad row. */
  #stepWindows = STEP_WINDOWS;
  /** It grows back no further than this, which stays below any size that was too heavy. */
  #mostStepWindows = STEP_WINDOWS;
  #trouble: { code: ErrorCode; retryMs: number; retryAt: bigint } | undefined;
  #hasWarnedOfClock = false;

  constructor(
    private readonly host: RollupHost,
    private readonly neighbours: Neighbours,
    rollup: SavedRollup,
    { owesSweep }: { owesSweep: boolean },
  ) {
    this.#rollup = rollup;
    this.#schedule = new Schedule(rollup);
    this.#sweptTo = owesSweep ? undefined : rollup.settled;
  }

  get rollup(): SavedRollup {
    return this.#rollup;
  }

  /** Starts a run if one is due, and otherwise waits for the next moment when one can be. */
  look(): void {
    this.#callOffTimer?.();
    if (this.#turns > 0 || this.#life.signal.aborted) return;
    const now = this.host.clock.now();
    this.#checkClock(now);
    const pause = (this.#trouble?.retryAt ?? now) - now;
    // A pause longer than any that was set comes of a clock that has stepped back.
    if (pause > 0n && pause <= BigInt(this.#trouble?.retryMs ?? 0) * NS_PER_MS) this.#wait(pause);
    else if (this.#due(this.#horizon(now))) this.#inTurn(this.#due).catch(() => undefined);
    else this.#wait(this.#schedule.nextLook(this.#rollup, now) - now);
  }

  async runNow({ from, to }: RunRequest): Promise<RollupRun> {
    if (this.#turns > MAX_WAITING_RUNS) {
      throw new FlightrecError(
        'UNAVAILABLE',
        `${MAX_WAITING_RUNS} runs of the rollup ${describeStream(this.#rollup)} are already ` +
          'waiting. Try again when they have ended.',
      );
    }
    const schedule = this.#schedule;
    if (from !== undefined) schedule.checkReach(from, this.host.clock.now(), 'from');
    const choice: Choice = ({ closed }) => ({
      from: from === undefined ? this.#rollup.settled : schedule.floor(from),
      to: to === undefined ? closed : least(closed, schedule.ceil(to)),
    });
    return this.#inTurn(choice, { trustsClock: from !== undefined });
  }

  /** Resolves when no run is left. One that is cut short is not a failure, and is not recorded. */
  async stop(reason: FlightrecError): Promise<void> {
    this.#life.abort(reason);
    this.#callOffTimer?.();
    await this.#lastTurn;
  }

  readonly #due: Choice = (horizon) => this.#schedule.due(this.#rollup, this.#sweptTo, horizon);

  #horizon(now: bigint): Horizon {
    return this.#schedule.horizon(now, this.neighbours.feedersOf(this.#rollup));
  }

  #wait(delay: bigint): void {
    const delayMs = Math.min(Math.ceil(Number(delay) / Number(NS_PER_MS)), LONGEST_WAIT_MS);
    this.#callOffTimer = this.host.clock.after(delayMs, () => this.look());
  }

  /**
   * Marks never follow the clock back by themselves. The clock may be the one that is wrong, as on a
   * machine that has just booted, and the rows behind settled windows may be gone.
   */
  #checkClock(now: bigint): void {
    const { start, settled } = this.#rollup;
    const isAhead = settled > start && settled - now > BigInt(LONGEST_WAIT_MS) * NS_PER_MS;
    if (isAhead && !this.#hasWarnedOfClock) {
      this.host.warn(
        `The rollup ${describeStream(this.#rollup)} is settled up to ${formatTime(settled)}, ` +
          'and waits for the clock to get there. If the clock is right now, run the rollup from ' +
          'the time when it went wrong.',
      );
    }
    this.#hasWarnedOfClock = isAhead;
  }

  #inTurn(choice: Choice, options = { trustsClock: false }): Promise<RollupRun> {
    this.#turns++;
    this.#callOffTimer?.();
    const result = this.#lastTurn
      .then(() => this.#run(choice, options.trustsClock))
      .finally(() => {
        this.#turns--;
        this.look();
      });
    this.#lastTurn = result.catch(() => undefined);
    return result;
  }

  async #run(choice: Choice, trustsClock: boolean): Promise<RollupRun> {
    const { signal } = this.#life;
    signal.throwIfAborted();
    const startedAt = this.host.clock.now();
    const startedMs = performance.now();
    // It is fixed before any query starts, so a window settles only on a query that began after its lag.
    const horizon = this.#horizon(startedAt);
    const chosen = (): TimeRange => {
      const { from, to } = choice(horizon) ?? { from: horizon.closed, to: horizon.closed };
      return { from: least(from, to), to };
    };
    const run: RollupRun = { startedAt, ...chosen(), rows: 0, durationMs: 0, error: null };
    try {
      await this.#prepare(trustsClock ? horizon : undefined);
      Object.assign(run, chosen());
      await this.#fill(run, horizon);
      run.durationMs = Math.round(performance.now() - startedMs);
      if (run.from < run.to || this.#trouble) await this.host.shelf.update(this.#rollup, run);
    } catch (cause) {
      signal.throwIfAborted();
      run.durationMs = Math.round(performance.now() - startedMs);
      throw await this.#fail(run, toFlightrecError(cause));
    }
    if (this.#trouble) this.host.warn(`The rollup ${describeStream(this.#rollup)} runs again.`);
    this.#trouble = undefined;
    return run;
  }

  /** With a `trusted` horizon, marks that a wrong clock has left beyond it come back to it. */
  async #prepare(trusted: Horizon | undefined): Promise<void> {
    const before = this.#rollup;
    let rollup = await this.#inPlace(() => prepare(this.host, before, this.#life.signal));
    if (trusted && rollup.filled > greatest(rollup.start, trusted.closed)) {
      const settled = least(rollup.settled, trusted.final);
      rollup = { ...rollup, start: least(rollup.start, settled), settled, filled: trusted.closed };
    }
    if (rollup === before) return;
    await this.#save(rollup);
    this.#sweptTo = undefined;
  }

  async #fill(run: RollupRun, horizon: Horizon): Promise<void> {
    const isSweep = run.from <= this.#rollup.settled && run.to === horizon.closed;
    for (let from = run.from; from < run.to;) {
      const step = await this.#inPlace(() => this.#step(from, run.to));
      run.rows += step.rows;
      const marks = advance(this.#rollup, { from, to: step.to }, horizon);
      if (marks.settled !== this.#rollup.settled || marks.filled !== this.#rollup.filled) {
        await this.#save({ ...this.#rollup, ...marks });
      }
      from = step.to;
      // A clock that was ahead, and is put right, ends the run over windows that have yet to close.
      run.to = greatest(from, least(run.to, this.#schedule.floor(this.host.clock.now())));
    }
    if (isSweep) this.#sweptTo = run.to;
  }

  async #step(cursor: bigint, end: bigint): Promise<{ to: bigint; rows: number }> {
    const rollup = this.#rollup;
    const everyNs = this.#schedule.every;
    const from = this.#schedule.firstWhole(cursor, rollup, lossesOf(this.host.view, rollup.reads));
    if (from >= end) return { to: end, rows: 0 };
    const windows = Number(least(BigInt(this.#stepWindows), (end - from) / everyNs));
    const to = from + BigInt(windows) * everyNs;
    try {
      const rows = await fill(this.host, rollup, { from, to, everyNs }, this.#life.signal);
      this.#stepWindows = Math.min(this.#stepWindows * 2, this.#mostStepWindows);
      return { to, rows };
    } catch (error) {
      this.#stepWindows = Math.ceil(windows / 4);
      if (windows > 1 && OVERLOADS.includes(toFlightrecError(error).code)) {
        this.#mostStepWindows = this.#stepWindows;
      }
      throw error;
    }
  }

  async #inPlace<T>(work: () => Promise<T>): Promise<T> {
    const { places } = this.neighbours;
    await places.take(this.#life.signal);
    return work().finally(() => places.give());
  }

  async #save(rollup: SavedRollup): Promise<void> {
    await this.host.shelf.update(rollup);
    this.#rollup = rollup;
    this.neighbours.moved(rollup);
  }

  async #fail(run: RollupRun, error: FlightrecError): Promise<FlightrecError> {
    const { clock, shelf } = this.host;
    const earlier = this.#trouble;
    const retryMs = earlier ? Math.min(earlier.retryMs * 2, LAST_RETRY_MS) : FIRST_RETRY_MS;
    const retryAt = clock.now() + BigInt(retryMs) * NS_PER_MS;
    this.#trouble = { code: error.code, retryMs, retryAt };
    try {
      await shelf.update(this.#rollup, { ...run, error: error.message });
    } catch (cause) {
      // Any other fault is the store's, which reports it. The run's own error says more.
      if (toFlightrecError(cause).code === 'NOT_FOUND') {
        this.neighbours.vanished();
        return toFlightrecError(cause);
      }
    }
    if (earlier?.code !== error.code) {
      const name = describeStream(this.#rollup);
      this.host.warn(`The rollup ${name} failed, and will be tried again. ${error.message}`);
    }
    return error;
  }
}
