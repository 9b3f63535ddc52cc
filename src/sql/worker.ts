/** What the SQL process does with a job. */
import { Archive } from '../archive/archive.js';
import { hasMoved } from '../archive/archived-table.js';
import { MissingObject } from '../archive/objects/object-store.js';
import { openObjects } from '../archive/objects/open.js';
import { sameFields } from '../arrow/type-names.js';
import type { Column, EncodedBatch } from '../arrow/types.js';
import { Database } from '../duckdb/database.js';
import type { Session } from '../duckdb/session.js';
import { Engine } from '../store/engine.js';
import { FlightrecError, invalid, toFlightrecError } from '../store/error.js';
import { describe, run } from './execute.js';
import { listKeywords } from './keywords.js';
import type { Heads, Job, Outcome, ProcessData } from './messages.js';
import { pack } from './packing.js';
import { Planner } from './planner.js';
import { Resolver } from './sources/resolver.js';
import { performTask } from './tasks.js';
import { MACROS } from './tree/dialect.js';
import { Sandbox } from './tree/sandbox.js';
import type { Statement } from './types.js';

/** How often a job starts again because its rows moved while it read them. */
const MAX_RESTARTS = 8;

/** Where a job's answer goes. */
export interface Outlet {
  signal: AbortSignal;
  head(head: Heads[keyof Heads]): void;
  /** Resolves when the coordinator has room for it. */
  batch(batch: EncodedBatch): Promise<void>;
}

/** What the coordinator has been given, by any attempt. */
interface Given {
  outcome?: Outcome;
  hasRows?: boolean;
}

/** A column comes out of a message at any address, and its values are read as wide numbers. */
function aligned(column: Column): Column {
  return {
    ...column,
    values: new Uint8Array(column.values),
    children: column.children?.map(aligned),
  };
}

function align({ parameters }: Statement): void {
  if (parameters) parameters.columns = parameters.columns.map(aligned);
}

export function failureOf(thrown: unknown): FlightrecError {
  if (thrown instanceof MissingObject) {
    return new FlightrecError(
      'DATA_LOSS',
      `${thrown.message}. \`flightrec verify\` lists all damage.`,
    );
  }
  const isTooDeep = thrown instanceof RangeError && thrown.message.includes('call stack');
  return isTooDeep ? invalid('The query is nested too deeply.') : toFlightrecError(thrown);
}

export class Worker {
  private constructor(
    private readonly data: ProcessData,
    private readonly database: Database,
    private readonly sandbox: Sandbox,
    private readonly archive: Archive,
  ) {}

  static async open(data: ProcessData, memoryLimit: number): Promise<Worker> {
    const objects = await openObjects(data.archive);
    const database = await Database.open({
      ...{ memoryLimit, directories: objects.directories, macros: MACROS },
      // A query that spilled could fill the disk that the catalog needs. Archiving has a known size.
      spillDirectory: data.isArchiver && !data.isReader ? objects.scratchPath() : undefined,
    });
    const sandbox = await database.use((session) => Sandbox.load(session));
    // The coordinator has told of any damage already.
    const { view } = new Engine(data.directory, { readOnly: true, onWarning: () => undefined });
    return new Worker(
      data,
      database,
      sandbox,
      new Archive(view, objects, database, data.archive, data.isReader),
    );
  }

  async perform(job: Job, outlet: Outlet): Promise<void> {
    if ('statement' in job) align(job.statement);
    else if (job.kind === 'task' && job.task.name === 'delete') align(job.task.args.statement);
    const given: Given = {};
    for (let restarts = 0; ; restarts++) {
      try {
        await this.database.use(
          (session) => this.#attempt(job, session, outlet, given),
          outlet.signal,
        );
        return;
      } catch (error) {
        if (!hasMoved(error) || given.hasRows || restarts === MAX_RESTARTS) throw error;
      }
    }
  }

  /** Rejects if DuckDB has given itself up, as it may after an internal error. */
  async checkHealth(): Promise<void> {
    await this.database.use((session) => session.rows('SELECT 1'));
  }

  #planner(session: Session, database: string, isSynced: boolean): Planner {
    const { archive, data } = this;
    const mayBeStale = !data.isReader && !data.isArchiver;
    const tiers = { view: archive.view, archive, mayBeStale, isSynced: isSynced || !data.isShared };
    return new Planner(session, new Resolver(tiers, database), this.sandbox);
  }

  async #attempt(job: Job, session: Session, outlet: Outlet, given: Given): Promise<void> {
    if (job.kind === 'keywords') outlet.head(await listKeywords(session, this.sandbox));
    else if (job.kind === 'task') {
      const planner = (database: string): Planner => this.#planner(session, database, true);
      outlet.head(await performTask(job.task, { archive: this.archive, session, planner }));
    } else {
      const isSynced = job.isSynced === true || given.outcome !== undefined;
      const planner = this.#planner(session, job.statement.database, isSynced);
      if (job.kind === 'describe') outlet.head(await describe(planner, job.statement));
      else await answer(planner, job.statement, outlet, given);
    }
  }
}

async function answer(
  planner: Planner,
  statement: Statement,
  outlet: Outlet,
  given: Given,
): Promise<void> {
  const outcome = await run(planner, statement);
  const { fields, change } = outcome;
  if (!given.outcome) outlet.head((given.outcome = { fields, change }));
  else if (!sameFields(fields, given.outcome.fields)) {
    throw new FlightrecError(
      'UNAVAILABLE',
      'A table got new columns during the query. Run it again.',
    );
  }
  for await (const batch of pack(outcome.batches())) {
    given.hasRows = true;
    await outlet.batch(batch);
  }
}
