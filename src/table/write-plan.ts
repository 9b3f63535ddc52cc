/** Works out all that a write will store, and refuses it whole, before anything is stored. */
import { randomBytes } from 'node:crypto';
import { sliceBatch, splitBatch } from '../arrow/batches.js';
import { isNull, nullColumn, nullCount } from '../arrow/columns.js';
import { convertColumn } from '../arrow/convert.js';
import type { Batch, Column, Field } from '../arrow/types.js';
import { type FlightrecError, invalid, show } from '../store/error.js';
import { ENTRY_BYTES } from '../store/format/layout.js';
import { maxFrameBytes, maxMetadataBytes } from '../store/format/segment-record.js';
import { describeStream, type StreamName } from '../store/names.js';
import { formatSize, KiB } from '../store/units.js';
import { definitionJson } from './catalog.js';
import { checkNames, type ColumnLimits } from './column-rules.js';
import { encodeFrame, frameOverhead, type TableFrame } from './frame.js';
import {
  columnNumbers,
  growTable,
  type KeyClaim,
  makeShape,
  type ShapeRequest,
  typedFields,
} from './shape.js';
import type { TableDefinition, TableShape } from './types.js';

/** Time bounds prune whole frames, and one of this size still fits a shard's queue in one record. */
const FRAME_BYTES = 500 * KiB;
/** A block's end is left empty if the next frame does not fit, so a block should take several. */
const FRAMES_PER_BLOCK = 4;
/** Each column costs a frame some 60 bytes. A wide table's frames grow, to keep that a small part. */
const LEAST_BYTES_PER_COLUMN = 512;
/** A reader makes up absent columns for a whole frame, however few bytes its rows take. */
const FRAME_ROWS = 128 * 1024;

export interface WriteRequest extends KeyClaim {
  batch: Batch;
  /** Whether a table that this write makes must have a time column. */
  needsTime: boolean;
}

export interface WritePlan {
  /** The very table that was given, unless the write makes or grows it. */
  table: TableDefinition;
  frames: TableFrame[];
}

/** A batch without rows. Planning it shows whether any batch of these fields could be stored. */
export function emptyBatch(fields: Field[]): Batch {
  return { fields, length: 0, columns: fields.map(({ type }) => nullColumn(type, 0)) };
}

function newId(): string {
  return randomBytes(12).toString('hex');
}

export class WritePlanner {
  /** For each definition, the largest frame that a block holds beside it. */
  readonly #capacities = new WeakMap<TableDefinition, number>();

  constructor(
    private readonly limits: ColumnLimits,
    private readonly blockSize: number,
  ) {}

  newTable({ database, name }: StreamName, request: ShapeRequest): TableDefinition {
    const table = { ...makeShape(request, this.limits), id: newId(), database, name };
    this.#capacity(table);
    return table;
  }

  /** The table that has a shape from the archive. It is `current` itself if that has it already. */
  adopted(
    { database, name }: StreamName,
    current: TableDefinition | undefined,
    { columns, time, key, required }: TableShape,
  ): TableDefinition {
    if (!current) return { columns, time, key, required, id: newId(), database, name };
    // The limits are on what is written here. Another server's table must stay readable.
    const limits = { maxColumns: Infinity, maxNesting: Infinity };
    return growTable(current, columns, { key: key ?? undefined, growsKey: true }, limits);
  }

  plan(name: StreamName, current: TableDefinition | undefined, request: WriteRequest): WritePlan {
    const { batch } = request;
    const table = current
      ? growTable(current, batch.fields, request, this.limits)
      : this.#tableFor(name, request);
    const capacity = this.#capacity(table);
    const { numbers, fitted } = fit(table, batch);
    const overhead = frameOverhead(numbers.length);
    const usual = Math.min(FRAME_BYTES, Math.floor(capacity / FRAMES_PER_BLOCK) - ENTRY_BYTES);
    const target = Math.min(Math.max(usual, numbers.length * LEAST_BYTES_PER_COLUMN), capacity);
    const frames: TableFrame[] = [];
    for (let row = 0; row < batch.length;) {
      const end = Math.min(row + FRAME_ROWS, batch.length);
      const part = end - row === batch.length ? fitted : sliceBatch(fitted, row, end);
      for (const piece of splitBatch(part, target - overhead)) {
        const frame = encodeFrame(table, numbers, piece);
        if (frame.payload.length > capacity) throw rowTooBig(row, frame.payload.length, capacity);
        frames.push(frame);
        row += piece.length;
      }
    }
    return { table, frames };
  }

  #tableFor(name: StreamName, { batch, key, growsKey, needsTime }: WriteRequest): TableDefinition {
    checkNames(batch.fields);
    // A `time` that is all nulls is still meant as the time column, and is refused for its nulls.
    const columns = typedFields(
      batch.fields.map((field) =>
        field.name === 'time' && field.type.kind === 'null'
          ? { name: 'time', type: { kind: 'timestamp' } }
          : field,
      ),
    );
    const isThere = (column: string): boolean => columns.some((field) => field.name === column);
    const table = this.newTable(name, { columns, key: growsKey ? key?.filter(isThere) : key });
    if (table.time !== null || !needsTime) return table;
    throw invalid(
      `The new table ${describeStream(name)} needs a time column: one named "time", or else ` +
        'exactly one timestamp column. For a look-up table without one, use CREATE TABLE or bulk ' +
        'ingest.',
    );
  }

  #capacity(table: TableDefinition): number {
    let capacity = this.#capacities.get(table);
    if (capacity !== undefined) return capacity;
    const json = definitionJson(table);
    const [bytes, limit] = [Buffer.byteLength(json), maxMetadataBytes(this.blockSize)];
    if (bytes > limit) {
      throw invalid(
        `The names and types of the ${table.columns.length} columns of ${describeStream(table)} ` +
          `would take ${bytes} bytes. The limit is an eighth of blockSize and at most 512KiB, ` +
          `here ${formatSize(limit)}. Use fewer columns or shorter names, or make a store with a ` +
          'larger blockSize (--block-size).',
      );
    }
    this.#capacities.set(table, (capacity = maxFrameBytes(this.blockSize, json)));
    return capacity;
  }
}

/** The columns of `batch` that hold any value, in the table's types and order. */
function fit(table: TableDefinition, batch: Batch): { numbers: number[]; fitted: Batch } {
  const numberOf = columnNumbers(table);
  const given = new Map<number, Column>();
  batch.fields.forEach(({ name }, at) => {
    const number = numberOf.get(name);
    if (number === undefined) return;
    if (given.has(number)) throw invalid(`The column ${show(name)} is given twice.`);
    given.set(number, batch.columns[at]);
  });
  for (const name of table.time === null ? table.required : [table.time, ...table.required]) {
    checkFilled(table, name, given.get(numberOf.get(name) ?? -1));
  }
  const carried = [...given]
    .filter(([, column]) => nullCount(column) < column.length)
    .sort(([a], [b]) => a - b);
  const fields = carried.map(([number]) => table.columns[number]);
  const columns = carried.map(([, column], at) =>
    convertColumn(column, fields[at].type, fields[at].name),
  );
  const numbers = carried.map(([number]) => number);
  return { numbers, fitted: { fields, length: batch.length, columns } };
}

function checkFilled(table: TableDefinition, name: string, column: Column | undefined): void {
  if (column && nullCount(column) === 0) return;
  let row = 0;
  while (column && !isNull(column, row)) row++;
  throw invalid(
    `The ${name === table.time ? 'time' : 'required'} column ${show(name)} of the table ` +
      `${describeStream(table)} is ${column ? `null in row ${row}` : 'missing'}. Every row needs ` +
      'a value there.',
  );
}

function rowTooBig(row: number, bytes: number, capacity: number): FlightrecError {
  return invalid(
    `Row ${row} takes ${bytes} bytes, but a block of this store holds at most ${capacity}. Make ` +
      'the row smaller, or make a store with a larger blockSize (--block-size).',
  );
}
