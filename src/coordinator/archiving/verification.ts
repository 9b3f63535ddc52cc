/** Checks a table's archive, and words what it finds as `verify` does. */
import type { Location } from '../../store/archive-location.js';
import { FlightrecError } from '../../store/error.js';
import { describeStream } from '../../store/names.js';
import type { StoreView } from '../../store/read/store-view.js';
import type { Damage } from '../../store/types.js';
import { findTable } from '../../table/catalog.js';
import { releasedSeq } from '../../table/ring-scan.js';
import type { TableDefinition } from '../../table/types.js';
import type { ArchiveLink } from '../archive-link.js';
import { idOf, mayHold } from './bench.js';

async function findProblems(link: ArchiveLink, table: TableDefinition): Promise<string[]> {
  try {
    return (await link.run('verify', { table: idOf(table) })).problems;
  } catch (error) {
    // An archive that cannot be reached is not known to be damaged, so that is the call's error.
    const code = error instanceof FlightrecError ? error.code : undefined;
    if (code !== 'DATA_LOSS' && code !== 'FAILED_PRECONDITION') throw error;
    return [(error as Error).message];
  }
}

export async function verifyTable(
  view: StoreView,
  link: ArchiveLink,
  location: Location,
  table: TableDefinition,
): Promise<Damage[]> {
  if (!mayHold(location, table) && releasedSeq(view, table) === 0) return [];
  try {
    const first = new Set(await findProblems(link, table));
    // Another process may have replaced a file just then, so damage must show twice.
    const problems = first.size > 0 ? await findProblems(link, table) : [];
    return problems
      .filter((problem) => first.has(problem))
      .map((problem) => ({
        part: 'archive',
        database: table.database,
        table: table.name,
        message: `The archive of the table ${describeStream(table)} is damaged. ${problem}`,
      }));
  } catch (error) {
    if (findTable(view, table)?.id !== table.id) return [];
    throw error;
  }
}
