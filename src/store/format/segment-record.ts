/**
 * A segment's id and metadata, stored before its first payload in each block. Every frame of the
 * segment depends on it, so it is stored twice, mirrored around the anchor that entries point to:
 *
 *     metadata | head ‖ head | metadata
 */
import { invalid } from '../error.js';
import { native } from '../native.js';
import type { Metadata } from '../types.js';
import { formatSize, MiB } from '../units.js';
import { type Block, checksumAt } from './block.js';
import { BLOCK_HEADER_BYTES, ENTRY_BYTES } from './layout.js';
import { Struct, viewOf } from './struct.js';

const HEAD_BYTES = 16;
const HEAD = new Struct<{ checksum: number; length: number; id: number }>({
  checksum: [0, 'u32'],
  length: [4, 'u32'],
  id: [8, 'u64'],
});

export interface Segment {
  /** The `seq` of the segment's first frame. */
  id: number;
  /** UTF-8 JSON of an object, or empty if that was lost to damage. */
  json: Buffer;
}

export function maxMetadataBytes(blockSize: number): number {
  return Math.min(blockSize / 8, MiB / 2);
}

/** The largest frame that fits in a block beside this metadata, which must itself be small. */
export function maxFrameBytes(blockSize: number, metadataJson: string): number {
  const jsonBytes = Buffer.byteLength(metadataJson);
  const limit = maxMetadataBytes(blockSize);
  if (jsonBytes > limit) {
    throw invalid(
      `metadata takes ${jsonBytes} bytes as JSON. The limit is an eighth of blockSize and at ` +
        `most 512KiB, here ${formatSize(limit)}.`,
    );
  }
  return blockSize - BLOCK_HEADER_BYTES - segmentRecordBytes(jsonBytes) - ENTRY_BYTES;
}

export function decodeMetadata({ json }: Segment): Metadata {
  return json.length === 0
    ? { 'flightrec:damaged': true }
    : (JSON.parse(json.toString()) as Metadata);
}

export function segmentRecordBytes(jsonBytes: number): number {
  return 2 * (HEAD_BYTES + jsonBytes);
}

/** Writes the record at `offset`, and returns its anchor. */
export function writeSegmentRecord(
  block: Block,
  generation: number,
  offset: number,
  { id, json }: Segment,
): number {
  const anchor = offset + json.length + HEAD_BYTES;
  const head = Buffer.alloc(HEAD_BYTES);
  HEAD.write(viewOf(head), { checksum: 0, length: json.length, id });
  head.writeUInt32LE(checksum(generation, anchor, head, json));
  const record = Buffer.concat([json, head, head, json]);
  native.copy(block.bytes, offset, record, 0, record.length);
  return anchor;
}

/**
 * Mends the record at `anchor` from its good copy. With none it is given the `id`, and no metadata:
 * only the two heads are written then, since the old record's length is unknown.
 */
export function mendSegmentRecord(
  block: Block,
  generation: number,
  anchor: number,
  id: number,
): void {
  const segment = readSegmentRecord(block, generation, anchor) ?? { id, json: Buffer.alloc(0) };
  writeSegmentRecord(block, generation, anchor - HEAD_BYTES - segment.json.length, segment);
}

function checksum(generation: number, anchor: number, head: Buffer, json: Buffer): number {
  return native.crc32c(json, checksumAt(generation, anchor, head.subarray(4)));
}

function copyOut(block: Block, start: number, length: number): Buffer | undefined {
  if (start < BLOCK_HEADER_BYTES || start + length > block.size) return undefined;
  return Buffer.from(block.bytes.subarray(start, start + length));
}

function readCopy(
  block: Block,
  generation: number,
  anchor: number,
  before: boolean,
): Segment | undefined {
  const head = copyOut(block, before ? anchor - HEAD_BYTES : anchor, HEAD_BYTES);
  if (!head) return undefined;
  const { length, id, checksum: expected } = HEAD.read(viewOf(head));
  const json = copyOut(block, before ? anchor - HEAD_BYTES - length : anchor + HEAD_BYTES, length);
  return json && checksum(generation, anchor, head, json) === expected ? { id, json } : undefined;
}

export function readSegmentRecord(
  block: Block,
  generation: number,
  anchor: number,
): Segment | undefined {
  return readCopy(block, generation, anchor, false) ?? readCopy(block, generation, anchor, true);
}

export function hasBothCopies(block: Block, generation: number, anchor: number): boolean {
  return [false, true].every((before) => readCopy(block, generation, anchor, before));
}
