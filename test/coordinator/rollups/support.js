import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { until } from '../../support/wait.js';

export const T0 = 1_767_225_600_000_000_000n;
export const MINUTE = 60_000_000_000n;
export const STORE = { size: '32MiB', blockSize: '64KiB', maxShards: 1 };
export const WINDOW = 'time >= $from AND time < $to';
export const COUNT = `SELECT $from AS time, count(*) AS n FROM events WHERE ${WINDOW} HAVING n > 0`;

/** The time so many minutes after `T0`, to the millisecond. */
export const at = (minutes) => T0 + BigInt(Math.round(minutes * 60_000)) * 1_000_000n;

/** A clock that moves only when it is told to. As with a real one, a step leaves timers alone. */
export class ManualClock {
  #elapsed = 0n;
  timers = new Set();

  constructor(time = T0) {
    this.time = time;
  }

  now() {
    return this.time;
  }

  after(delayMs, wake) {
    const timer = { due: this.#elapsed + BigInt(delayMs) * 1_000_000n, wake };
    this.timers.add(timer);
    return () => this.timers.delete(timer);
  }

  advanceTo(time) {
    this.#elapsed += time - this.time;
    this.time = time;
    for (const timer of [...this.timers]) {
      if (timer.due <= this.#elapsed && this.timers.delete(timer)) timer.wake();
    }
  }

  /** Resolves once each of so many rollups is waiting for a timer, and so has nothing to run. */
  idle(rollups = 1) {
    return until(() => this.timers.size === rollups);
  }
}

/** Calls `listener` with the arguments of each step, before the archive's process gets them. */
export function watchSteps(t, { archiver: { link } }, listener) {
  const run = link.run.bind(link);
  link.run = async (name, args, signal) => {
    if (name === 'rollup') listener(args);
    return run(name, args, signal);
  };
  t.teardown(() => delete link.run);
}

/** The rollup `count` of one database, which counts `events` by the minute into `counts`. */
export function counting(recorder, clock, database = 'default') {
  const run = async (text) => (await recorder.sql(text, { database })).toArray();
  const minutes = (time) => Number(time - T0) / Number(MINUTE);
  const db = {
    database,
    run,
    write: (...times) =>
      recorder.write(
        'events',
        times.map((time) => ({ time: at(time), value: time })),
        { database },
      ),
    save: (options, name = 'count') =>
      recorder.saveRollup(name, {
        ...{ database, query: COUNT, target: 'counts', every: '1m', lag: '2m' },
        ...options,
      }),
    runNow: (options) => recorder.runRollup('count', { database, ...options }),
    history: (name = 'count') => recorder.rollupHistory(name, { database }),
    /** Each row as [minute, count]. */
    async counts(table = 'counts') {
      const rows = await run(`SELECT time, n FROM ${table} ORDER BY time`);
      return rows.map(({ time, n }) => [minutes(time), Number(n)]);
    },
    /** [settled, filled], in minutes. */
    async marks(name = 'count') {
      const rollup = (await recorder.rollups({ database })).find((each) => each.name === name);
      return [minutes(rollup.settled), minutes(rollup.filled)];
    },
    /** Lets the clock reach a minute, and the rollups do what is due. */
    async pass(minute, rollups = 1) {
      await clock.idle(rollups);
      clock.advanceTo(at(minute));
      await clock.idle(rollups);
    },
  };
  return db;
}

/**
 * One store, with its processes, for a whole file of serial tests. Each starts at `T0`, with a
 * database of its own and no rollup.
 */
export function shareStore(test) {
  const shared = { clock: new ManualClock(), warnings: [] };
  let databases = 0;
  test.serial.before(async () => {
    shared.directory = mkdtempSync(join(tmpdir(), 'flightrec-'));
    const options = { ...STORE, onWarning: (message) => shared.warnings.push(message) };
    const seams = { clock: shared.clock };
    shared.coordinator = await Coordinator.openWith(seams, shared.directory, options);
  });
  test.serial.beforeEach(async (t) => {
    const { coordinator, clock, warnings } = shared;
    for (const { database, name } of await coordinator.rollups()) {
      await coordinator.removeRollup(name, { database });
    }
    clock.time = T0;
    warnings.length = 0;
    t.context = { ...shared, db: counting(coordinator, clock, `db${++databases}`) };
  });
  test.after.always(async () => {
    await shared.coordinator.close();
    rmSync(shared.directory, { recursive: true });
  });
}
