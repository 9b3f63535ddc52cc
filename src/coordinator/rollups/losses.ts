/** How far back the sources of a query still have all their rows. */
import type { StreamName } from '../../store/names.js';
import { describeOneStream } from '../../store/read/listings.js';
import type { StoreView } from '../../store/read/store-view.js';
import { now } from '../../store/time.js';
import { findTable } from '../../table/catalog.js';
import { expiredBefore } from '../../table/retention.js';
import type { TableDefinition } from '../../table/types.js';
import { greatest, least, type Losses } from './schedule.js';

/** Rows go on expiring while a query runs, so the oldest part of a table is taken for lost already. */
const MARGIN_SHARE = 20n;

interface Loss {
  before: bigint;
  soonBefore: bigint;
}

function lossOfTable(view: StoreView, table: TableDefinition): Loss | undefined {
  const before = expiredBefore(view, table);
  if (before === undefined) return undefined;
  return { before, soonBefore: before + (now() - before) / MARGIN_SHARE };
}

function lossOfStream(view: StoreView, stream: StreamName): Loss | undefined {
  const { firstSeq, minTime } = describeOneStream(view, stream);
  if (firstSeq === 0) return undefined;
  const before = minTime ?? now();
  return { before, soonBefore: before };
}

export function lossesOf(view: StoreView, reads: StreamName[]): Losses {
  const sources = reads.flatMap((name) => {
    const table = findTable(view, name);
    // A look-up table is in every window alike.
    if (table?.time === null) return [];
    return [table ? lossOfTable(view, table) : lossOfStream(view, name)];
  });
  const losses = sources.filter((loss) => loss !== undefined);
  if (losses.length === 0) return { someBefore: undefined, allBefore: undefined };
  return {
    someBefore: greatest(...losses.map(({ soonBefore }) => soonBefore)),
    allBefore:
      losses.length === sources.length ? least(...losses.map(({ before }) => before)) : undefined,
  };
}
