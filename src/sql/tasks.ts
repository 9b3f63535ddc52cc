/** The work of the archive's process: the archive's own jobs, and those that run a user's SQL. */
import { ARCHIVE_JOBS, change, type Context, definitionOf, summarize } from '../archive/perform.js';
import { invalid } from '../store/error.js';
import { expiredBefore } from '../table/retention.js';
import { deleteRows, parseDelete } from './deletes.js';
import type { Task, Tasks } from './messages.js';
import type { Planner } from './planner.js';
import { replaceRange, rollupRows } from './rollups.js';
import { parseCommand } from './text/commands.js';

export interface TaskContext extends Context {
  /** Each sees the tables as they are when it first meets them. */
  planner: (database: string) => Planner;
}

const TASKS: {
  [Name in keyof Tasks]: (args: Tasks[Name][0], context: TaskContext) => Promise<Tasks[Name][1]>;
} = {
  ...ARCHIVE_JOBS,

  async delete({ table, statement }, context) {
    const command = parseCommand(statement.text);
    if (command.kind !== 'delete') throw invalid('The statement is not a DELETE.');
    // Queries hide expired rows. They go first, so that none is left behind and none is counted.
    const before = expiredBefore(context.archive.view, definitionOf(context, table));
    if (before !== undefined) await ARCHIVE_JOBS.expire({ table, before, isExact: true }, context);
    const rows = await change(context, table, 'DELETE', async (draft) => {
      const planner = context.planner(statement.database);
      const { trees } = await parseDelete(planner, command);
      return deleteRows(draft, planner, trees, statement.parameters);
    });
    return { rows, summary: await summarize(context, table) };
  },

  async rollup(job, context) {
    const { table, database, from, to } = job;
    const batches = await rollupRows(context.planner(database), definitionOf(context, table), job);
    const rows = await change(context, table, 'WRITE', (draft) =>
      replaceRange(draft, { from, to }, batches),
    );
    return { rows, summary: await summarize(context, table) };
  },
};

export function performTask(
  { name, args }: Task,
  context: TaskContext,
): Promise<Tasks[keyof Tasks][1]> {
  return TASKS[name](args as never, context);
}
