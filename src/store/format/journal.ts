/**
 * Block 0's body holds the new bytes of the one block that is being edited in place, at the
 * offsets they have there. Frames that an edit keeps share sectors with frames that it erases, so
 * the new bytes must be on disk here before a power cut can tear them there.
 */
import { native } from '../native.js';
import type { Block } from './block.js';
import { type Extent, SECTOR_BYTES } from './layout.js';
import { Sector, Struct } from './struct.js';

export interface Edit {
  block: number;
  generation: number;
  entries: Extent;
  payloads: Extent;
}

const MAGIC = 'FRJN';
const RECORD_AT = 1024;
type Bounds = `${'entries' | 'payloads'}${'Start' | 'End'}`;
const RECORD = new Struct<Record<'block' | 'generation' | Bounds | 'checksum', number>>({
  block: [4, 'u32'],
  generation: [8, 'u64'],
  entriesStart: [16, 'u32'],
  entriesEnd: [20, 'u32'],
  payloadsStart: [24, 'u32'],
  payloadsEnd: [28, 'u32'],
  checksum: [32, 'u32'],
});

function checksum(journal: Block, { entries, payloads }: Edit): number {
  const before = native.crc32c(journal.bytes.subarray(entries.start, entries.end));
  return native.crc32c(journal.bytes.subarray(payloads.start, payloads.end), before);
}

/** Entries go first, so that a reader meets a tombstone before it can meet an erased payload. */
export function copyEdit(to: Block, from: Block, edit: Edit): void {
  for (const { start, end } of [edit.entries, edit.payloads]) {
    native.copy(to.bytes, start, from.bytes, start, end - start);
  }
}

/** Describes the edit whose new bytes the journal now holds. */
export function writeEdit(journal: Block, edit: Edit): void {
  const sector = new Sector();
  RECORD.write(sector.view, {
    block: edit.block,
    generation: edit.generation,
    entriesStart: edit.entries.start,
    entriesEnd: edit.entries.end,
    payloadsStart: edit.payloads.start,
    payloadsEnd: edit.payloads.end,
    checksum: checksum(journal, edit),
  });
  sector.store(MAGIC, journal.bytes, RECORD_AT);
}

/** The edit in the journal, if all of it is there. */
export function readEdit(journal: Block): Edit | undefined {
  const sector = Sector.copyOf(journal.bytes, RECORD_AT);
  if (!sector.is(MAGIC)) return undefined;
  const record = RECORD.read(sector.view);
  const edit = {
    block: record.block,
    generation: record.generation,
    entries: { start: record.entriesStart, end: record.entriesEnd },
    payloads: { start: record.payloadsStart, end: record.payloadsEnd },
  };
  return checksum(journal, edit) === record.checksum ? edit : undefined;
}

export function clearEdit(journal: Block, extents: Extent[]): void {
  journal.bytes.fill(0, RECORD_AT, RECORD_AT + SECTOR_BYTES);
  for (const { start, end } of extents) journal.bytes.fill(0, start, end);
}
