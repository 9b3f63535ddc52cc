/** Checks the tables' archives, and adds what it finds to the report on the ring. */
import { FlightrecError } from '../../store/error.js';
import { describeStream } from '../../store/names.js';
import type { Damage, Report } from '../../store/types.js';
import { findTable, listTables } from '../../table/catalog.js';
import type { TableDefinition } from '../../table/types.js';
import { type Desk, idOf, survey, wasArchived } from './bench.js';
import { mapAll } from './turns.js';

async function findProblems({ link }: Desk, table: TableDefinition): Promise<string[]> {
  try {
    return (await link.run('verify', { table: idOf(table) })).problems;
  } catch (error) {
    // An archive that cannot be reached is not known to be damaged, so that is the call's error.
    const code = error instanceof FlightrecError ? error.code : undefined;
    if (code !== 'DATA_LOSS' && code !== 'FAILED_PRECONDITION') throw error;
    return [(error as Error).message];
  }
}

async function verifyTable(desk: Desk, table: TableDefinition): Promise<Damage[]> {
  const first = new Set(await findProblems(desk, table));
  // Another process may have replaced a file just then, so damage must show twice.
  const problems = first.size > 0 ? await findProblems(desk, table) : [];
  const intro = `The archive of the table ${describeStream(table)} is damaged.`;
  const place = { part: 'archive', database: table.database, table: table.name } as const;
  return problems
    .filter((problem) => first.has(problem))
    .map((problem) => ({ ...place, message: `${intro} ${problem}` }));
}

/** A catalog that was rebuilt cannot tell blocks that were released from blocks that were lost. */
async function findArchived(desk: Desk, table: TableDefinition, ring: Report): Promise<Damage[]> {
  const missing = ring.damage.filter(
    ({ part, block, database, table: name }) =>
      part === 'frames' &&
      block === undefined &&
      database === table.database &&
      name === table.name,
  );
  if (missing.length > 0) await survey(desk, table);
  const archivedSeq = desk.summaries.seen(table.id)?.archivedSeq ?? 0;
  return missing.filter(({ toSeq = Infinity }) => toSeq <= archivedSeq);
}

export async function verifyArchive(desk: Desk, ring: Report): Promise<Report> {
  let tables;
  try {
    tables = listTables(desk.view).filter((table) => wasArchived(desk, table));
  } catch (error) {
    if (ring.damage.some(({ part }) => part === 'catalog')) return ring;
    throw error;
  }
  const excused = new Set<Damage>();
  const check = async (table: TableDefinition): Promise<Damage[]> => {
    try {
      const damage = await verifyTable(desk, table);
      if (damage.length > 0) return damage;
      for (const each of await findArchived(desk, table, ring)) excused.add(each);
    } catch (error) {
      if (findTable(desk.view, table)?.id === table.id) throw error;
    }
    return [];
  };
  const found = await mapAll(tables, (table) => desk.turns.run(table, () => check(table)));
  return {
    ...ring,
    damage: [...ring.damage.filter((each) => !excused.has(each)), ...found.flat()],
  };
}
