/**
 * The ring file's constants. `docs/format.md` is the specification, and `native/frames.h` holds
 * the same entry for the addon.
 */

export const FORMAT_VERSION = 1;
/** The feature bits that this version understands. A file with any other is refused. */
export const KNOWN_FEATURES = 0;

/** A power cut may destroy any sector that was changed since its last flush, and no other. */
export const SECTOR_BYTES = 512;
export const BLOCK_HEADER_BYTES = 4096;
/** Block 0 holds the file header and the journal. */
export const FIRST_DATA_BLOCK = 1;
export const MAX_BLOCKS = 2 ** 24;

export const ENTRY_BYTES = 40;
export const ENTRY_WORDS = ENTRY_BYTES / 4;
export const ENTRY_LONGS = ENTRY_BYTES / 8;

/** An entry's 64-bit fields, counted in 64-bit units. */
export const TIME = 0;
export const AUX = 1;
/** An entry's 32-bit fields, counted in 32-bit units. */
export const OFFSET = 4;
export const LENGTH = 5;
export const FLAGS = 6;
export const SEGMENT = 7;
export const PAYLOAD_CHECKSUM = 8;
export const ENTRY_CHECKSUM = 9;

/** Set in `LENGTH` when the frame is gone. `FLAGS` then says why. */
export const TOMBSTONE = 0x8000_0000;
export const TOMBSTONE_REASONS = ['deleted', 'expired', 'damaged'] as const;
export type TombstoneReason = (typeof TOMBSTONE_REASONS)[number];

export const KEY_FRAME = 1;

/** Bytes `start <= offset < end` of a block or of the file. */
export interface Extent {
  start: number;
  end: number;
}

export function roundDown(offset: number, unit: number): number {
  return offset - (offset % unit);
}

export function roundUp(offset: number, unit: number): number {
  return Math.ceil(offset / unit) * unit;
}
