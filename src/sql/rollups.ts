/** Works out some windows of a rollup, and puts their rows in the place of those that were there. */
import type { Draft } from '../archive/draft.js';
import { removeRange } from '../archive/removal.js';
import { merged, newRows } from '../archive/rows.js';
import { batchBytes } from '../arrow/batches.js';
import { isNull } from '../arrow/columns.js';
import type { Batch, Column, Field } from '../arrow/types.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { describeStream } from '../store/names.js';
import { formatTime, type TimeRange } from '../store/time.js';
import { formatSize, MiB } from '../store/units.js';
import type { TableDefinition } from '../table/types.js';
import type { Planner } from './planner.js';
import { convertBatch, prepareQuery } from './queries.js';
import { parseCommand } from './text/commands.js';
import { foldAscii } from './tree/nodes.js';
import type { SqlJobs } from './types.js';

const MAX_RESULT_BYTES = 256 * MiB;

function windowParameters({ from, to }: TimeRange): Batch {
  const type = { kind: 'timestamp' } as const;
  const columns = [from, to].map((time) => ({
    ...{ type, length: 1 },
    values: new Uint8Array(BigInt64Array.of(time).buffer),
  }));
  return { fields: ['from', 'to'].map((name) => ({ name, type })), length: 1, columns };
}

function targetOf(table: TableDefinition, { name }: Field): Field {
  const column = table.columns.find((column) => foldAscii(column.name) === foldAscii(name));
  if (column) return column;
  throw invalid(
    `The table ${describeStream(table)} has no column ${show(name)}. Save the rollup again.`,
  );
}

/** A row outside its window would be added again by each run, and replaced by none. */
function checkTimes(column: Column | undefined, window: TimeRange): void {
  if (!column) throw invalid("A rollup's query must give its table's time column.");
  const { buffer, byteOffset } = column.values;
  new BigInt64Array(buffer, byteOffset, column.length).forEach((time, row) => {
    if (!isNull(column, row) && time >= window.from && time < window.to) return;
    throw invalid(
      `The window from ${formatTime(window.from)} before ${formatTime(window.to)} gave a row whose ` +
        `time is ${isNull(column, row) ? 'null' : formatTime(time)}. Filter by ` +
        'time >= $from AND time < $to, and use buckets that fit the window.',
    );
  });
}

/** Every batch has the same fields, which are the table's. */
export async function rollupRows(
  planner: Planner,
  table: TableDefinition,
  { query, from, to, everyNs }: SqlJobs['rollup'][0],
): Promise<Batch[]> {
  const command = parseCommand(query);
  if (command.kind !== 'query') throw invalid('A rollup is a query.');
  const trees = await planner.parse(command.query);
  const batches: Batch[] = [];
  for (let [start, bytes] = [from, 0]; start < to; start += everyNs) {
    const window = { from: start, to: start + everyNs < to ? start + everyNs : to };
    const prepared = await prepareQuery(planner, trees, windowParameters(window));
    const fields = prepared.fields.map((field) => targetOf(table, field));
    for await (const result of prepared.batches()) {
      const batch = convertBatch(result, fields);
      checkTimes(
        batch.columns.find((_, at) => fields[at].name === table.time),
        window,
      );
      batches.push(batch);
      if ((bytes += batchBytes(batch)) <= MAX_RESULT_BYTES) continue;
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `One run of the rollup gives over ${formatSize(MAX_RESULT_BYTES)} of rows. Use shorter windows.`,
      );
    }
    await planner.session.clear();
  }
  return batches;
}

/** Returns how many rows the range then has. */
export async function replaceRange(
  draft: Draft,
  range: TimeRange,
  batches: Batch[],
): Promise<number> {
  const { layout, session } = draft;
  draft.dependsOn = range;
  await removeRange(draft, range, true);
  if (batches.length === 0) return 0;
  const source = {
    fields: batches[0].fields,
    rows: batches.reduce((sum, { length }) => sum + length, 0),
    read: (wanted: number[]) =>
      batches.map((batch) => ({ ...batch, columns: wanted.map((at) => batch.columns[at]) })),
  };
  let rows = 0;
  for (const day of await draft.stage(merged(layout, newRows(session, layout, source)))) {
    rows += await draft.write(day);
  }
  return rows;
}
