/** Ways to damage a message, and the two outcomes that a decoder may then have. */
import fc from 'fast-check';
import { FlightrecError } from '#dist/store/error.js';

const EDGES = [0, 1, 3, 8, 0x7f, 0xffff, 2 ** 24, 2 ** 26, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const edge = fc.constantFrom(...EDGES);
export const place = fc.noBias(fc.nat());

export const mutation = fc.oneof(
  fc.record({ kind: fc.constant('bit'), place, value: fc.nat(7) }),
  fc.record({ kind: fc.constant('byte'), place, value: fc.nat(255) }),
  fc.record({ kind: fc.constant('word'), place, value: edge }),
  fc.record({ kind: fc.constant('all'), place, value: edge }),
  fc.record({ kind: fc.constant('cut'), place }),
);

export function mutate(original, { kind, place, value }) {
  const bytes = Buffer.from(original);
  if (bytes.length < 4) return bytes;
  const position = place % bytes.length;
  const word = Math.min(position, bytes.length - 4) & ~3;
  if (kind === 'cut') return bytes.subarray(0, position);
  if (kind === 'bit') bytes[position] ^= 1 << value;
  if (kind === 'byte') bytes[position] = value;
  if (kind === 'word') bytes.writeUInt32LE(value, word);
  // Changing a number wherever it stands gets a false row count past the checks of consistency.
  for (let at = 0; kind === 'all' && at + 4 <= bytes.length; at += 4) {
    if (original.readUInt32LE(at) === original.readUInt32LE(word)) bytes.writeUInt32LE(value, at);
  }
  return bytes;
}

/** Whether `work` succeeded. The only other outcome allowed is a refusal. */
export function isAccepted(work) {
  try {
    work();
    return true;
  } catch (error) {
    const refusals = ['INVALID_ARGUMENT', 'RESOURCE_EXHAUSTED'];
    if (error instanceof FlightrecError && refusals.includes(error.code)) return false;
    throw error;
  }
}
