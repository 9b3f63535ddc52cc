/** What a store says of its streams and of itself. */
import { frameStreams } from '../catalog/namespace.js';
import type { StreamRow } from '../catalog/schema.js';
import type { BlockIndex } from '../live/block-index.js';
import { type Control, Count } from '../live/control.js';
import type { StreamName } from '../names.js';
import type { Health, StoreStats, StreamInfo } from '../types.js';
import { step } from './search.js';
import type { StoreView } from './store-view.js';

/** `index` is newer than `row`, so a block is in at least one of them. */
function describe(index: BlockIndex, row: StreamRow): StreamInfo {
  const { refs } = index.stream(row.id);
  const { database, name } = row;
  let [frames, bytes, nextSeq] = [0, 0, row.nextSeq];
  let firstSeq: number | undefined;
  let minTime: bigint | null = null;
  let maxTime: bigint | null = null;
  for (const ref of refs) {
    const { tally } = ref;
    nextSeq = Math.max(nextSeq, ref.firstSeq + tally.count);
    if (tally.frames === 0) continue;
    firstSeq ??=
      ref.firstSeq + (tally.frames === tally.count ? 0 : (step(ref, 0, true)?.index ?? 0));
    frames += tally.frames;
    bytes += tally.bytes;
    if (minTime === null || tally.minTime < minTime) minTime = tally.minTime;
    if (maxTime === null || tally.maxTime > maxTime) maxTime = tally.maxTime;
  }
  const blocks = refs.length;
  return {
    database,
    name,
    frames,
    bytes,
    blocks,
    firstSeq: firstSeq ?? nextSeq,
    nextSeq,
    minTime,
    maxTime,
  };
}

export function describeStreams(view: StoreView, database?: string): StreamInfo[] {
  view.refresh();
  const rows = view.query((catalog) => frameStreams(catalog, database));
  const index = view.refresh();
  return rows.map((row) => describe(index, row));
}

export function describeOneStream(view: StoreView, stream: StreamName): StreamInfo {
  view.refresh();
  const row = view.row(stream);
  return describe(view.refresh(), row);
}

export function healthOf(control: Control): Health {
  const error = control.failure() ?? control.stall();
  return error ? { ok: false, error: error.message } : { ok: true };
}

export function describeStore(view: StoreView): StoreStats {
  const streams = describeStreams(view);
  const { live, ring, usedBlocks } = view.refresh();
  return {
    health: healthOf(live.control),
    size: live.blockCount * ring.blockSize,
    blockSize: ring.blockSize,
    blocks: live.blockCount,
    usedBlocks,
    recycledBlocks: live.control.counts[Count.RECYCLED],
    flushes: live.control.counts[Count.FLUSHES],
    streams,
  };
}
