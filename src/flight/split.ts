/** Cuts a batch of frames into DoPut messages that the server accepts. */
import type { PackedColumns } from '../store/columns.js';
import { FlightrecError } from '../store/error.js';
import { formatSize, MiB } from '../store/units.js';
import { WRITE_ENCODER } from '../arrow/ipc/frame-encoder.js';

/** Larger messages are no faster, and the server cannot start on one until it has all of it. */
const TARGET_BYTES = 1 * MiB;
/** A row's time, flags, aux and offset. */
const ROW_BYTES = 24;
/** Covers the IPC header, the protobuf framing and the padding. */
const MESSAGE_OVERHEAD_BYTES = 512;

function encodeRows(columns: PackedColumns, start: number, end: number): Buffer {
  const rows = end - start;
  const base = columns.offsets[start];
  const offsets = columns.offsets.subarray(start, end + 1);
  return WRITE_ENCODER.batch(rows, [
    columns.time.subarray(start, end),
    columns.flags?.subarray(start, end) ?? new Uint32Array(rows),
    columns.aux?.subarray(start, end) ?? new BigInt64Array(rows),
    base === 0 ? offsets : offsets.map((offset) => offset - base),
    columns.data.subarray(base, columns.offsets[end]),
  ]);
}

/** Returns copies. If one frame cannot be sent, it throws, and so none is. */
export function splitIntoMessages(columns: PackedColumns, maxMessageSize: number): Buffer[] {
  const { offsets, time } = columns;
  const bytesOf = (start: number, end: number): number =>
    MESSAGE_OVERHEAD_BYTES + (end - start) * ROW_BYTES + offsets[end] - offsets[start];
  const target = Math.min(TARGET_BYTES, maxMessageSize);
  const messages: Buffer[] = [];
  for (let start = 0, end = 1; start < time.length; start = end++) {
    if (bytesOf(start, end) > maxMessageSize) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `A frame of ${offsets[end] - offsets[start]} bytes does not fit the message limit of ` +
          `${formatSize(maxMessageSize)}. Raise the server's --max-message-size.`,
      );
    }
    while (end < time.length && bytesOf(start, end + 1) <= target) end++;
    messages.push(encodeRows(columns, start, end));
  }
  return messages;
}
