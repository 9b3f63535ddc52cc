/**
 * One run of a rollup. Each step replaces some windows of the target in one commit, and only then
 * saves the marks. So a crash between the two repeats the step, which changes nothing.
 */
import { FlightrecError } from '../../store/error.js';
import { describeStream, streamKey } from '../../store/names.js';
import type { TimeRange } from '../../store/time.js';
import { formatDuration } from '../../store/units.js';
import { findTable } from '../../table/catalog.js';
import { releasedSeq, tableEndSeq } from '../../table/ring-scan.js';
import type { TableDefinition } from '../../table/types.js';
import type { RollupHost } from './host.js';
import { describeQuery, type QueryShape } from './query.js';
import { findSaved, type SavedRollup, targetOf, unknownRollup } from './shelf.js';
import { checkTarget, fitTarget, holdsOtherRows, holdsRows } from './target.js';

/** The longest delay that a timer takes. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** A new table would bring back a database that was dropped, before it was made or meanwhile. */
async function remakeTarget(
  host: RollupHost,
  rollup: SavedRollup,
  shape: QueryShape,
): Promise<TableDefinition> {
  if (!findSaved(host.view, rollup)) throw unknownRollup(rollup);
  const table = await fitTarget(host, targetOf(rollup), shape);
  if (findSaved(host.view, rollup)) return table;
  await host.tables.drop(table);
  throw unknownRollup(rollup);
}

/**
 * Brings a rollup in line with the tables as they are now. A target that was dropped is made again,
 * and filled from the start. Resolves to `rollup` itself if nothing about it has changed.
 */
export async function prepare(
  host: RollupHost,
  rollup: SavedRollup,
  signal: AbortSignal,
): Promise<SavedRollup> {
  const target = targetOf(rollup);
  const shape = await describeQuery(host.statements, rollup, signal);
  checkTarget(host, target, shape);
  const present = findTable(host.view, target);
  if (present && present.id !== rollup.targetId && (await holdsRows(host, target, signal))) {
    throw holdsOtherRows(target);
  }
  const table = await (present
    ? fitTarget(host, target, shape)
    : remakeTarget(host, rollup, shape));
  // A step replaces rows of the archive, so any that a sender has left in the ring go there first.
  if (tableEndSeq(host.view, table) > releasedSeq(host.view, table)) {
    await host.archiver.archive(target);
  }
  const [{ reads }, targetId] = [shape, table.id];
  if (targetId !== rollup.targetId) {
    return { ...rollup, reads, targetId, settled: rollup.start, filled: rollup.start };
  }
  const isSame = reads.map(streamKey).join('\n') === rollup.reads.map(streamKey).join('\n');
  return isSame ? rollup : { ...rollup, reads };
}

/** Runs `work` with a signal that also aborts at the time limit of a query. */
async function withinLimit<T>(
  limitMs: number,
  outer: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  outer.throwIfAborted();
  const controller = new AbortController();
  const forward = (): void => controller.abort(outer.reason);
  const expire = (): void => {
    const message =
      `The query passed its time limit of ${formatDuration(limitMs)}. Narrow it, or raise ` +
      'queryTimeout (--query-timeout).';
    controller.abort(new FlightrecError('DEADLINE_EXCEEDED', message));
  };
  const timer = setTimeout(expire, Math.min(limitMs, MAX_TIMER_MS));
  outer.addEventListener('abort', forward);
  try {
    return await work(controller.signal);
  } catch (error) {
    controller.signal.throwIfAborted();
    throw error;
  } finally {
    clearTimeout(timer);
    outer.removeEventListener('abort', forward);
  }
}

/** Replaces the target's rows in a range of whole windows. Resolves to how many it now has there. */
export function fill(
  { archiver, queryTimeoutMs }: RollupHost,
  rollup: SavedRollup,
  window: TimeRange & { everyNs: bigint },
  signal: AbortSignal,
): Promise<number> {
  const { database, query } = rollup;
  return archiver.inTurn(targetOf(rollup), async (table) => {
    if (table.id !== rollup.targetId) {
      const message = `The target ${describeStream(table)} was replaced during the run.`;
      throw new FlightrecError('UNAVAILABLE', message);
    }
    const { rows, summary } = await withinLimit(queryTimeoutMs, signal, (limited) =>
      archiver.link.run('rollup', { table, database, query, ...window }, limited),
    );
    await archiver.changed(table, summary);
    return rows;
  });
}
