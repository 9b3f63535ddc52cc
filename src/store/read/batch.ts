import type { Entries } from '../format/entries.js';
import type { FrameBatch } from '../types.js';

/**
 * Lays the first `length` of `entries.rows` out as columns, in one allocation. Row 0 has the `seq`
 * `base`, and `data` holds the payloads end to end.
 */
export function toBatch(entries: Entries, length: number, base: number, data: Buffer): FrameBatch {
  // Buffers start at multiples of 8, also those that come from the pool.
  const { buffer, byteOffset } = Buffer.allocUnsafe(length * 32 + 4);
  const halves = new Uint32Array(buffer, byteOffset, 6 * length);
  const flags = new Uint32Array(buffer, byteOffset + 24 * length, length);
  const offsets = new Int32Array(buffer, byteOffset + 28 * length, length + 1);
  offsets[0] = 0;
  for (let at = 0; at < length; at++) {
    const row = entries.rows[at];
    entries.copyHalves(row, halves, 2 * at, 2 * (length + at));
    halves[2 * (2 * length + at)] = base + row;
    halves[2 * (2 * length + at) + 1] = (base + row) / 2 ** 32;
    flags[at] = entries.flags(row);
    offsets[at + 1] = offsets[at] + entries.length(row);
  }
  return {
    length,
    time: new BigInt64Array(buffer, byteOffset, length),
    seq: new BigUint64Array(buffer, byteOffset + 16 * length, length),
    flags,
    aux: new BigInt64Array(buffer, byteOffset + 8 * length, length),
    offsets,
    data: data.length === offsets[length] ? data : data.subarray(0, offsets[length]),
  };
}
