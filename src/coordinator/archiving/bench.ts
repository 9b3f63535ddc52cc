/** What the parts of the archiver share. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { ArchiveSummary, TableId } from '../../archive/jobs.js';
import { tablePrefix } from '../../archive/paths.js';
import { isS3, type Location } from '../../store/archive-location.js';
import type { Background } from '../../store/background/messages.js';
import type { StreamName } from '../../store/names.js';
import type { StoreView } from '../../store/read/store-view.js';
import { releasedSeq } from '../../table/ring-scan.js';
import type { TableDefinition } from '../../table/types.js';
import type { ArchiveLink } from '../archive-link.js';
import type { Tables } from '../tables.js';
import type { Chores } from './chores.js';
import type { ArchivePlan } from './plan.js';
import type { Summaries } from './summaries.js';
import type { Troubles } from './troubles.js';
import type { Slots, Turns } from './turns.js';

/** A command that opens the store for a moment is gone before any chore of the start begins. */
export const START_DELAY_MS = 1000;

/** What it takes to look at the archive. */
export interface Desk {
  plan: ArchivePlan;
  view: StoreView;
  link: ArchiveLink;
  summaries: Summaries;
  /** Every job runs in its table's turn. Work in a turn never waits for an `OpenTable`'s. */
  turns: Turns;
  /** In the table's turn, after each job. */
  changed: (table: TableDefinition, summary: ArchiveSummary) => Promise<void>;
}

/** What it takes to act on it. */
export interface Bench extends Desk {
  background: Background;
  tables: Tables;
  troubles: Troubles;
  chores: Chores;
  /** Work that can wait takes one of these before its turn, which leaves turns for rows that cannot. */
  leisure: Slots;
  /** Resolves when the queries that are running now have ended. */
  earlierQueries: () => Promise<void>;
  warn: (message: string) => void;
}

export function idOf({ database, name, id }: TableId): TableId {
  return { database, name, id };
}

/** False if it is certain, without a job, that the archive has nothing of this table, or at all. */
export function mayHold(location: Location, table?: StreamName): boolean {
  return isS3(location) || existsSync(join(location.url, table ? tablePrefix(table) : ''));
}

/** Also true if the archive has lost the table, so that a job gets to say so. */
export function wasArchived({ plan, view }: Desk, table: TableDefinition): boolean {
  return mayHold(plan.location, table) || releasedSeq(view, table) > 0;
}

/** In the table's turn: makes sure that its summary is that of its archive now. */
export async function survey(desk: Desk, table: TableDefinition): Promise<void> {
  if (!wasArchived(desk, table)) return;
  const { summary } = await desk.link.run('survey', { table: idOf(table) });
  if (desk.summaries.isNews(table.id, summary)) await desk.changed(table, summary);
}
