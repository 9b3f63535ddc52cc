/** Cuts, joins and measures batches. */
import { FlightrecError } from '../store/error.js';
import { concatColumns, sliceColumn } from './columns.js';
import { bodyBytes, headerBytes } from './ipc/batch-encoder.js';
import type { Batch } from './types.js';

export function sliceBatch(batch: Batch, start: number, end: number): Batch {
  if (start === 0 && end === batch.length) return batch;
  const columns = batch.columns.map((column) => sliceColumn(column, start, end));
  return { fields: batch.fields, length: end - start, columns };
}

/** Takes one or more batches with the same fields. */
export function concatBatches(batches: Batch[]): Batch {
  const [first] = batches;
  if (batches.length === 1) return first;
  const { fields } = first;
  if (batches.some(({ columns }) => columns.length !== fields.length)) {
    throw new FlightrecError('INTERNAL', 'Batches with different columns cannot be joined.');
  }
  return {
    fields,
    length: batches.reduce((total, { length }) => total + length, 0),
    columns: fields.map((_, index) => concatColumns(batches.map(({ columns }) => columns[index]))),
  };
}

function rangeBytes({ columns }: Batch, start: number, end: number): number {
  let bytes = 0;
  for (const column of columns) bytes += bodyBytes(column, start, end);
  return bytes;
}

/** The bytes of its buffers, which its encoded body does not exceed. No row is visited. */
export function batchBytes(batch: Batch): number {
  return rangeBytes(batch, 0, batch.length);
}

/** Where the longest piece from `start` ends. It has at least one row, whatever that takes. */
function endOfPiece(batch: Batch, start: number, room: number): number {
  let fits = start + 1;
  let tooFar = batch.length + 1;
  // The stride doubles until it overshoots, so a short piece of a long batch takes few steps.
  for (let stride = 1; fits + 1 < tooFar; stride *= 2) {
    const end = Math.min(fits + stride, Math.floor((fits + tooFar) / 2));
    if (rangeBytes(batch, start, end) <= room) fits = end;
    else tooFar = end;
  }
  return fits;
}

/**
 * The rows in order, in pieces whose encoded header and body together take at most `maxBytes`.
 * Only a piece of one row can be larger. A batch with no rows is one piece.
 */
export function splitBatch(batch: Batch, maxBytes: number): Batch[] {
  const room = maxBytes - headerBytes(batch.columns);
  if (batch.length <= 1 || batchBytes(batch) <= room) return [batch];
  const pieces: Batch[] = [];
  for (let start = 0; start < batch.length;) {
    const end = endOfPiece(batch, start, room);
    pieces.push(sliceBatch(batch, start, end));
    start = end;
  }
  return pieces;
}
