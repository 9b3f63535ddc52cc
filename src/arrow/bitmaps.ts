/** Arrow's bitmaps, least significant bit first. Bits past a bitmap's length may be anything. */
import { allocateBytes, rangeOf } from './memory.js';

const BITS_IN_BYTE = Uint8Array.from({ length: 256 }, (_, byte) => {
  return byte.toString(2).replaceAll('0', '').length;
});

export function bitmapBytes(bits: number): number {
  return Math.ceil(bits / 8);
}

export function allocateBits(bits: number): Uint8Array {
  return allocateBytes(bitmapBytes(bits));
}

export function isSet(bitmap: Uint8Array, bit: number): boolean {
  return (bitmap[bit >> 3] & (1 << (bit & 7))) !== 0;
}

/** A validity bitmap that is absent stands for all bits set. */
export function isValid(validity: Uint8Array | undefined, row: number): boolean {
  return validity === undefined || isSet(validity, row);
}

export function setBit(bitmap: Uint8Array, bit: number): void {
  bitmap[bit >> 3] |= 1 << (bit & 7);
}

export function clearBit(bitmap: Uint8Array, bit: number): void {
  bitmap[bit >> 3] &= ~(1 << (bit & 7));
}

export function countBits(bitmap: Uint8Array, bits: number): number {
  const whole = bits >> 3;
  let count = bits & 7 ? BITS_IN_BYTE[bitmap[whole] & ((1 << (bits & 7)) - 1)] : 0;
  for (let index = 0; index < whole; index++) count += BITS_IN_BYTE[bitmap[index]];
  return count;
}

/** Copies into bits that are still clear. A source that is absent has all bits set. */
export function copyBits(
  source: Uint8Array | undefined,
  start: number,
  bits: number,
  target: Uint8Array,
  position: number,
): void {
  let done = 0;
  for (; done < bits && (position + done) & 7; done++) {
    if (isValid(source, start + done)) setBit(target, position + done);
  }
  const bytes = (bits - done) >> 3;
  const from = (start + done) >> 3;
  const to = (position + done) >> 3;
  const shift = (start + done) & 7;
  if (!source) target.fill(0xff, to, to + bytes);
  else if (shift === 0 && bytes > 0) target.set(rangeOf(source, from, from + bytes), to);
  else {
    for (let index = 0; index < bytes; index++) {
      target[to + index] = (source[from + index] | (source[from + index + 1] << 8)) >> shift;
    }
  }
  for (done += bytes * 8; done < bits; done++) {
    if (isValid(source, start + done)) setBit(target, position + done);
  }
}

/** A view if `start` is the first bit of a byte. */
export function sliceBits(bitmap: Uint8Array, start: number, end: number): Uint8Array {
  if ((start & 7) === 0) return rangeOf(bitmap, start >> 3, bitmapBytes(end));
  const slice = allocateBits(end - start);
  copyBits(bitmap, start, end - start, slice, 0);
  return slice;
}

export function intersectBits(first: Uint8Array, second: Uint8Array, bits: number): Uint8Array {
  const both = allocateBits(bits);
  for (let index = 0; index < both.length; index++) both[index] = first[index] & second[index];
  return both;
}
