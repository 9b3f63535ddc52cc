import test from 'ava';
import fc from 'fast-check';
import { advance, Schedule } from '#dist/coordinator/rollups/schedule.js';

const SECOND = 1_000_000_000n;

/** Follows a schedule, waking only when it asks to. Gives the times at which each window ran. */
function simulate(every, lag, seconds) {
  const schedule = new Schedule({ everyMs: every * 1000, lagMs: lag * 1000 });
  const runs = new Map();
  let marks = { settled: 0n, filled: 0n };
  let [now, sweptTo] = [0n, 0n];
  for (; now < BigInt(seconds) * SECOND; now = schedule.nextLook(marks, now)) {
    const horizon = schedule.horizon(now, []);
    const range = schedule.due(marks, sweptTo, horizon);
    if (!range) continue;
    for (let from = range.from; from < range.to; from += schedule.every) {
      runs.set(from, [...(runs.get(from) ?? []), now]);
    }
    if (range.from === marks.settled) sweptTo = range.to;
    marks = advance(marks, range, horizon);
    if (schedule.due(marks, sweptTo, horizon)) throw new Error(`It runs twice at ${now}.`);
  }
  return { schedule, runs, marks, now };
}

test('a window runs when it closes, last runs after its lag, and runs a bounded number of times', (t) => {
  const timings = [fc.integer({ min: 1, max: 30 }), fc.integer({ min: 0, max: 600 })];
  const holds = fc.property(...timings, (every, lag) => {
    const { schedule, runs, marks, now } = simulate(every, lag, 3 * lag + 20 * every);
    const lagNs = BigInt(lag) * SECOND;
    for (let from = 0n; from < marks.settled; from += schedule.every) {
      const [times, end] = [runs.get(from), from + schedule.every];
      if (times[0] !== end || times.at(-1) < end + lagNs) return false;
      if (times.length > (lag > 100 * every ? 25 : 20)) return false;
    }
    return now - marks.settled <= 2n * lagNs + 3n * schedule.every;
  });
  t.notThrows(() => fc.assert(holds, { seed: 1, numRuns: 300 }));
});

test('with a lag of a day, a window of a minute runs four or five times, eight hours apart at most', (t) => {
  const { runs } = simulate(60, 86_400, 6 * 86_400);
  const steady = [...runs].slice(3 * 1440, 4 * 1440).map(([, times]) => times);
  t.true(steady.every(({ length }) => length >= 4 && length <= 5));
  const gaps = steady.flatMap((times) => times.slice(1).map((time, at) => time - times[at]));
  t.true(gaps.every((gap) => gap <= 8n * 3600n * SECOND));
});

test('a long window with a short lag runs twice', (t) => {
  const { runs } = simulate(86_400, 300, 3 * 86_400);
  t.deepEqual(runs.get(0n), [86_400n * SECOND, 86_700n * SECOND]);
});

test('windows before 1970 are counted from it too', (t) => {
  const schedule = new Schedule({ everyMs: 7000, lagMs: 0 });
  t.deepEqual([schedule.floor(-1n), schedule.ceil(-1n)], [-7n * SECOND, 0n]);
});

test('a run that starts beyond a mark leaves it where it is', (t) => {
  const [marks, horizon] = [
    { settled: 10n, filled: 20n },
    { final: 40n, closed: 50n },
  ];
  t.deepEqual(advance(marks, { from: 30n, to: 50n }, horizon), marks);
  t.deepEqual(advance(marks, { from: 20n, to: 50n }, horizon), { settled: 10n, filled: 50n });
  t.deepEqual(advance(marks, { from: 0n, to: 5n }, horizon), marks);
});
