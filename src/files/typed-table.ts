/** What Parquet and Arrow have in common: columns that have types, of which one must become the time. */
import { concatBatches, splitBatch, batchBytes } from '../arrow/batches.js';
import { convertColumn } from '../arrow/convert.js';
import { mapToIntegers } from '../arrow/misfit.js';
import { integerAt } from '../arrow/scalars.js';
import { textAt } from '../arrow/text.js';
import type { Batch, Column, Field } from '../arrow/types.js';
import { type Context, readCells } from '../formats/cell-table.js';
import { type FileTable, findNamed, type PlacedBatch, requireNamed } from '../formats/reading.js';
import { findTimeColumns, nameFields } from '../formats/time-column.js';
import type { CellRow } from '../formats/values/cells.js';
import { Unreadable } from '../formats/values/unreadable.js';
import { Zone } from '../formats/values/zone.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { formatTime } from '../store/time.js';
import { MiB } from '../store/units.js';
import { KEY_METADATA, keyOfMetadata } from '../table/key.js';
import type { TableShape } from '../table/types.js';

/** The name of the time column as JSON, or `null` for a look-up table. DoPut does not take `flightrec:`. */
const TIME_METADATA = 'flightrec.time';
const SECOND = 1_000_000_000n;

export interface TypedSource {
  fields: Field[];
  metadata: Map<string, string>;
  /** The numbers of the timestamp columns that have no zone. */
  local: number[];
  batches(): AsyncIterable<Batch>;
}

export function metadataOf({ time, key }: Pick<TableShape, 'time' | 'key'>): Map<string, string> {
  const metadata = new Map([[TIME_METADATA, JSON.stringify(time)]]);
  return key ? metadata.set(KEY_METADATA, JSON.stringify(key)) : metadata;
}

/** Joins small batches and cuts large ones, since each costs a round trip and must fit a message. */
export async function* evenBatches(batches: AsyncIterable<Batch>): AsyncGenerator<Batch, void> {
  let [held, bytes]: [Batch[], number] = [[], 0];
  for await (const batch of batches) {
    if (batch.length > 0) held.push(batch);
    bytes += batchBytes(batch) + batch.length;
    if (bytes < MiB / 2 && held.length < 1024) continue;
    if (held.length > 0) yield* splitBatch(concatBatches(held), 2 * MiB);
    [held, bytes] = [[], 0];
  }
  if (held.length > 0) yield concatBatches(held);
}

function inZone(column: Column, name: string, zone: Zone, firstRow: number): Column {
  return mapToIntegers(column, column.type, (row) => {
    const local = integerAt(column, row);
    const seconds = Number(local / SECOND) - Number(local % SECOND < 0n);
    try {
      const time = local - BigInt(zone.offsetOfLocal(seconds)) * SECOND;
      if (BigInt.asIntN(64, time) === time) return time;
      throw new Unreadable('is outside the years 1677 to 2262.');
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      const text = formatTime(local).slice(0, -1);
      throw invalid(`Row ${firstRow + row}: ${text} in the column ${show(name)} ${error.message}`);
    }
  });
}

/** For `--type`. A conversion counts rows from its batch's start. */
function converted(column: Column, { name, type }: Field, firstRow: number): Column {
  try {
    return convertColumn(column, type, name);
  } catch (error) {
    if (!(error instanceof FlightrecError)) throw error;
    throw invalid(
      error.message.replace(/(?<= in row )\d+(?= does not)/, (row) =>
        String(firstRow + Number(row)),
      ),
    );
  }
}

/** The cells' messages count lines, and these files have rows. */
function byRows(error: unknown): never {
  if (!(error instanceof FlightrecError)) throw error;
  throw new FlightrecError(error.code, error.message.replace(/^Line /, 'Row '));
}

/** Times that are text, counts or dates are read as those of a text file are, in a pass of their own. */
async function readTimes(
  source: TypedSource,
  times: (Field & { place: number })[],
  context: Context,
): Promise<FileTable> {
  async function* rows(): AsyncGenerator<CellRow[], void> {
    let line = 1;
    for await (const { columns, length } of evenBatches(source.batches())) {
      yield Array.from({ length }, (_, row) => ({
        line: line++,
        cells: times.map(({ place }) => textAt(columns[place], row)),
      }));
    }
  }
  const names = times.map(({ name }) => name);
  const options = { ...context.options, type: undefined, timeColumn: names.join(',') };
  const cells = { names, prefersPoint: true, isJson: false, rows };
  return readCells(cells, { options, guide: undefined, notes: context.notes }).catch(byRows);
}

function findTimes<T extends Field>(
  columns: T[],
  metadata: Map<string, string>,
  { options, guide }: Context,
): T[] {
  const told = options.timeColumn === undefined && options.time !== false && !guide;
  const json = told ? metadata.get(TIME_METADATA) : undefined;
  if (json === 'null') return [];
  const named = columns.find(({ name }) => JSON.stringify(name) === json);
  return named ? [named] : findTimeColumns(columns, options, guide);
}

export async function readTyped(source: TypedSource, context: Context): Promise<FileTable> {
  const { options, guide, notes } = context;
  const zone = new Zone(options, notes);
  const all = source.fields.map((field, place) => ({ ...field, place }));
  for (const { name } of options.type ?? []) requireNamed(all, name, '--type');
  const times = findTimes(all, source.metadata, context);
  const isPlain = times.length === 0 || (times.length === 1 && times[0].type.kind === 'timestamp');
  const parsed = isPlain ? undefined : await readTimes(source, times, context);
  const kept = all.filter((column) => column !== times[1]);
  const timeAt = kept.indexOf(times[0]);
  const typed = kept.map(({ name, type }, at): Field => {
    if (at !== timeAt) return { name, type: findNamed(options.type, name)?.type ?? type };
    return { name: times.length === 2 ? 'time' : name, type: { kind: 'timestamp' } };
  });
  const fields = nameFields(typed, timeAt, guide, notes);
  // Our own exports are in UTC, though DuckDB cannot say so of nanoseconds.
  const local = source.metadata.has(TIME_METADATA) ? [] : source.local;

  async function* batches(): AsyncGenerator<PlacedBatch, void> {
    const timeBatches = parsed?.batches()[Symbol.asyncIterator]();
    let firstRow = 1;
    try {
      for await (const batch of evenBatches(source.batches())) {
        const next = await timeBatches?.next().catch(byRows);
        const columns = kept.map(({ place, name }, at) => {
          if (at === timeAt && next?.done === false) return next.value.batch.columns[0];
          const column = batch.columns[place];
          const zoned = local.includes(place) ? inZone(column, name, zone, firstRow) : column;
          return converted(zoned, fields[at], firstRow);
        });
        yield { batch: { fields, length: batch.length, columns } };
        firstRow += batch.length;
      }
    } finally {
      await timeBatches?.return?.();
    }
  }

  const time = timeAt < 0 ? null : fields[timeAt].name;
  return { fields, time, key: keyOfMetadata(source.metadata), batches };
}
