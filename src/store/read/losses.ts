import type { Catalog } from '../catalog/catalog.js';
import type { BlockRef } from '../live/block-ref.js';

/** `fromSeq <= seq < toSeq`. */
export interface Seqs {
  fromSeq: number;
  toSeq: number;
}

/**
 * The frames among `seqs` that are in none of a table's blocks, and in no recorded gap. A table is
 * never recycled, so unless they were released they were lost, and no repair has yet accepted that.
 */
export function unrecordedLosses(
  catalog: Catalog,
  streamId: number,
  refs: readonly BlockRef[],
  seqs: Seqs,
): Seqs[] {
  const stored = refs.map(({ firstSeq, endSeq }) => ({ fromSeq: firstSeq, toSeq: endSeq }));
  if (missingFrom(stored, seqs).length === 0) return [];
  const known = [...stored, ...catalog.gaps.select('stream_id = ?', streamId)];
  known.sort((a, b) => a.fromSeq - b.fromSeq);
  return missingFrom(known, seqs);
}

function missingFrom(sorted: Seqs[], { fromSeq: next, toSeq: end }: Seqs): Seqs[] {
  const missing: Seqs[] = [];
  for (const { fromSeq, toSeq } of [...sorted, { fromSeq: end, toSeq: end }]) {
    if (next < Math.min(fromSeq, end))
      missing.push({ fromSeq: next, toSeq: Math.min(fromSeq, end) });
    next = Math.max(next, toSeq);
  }
  return missing;
}
