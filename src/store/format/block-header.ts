/**
 * A block's first page: the label that its writer puts there, and two checkpoint slots.
 *
 * The writer goes on filling the two sectors in which its payloads and its entries end, so a power
 * cut may destroy them together with frames that were already durable. A checkpoint therefore
 * carries a copy of both, and checkpoints alternate so that one is whole while the other changes.
 */
import { MAX_DATABASE_BYTES, MAX_NAME_BYTES, type StreamName } from '../names.js';
import { native } from '../native.js';
import type { Block } from './block.js';
import { type Extent, roundDown, roundUp, SECTOR_BYTES } from './layout.js';
import { Sector, Struct } from './struct.js';
import { SUMMARY, type Summary } from './summary.js';

export interface Label extends StreamName {
  blockSize: number;
  generation: number;
  firstSeq: number;
}

const LABEL_MAGIC = 'FRLB';
const DATABASE_AT = 32;
const NAME_AT = DATABASE_AT + MAX_DATABASE_BYTES;
const LABEL_END = NAME_AT + MAX_NAME_BYTES;
const LABEL = new Struct<
  Omit<Label, keyof StreamName> & { databaseBytes: number; nameBytes: number }
>({
  blockSize: [4, 'u32'],
  generation: [8, 'u64'],
  firstSeq: [16, 'u64'],
  databaseBytes: [24, 'u8'],
  nameBytes: [25, 'u8'],
});

function encodeLabel(label: Label): Sector {
  const sector = new Sector();
  const databaseBytes = sector.bytes.write(label.database, DATABASE_AT);
  const nameBytes = sector.bytes.write(label.name, NAME_AT);
  LABEL.write(sector.view, { ...label, databaseBytes, nameBytes });
  return sector;
}

function decodeLabel({ bytes, view }: Sector): Label {
  const { databaseBytes, nameBytes, ...numbers } = LABEL.read(view);
  const database = bytes.toString('utf8', DATABASE_AT, DATABASE_AT + databaseBytes);
  return { ...numbers, database, name: bytes.toString('utf8', NAME_AT, NAME_AT + nameBytes) };
}

export function writeLabel(block: Block, label: Label): void {
  encodeLabel(label).store(LABEL_MAGIC, block.bytes, 0);
}

function readLabel(header: Uint8Array): Label | undefined {
  const sector = Sector.copyOf(header, 0);
  return sector.is(LABEL_MAGIC) ? decodeLabel(sector) : undefined;
}

/** An erased block has `ERASED` plus the number of its tombstone reason, or else `DROPPED`. */
export const CheckpointState = { OPEN: 1, SEALED: 2, ERASED: 3, DROPPED: 6, RELEASED: 7 } as const;

interface CheckpointFields {
  state: number;
  tailsChecksum: number;
  /** The flush round that wrote this checkpoint. */
  round: number;
  /** Every checkpoint up to this round, in any block, was on disk with its frames by then. */
  flushedRound: number;
  payloadsEnd: number;
}

export interface Checkpoint extends CheckpointFields {
  slot: number;
  label: Label;
  summary: Summary;
}

const CHECKPOINT_MAGIC = 'FRCP';
const SLOT_BYTES = 3 * SECTOR_BYTES;
const SUMMARY_AT = LABEL_END + 32;
const CHECKPOINT = new Struct<CheckpointFields>({
  state: [LABEL_END, 'u32'],
  tailsChecksum: [LABEL_END + 4, 'u32'],
  round: [LABEL_END + 8, 'u64'],
  flushedRound: [LABEL_END + 16, 'u64'],
  payloadsEnd: [LABEL_END + 24, 'u32'],
});

export function slotExtent(slot: number): Extent {
  const start = SECTOR_BYTES + slot * SLOT_BYTES;
  return { start, end: start + SLOT_BYTES };
}

/** The filled parts of the two unfinished sectors, and where in the slot their copies lie. */
function tails(
  block: Block,
  slot: number,
  payloadsEnd: number,
  count: number,
): (Extent & { copyAt: number })[] {
  const copyAt = slotExtent(slot).start + SECTOR_BYTES;
  const entriesStart = block.entriesStart(count);
  return [
    { start: roundDown(payloadsEnd, SECTOR_BYTES), end: payloadsEnd, copyAt },
    {
      start: entriesStart,
      end: roundUp(entriesStart, SECTOR_BYTES),
      copyAt: copyAt + SECTOR_BYTES,
    },
  ];
}

function tailCopies(header: Uint8Array, slot: number): Uint8Array {
  const { start, end } = slotExtent(slot);
  return header.subarray(start + SECTOR_BYTES, end);
}

/** The block must have its label, which the checkpoint repeats. */
export function writeCheckpoint(
  block: Block,
  checkpoint: Pick<Checkpoint, 'slot' | 'state' | 'round' | 'flushedRound' | 'summary'>,
): void {
  const { slot, summary } = checkpoint;
  const payloadsEnd = block.payloadsEnd(summary.count);
  const copies = tailCopies(block.bytes, slot).fill(0);
  for (const { start, end, copyAt } of tails(block, slot, payloadsEnd, summary.count)) {
    native.copy(block.bytes, copyAt, block.bytes, start, end - start);
  }
  const sector = Sector.copyOf(block.bytes, 0);
  CHECKPOINT.write(sector.view, {
    ...checkpoint,
    payloadsEnd,
    tailsChecksum: native.crc32c(copies),
  });
  SUMMARY.write(sector.view, summary, SUMMARY_AT);
  sector.store(CHECKPOINT_MAGIC, block.bytes, slotExtent(slot).start);
}

export function readCheckpoint(header: Uint8Array, slot: number): Checkpoint | undefined {
  const sector = Sector.copyOf(header, slotExtent(slot).start);
  if (!sector.is(CHECKPOINT_MAGIC)) return undefined;
  const fields = CHECKPOINT.read(sector.view);
  if (fields.tailsChecksum !== native.crc32c(tailCopies(header, slot))) return undefined;
  const summary = SUMMARY.read(sector.view, SUMMARY_AT);
  return { ...fields, slot, label: decodeLabel(sector), summary };
}

export function restoreTails(block: Block, { slot, payloadsEnd, summary }: Checkpoint): void {
  for (const { start, end, copyAt } of tails(block, slot, payloadsEnd, summary.count)) {
    native.copy(block.bytes, start, block.bytes, copyAt, end - start);
  }
}

export interface BlockHeader {
  label: Label;
  /** False when `label` had to be taken from a checkpoint. */
  hasLabel: boolean;
  /** The whole ones, oldest first. */
  checkpoints: Checkpoint[];
}

/** What the header says of the block's latest life. Sectors of earlier lives may lie beside it. */
export function readBlockHeader(header: Uint8Array): BlockHeader | undefined {
  const own = readLabel(header);
  const all = [readCheckpoint(header, 0), readCheckpoint(header, 1)].filter((c) => c !== undefined);
  const label = [own, ...all.map((checkpoint) => checkpoint.label)]
    .filter((candidate) => candidate !== undefined)
    .sort((a, b) => b.generation - a.generation)
    .at(0);
  if (!label) return undefined;
  const checkpoints = all
    .filter((checkpoint) => checkpoint.label.generation === label.generation)
    .sort((a, b) => a.round - b.round);
  return { label, hasLabel: own?.generation === label.generation, checkpoints };
}

/** The slot that the next checkpoint must take: the one that the newest is not in. */
export function nextSlot(header: BlockHeader | undefined): number {
  return 1 - (header?.checkpoints.at(-1)?.slot ?? 1);
}
