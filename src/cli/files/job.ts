/** What `import` and `export` have in common. */
import { constants } from 'node:os';
import type { Recorder } from '../../coordinator/recorder.js';
import { type KnownTable, tableKey } from '../../files/pieces.js';
import { Scratch } from '../../files/scratch.js';
import { parseTypeName } from '../../formats/type-parser.js';
import { catchInterruption } from '../interruption.js';

/** The tables of every database, by `tableKey`. */
export async function knownTables(recorder: Recorder): Promise<Map<string, KnownTable>> {
  const tables = (await recorder.tables()).map((table): KnownTable => {
    const { database, name, timeColumn: time, key } = table;
    const columns = table.columns.map(({ name, type }) => ({ name, type: parseTypeName(type) }));
    return { database, name, columns, time, key, required: [] };
  });
  return new Map(tables.map((table) => [tableKey(table), table]));
}

/** However `work` ends, a signal included, it leaves no scratch files. */
export async function runJob(
  work: (scratch: Scratch, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const [scratch, signal] = [new Scratch(), catchInterruption()];
  try {
    await work(scratch, signal);
  } catch (error) {
    if (!signal.aborted) throw error;
    process.exitCode = 128 + constants.signals[signal.reason as NodeJS.Signals];
  } finally {
    scratch.remove();
  }
}
