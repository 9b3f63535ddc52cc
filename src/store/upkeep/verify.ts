import { toFlightrecError } from '../error.js';
import { readHeaderCopies } from '../format/file-header.js';
import { BlockIndex } from '../live/block-index.js';
import type { BlockRef } from '../live/block-ref.js';
import { describeSeqs } from '../read/gaps.js';
import { openReadOnly, type ReadOnly } from '../recovery/open-read-only.js';
import type { Damage, ProgressOption, Report } from '../types.js';
import { type BlockCheck, checkBlock, isSound } from './block-check.js';
import { findTableLosses, type Owner, ownersIn } from './table-check.js';

/** How long a running writer gets to finish rewriting a header that looked damaged. */
const SETTLE_MS = 50;

export function describeDamage(ref: BlockRef, owner: Owner, check: BlockCheck): Damage[] {
  const where = { block: ref.number, ...owner.fields };
  const place = `Block ${ref.number} of ${owner.text}`;
  const damage: Damage[] = [];
  if (!check.hasSoundHeader) {
    damage.push({ part: 'block', ...where, message: `${place} has a damaged header.` });
  }
  if (check.weakSegments.length > 0) {
    damage.push({ part: 'block', ...where, message: `${place} has damaged segment metadata.` });
  }
  const runs: { fromSeq: number; toSeq: number }[] = [];
  for (const index of check.damaged) {
    const run = runs.at(-1);
    if (run?.toSeq === ref.firstSeq + index) run.toSeq++;
    else runs.push({ fromSeq: ref.firstSeq + index, toSeq: ref.firstSeq + index + 1 });
  }
  for (const run of runs) {
    damage.push({
      part: 'frames',
      ...where,
      ...run,
      message: `${place} is damaged at ${describeSeqs(run)}.`,
    });
  }
  return damage;
}

function checkRing({ ring, damage }: ReadOnly): Damage[] {
  const found = [...damage];
  const { path } = ring.handle;
  if (readHeaderCopies(ring.head.bytes, path).includes(undefined)) {
    found.push({ part: 'ring', message: `One of the two headers of ${path} is damaged.` });
  }
  return found;
}

function checkCatalog({ catalog }: ReadOnly): Damage[] {
  try {
    catalog.check();
    for (const table of [catalog.store, catalog.streams, catalog.sealedBlocks, catalog.openBlocks])
      table.select();
    return [];
  } catch (error) {
    return [{ part: 'catalog', message: `The catalog is damaged (${(error as Error).message}).` }];
  }
}

/** What a live writer was changing at that moment is no damage, so damage must show twice. */
function checkSettled(index: BlockIndex, ref: BlockRef, isShared: boolean): BlockCheck | undefined {
  for (let isSecond = !isShared; ref.isAlive();) {
    const { revision } = ref;
    index.refresh();
    const check = checkBlock(ref);
    if (check && (isSound(check) || (isSecond && revision === ref.revision))) return check;
    isSecond = check !== undefined;
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, SETTLE_MS);
  }
  return undefined;
}

function verifyAttached(store: ReadOnly, { onProgress }: ProgressOption): Report {
  const index = new BlockIndex(store.ring, store.live);
  index.refresh();
  const catalogDamage = checkCatalog(store);
  const report: Report = { blocks: 0, frames: 0, damage: [...checkRing(store), ...catalogDamage] };
  const names = new Map(store.catalog.streams.salvage().map((row) => [row.id, row]));
  const ownerOf = ownersIn(store.catalog);
  const refs = [...index.streams.values()].flatMap((stream) => stream.refs);
  for (const [done, ref] of refs.entries()) {
    const check = checkSettled(index, ref, store.hasWriter);
    if (check) {
      const stream = names.get(ref.streamId) ?? { database: '?', name: '?' };
      report.blocks++;
      report.frames += check.frames;
      report.damage.push(...describeDamage(ref, ownerOf(stream), check));
    }
    onProgress?.(done + 1, refs.length);
  }
  if (catalogDamage.length > 0) return report;
  report.damage.push(...findTableLosses(store.catalog, index).map(({ damage }) => damage));
  return report;
}

/** Reads every stored byte against its checksum. It changes nothing, and can run beside a writer. */
export function verify(directory: string, options: ProgressOption): Report {
  for (;;) {
    let store;
    try {
      store = openReadOnly(directory);
    } catch (cause) {
      const error = toFlightrecError(cause, `Cannot open the store in ${directory}`);
      if (error.code !== 'DATA_LOSS') throw error;
      return { blocks: 0, frames: 0, damage: [{ part: 'ring', message: error.message }] };
    }
    try {
      const report = verifyAttached(store, options);
      // A writer that started meanwhile has recycled blocks without this view knowing.
      if (!store.isSuperseded()) return report;
    } finally {
      store.release();
    }
  }
}
