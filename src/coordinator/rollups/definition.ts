/** Turns a request to save a rollup into what is saved, or refuses it. */
import { FlightrecError, invalid } from '../../store/error.js';
import { describeStream, type StreamName } from '../../store/names.js';
import { formatDuration } from '../../store/units.js';
import { findTable } from '../../table/catalog.js';
import type { RollupHost } from './host.js';
import { checkQuery, describeQuery } from './query.js';
import type { SaveRequest } from './requests.js';
import { greatest, Schedule } from './schedule.js';
import { type SavedRollup, targetOf } from './shelf.js';
import { checkTarget, fitTarget, holdsOtherRows, holdsRows, isSameTable } from './target.js';

type Chained = Pick<SavedRollup, 'database' | 'name' | 'target' | 'reads'>;

/** The rollups whose targets this one reads. */
export function feedersOf<R extends Chained>({ reads }: Chained, rollups: R[]): R[] {
  return rollups.filter((other) => reads.some((name) => isSameTable(name, targetOf(other))));
}

function checkAmongOthers(rollup: Chained, others: Chained[]): void {
  const target = targetOf(rollup);
  const rival = others.find((other) => isSameTable(targetOf(other), target));
  if (rival) {
    throw new FlightrecError(
      'ALREADY_EXISTS',
      `The rollup ${describeStream(rival)} already fills ${describeStream(target)}. Name another ` +
        'target, or remove that rollup.',
    );
  }
  const upstream = new Set(feedersOf(rollup, others));
  for (const feeder of upstream) {
    if (feeder.reads.some((name) => isSameTable(name, target))) {
      throw invalid(
        `The query depends on the rollup ${describeStream(feeder)}, which reads the target ` +
          `${describeStream(target)}. Rollups cannot fill each other in a circle.`,
      );
    }
    for (const further of feedersOf(feeder, others)) upstream.add(further);
  }
}

function firstWindow(request: SaveRequest, before: SavedRollup | undefined, now: bigint): bigint {
  const schedule = new Schedule(request);
  const start = request.start ?? before?.start ?? now;
  schedule.checkReach(start, now, 'start');
  return schedule.floor(start);
}

function otherWindows(before: SavedRollup, target: StreamName): FlightrecError {
  return new FlightrecError(
    'FAILED_PRECONDITION',
    `The target ${describeStream(target)} holds windows of ${formatDuration(before.everyMs)}, ` +
      'which others would overlap. To change every, name another target or drop this one.',
  );
}

/** Whether saving the request would change nothing, so that a script may repeat it. */
export function isSavedAs(host: RollupHost, request: SaveRequest, saved: SavedRollup): boolean {
  const { start } = request;
  return (
    (['query', 'target', 'everyMs', 'lagMs'] as const).every(
      (key) => request[key] === saved[key],
    ) &&
    (start === undefined || new Schedule(saved).floor(start) === saved.start) &&
    findTable(host.view, targetOf(saved))?.id === saved.targetId
  );
}

/** The target is made or grown last, so a refusal leaves nothing behind. */
export async function define(
  host: RollupHost,
  request: SaveRequest,
  { before, others }: { before: SavedRollup | undefined; others: SavedRollup[] },
  signal: AbortSignal,
): Promise<SavedRollup> {
  const { database, name, query, everyMs, lagMs } = request;
  const target = targetOf(request);
  const start = firstWindow(request, before, host.clock.now());
  checkQuery(query);
  await host.archiver.syncCatalog();
  const shape = await describeQuery(host.statements, request, signal);
  checkTarget(host, target, shape);
  const rollup = { database, name, query, target: target.name, everyMs, lagMs, reads: shape.reads };
  checkAmongOthers(rollup, others);

  const present = findTable(host.view, target);
  const owner = present?.id === before?.targetId ? before : undefined;
  const goesOn = owner?.everyMs === everyMs;
  if (present && !goesOn && (owner || !request.adopts) && (await holdsRows(host, target, signal))) {
    throw owner ? otherWindows(owner, target) : holdsOtherRows(target);
  }
  const { id: targetId } = await fitTarget(host, target, shape);
  if (!goesOn) return { ...rollup, targetId, start, settled: start, filled: start };
  // Settled windows keep the rows of the old query, unless `start` asks for them again.
  const isRedone = request.start !== undefined && (start !== owner.start || query !== owner.query);
  const settled = isRedone ? start : owner.settled;
  return { ...rollup, targetId, start, settled, filled: greatest(owner.filled, settled) };
}
