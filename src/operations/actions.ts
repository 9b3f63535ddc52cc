/** Administration, for every door. Each action takes one JSON object and returns one. */
import { join } from 'node:path';
import type { RollupOptions } from '../coordinator/rollups/types.js';
import { invalid, show } from '../store/error.js';
import { checkBoolean } from '../store/options.js';
import { parsePolicyChange } from '../store/requests.js';
import type { HoldOptions, PolicyScope, Size } from '../store/types.js';
import { checkByWireName, checkRequest, type JsonObject, required, withoutNulls } from './json.js';
import type { Services } from './services.js';

/** The values are as the client sent them. The coordinator checks each one. */
type Body = JsonObject & { stream: string; database?: string };

export interface Action {
  does: string;
  required?: string[];
  optional?: string[];
  /** Whether null reaches the coordinator. Otherwise it is the same as leaving the key out. */
  keepsNulls?: boolean;
  run(body: Body, services: Services): Promise<object>;
}

/** One plain file name on every system, so that a request can never lead out of the directory. */
function checkBackupName(name: unknown): string {
  if (typeof name === 'string' && /^[A-Za-z0-9]([\w.-]{0,62}[A-Za-z0-9])?$/.test(name)) return name;
  throw invalid(
    "A backup's name is 1 to 64 of A-Z a-z 0-9 _ - . with a letter or digit at each end, " +
      `not ${show(name)}.`,
  );
}

export const ACTIONS = {
  segments: {
    does: 'Lists the recorded spans of a stream, with their metadata and gaps',
    required: ['stream'],
    optional: ['database', 'from', 'to'],
    run: async ({ stream, ...range }, { coordinator }) => ({
      segments: await coordinator.segments(stream, range),
    }),
  },
  delete: {
    does: 'Deletes a time range of a stream or a table, or counts what that would delete',
    required: ['stream'],
    optional: ['database', 'from', 'to', 'dry_run'],
    // A value that is null by mistake must neither widen the range nor make a dry run real.
    keepsNulls: true,
    run: async ({ stream, dryRun, ...range }, { coordinator }) =>
      checkBoolean(dryRun, 'dry_run')
        ? { wouldDelete: await coordinator.previewDelete(stream, range) }
        : { deleted: await coordinator.delete(stream, range) },
  },
  hold: {
    does: 'Keeps a time range from being recycled',
    required: ['stream', 'from', 'to'],
    optional: ['database', 'expires'],
    run: ({ stream, expires, ...range }, { coordinator }) => {
      // In JSON an integer is a time, whereas the library takes a number for a duration.
      const time = Number.isSafeInteger(expires) ? BigInt(expires as number) : expires;
      return coordinator.hold(stream, { ...range, expires: time } as HoldOptions);
    },
  },
  holds: {
    does: 'Lists holds',
    optional: ['database', 'stream'],
    run: async (scope, { coordinator }) => ({ holds: await coordinator.holds(scope) }),
  },
  release: {
    does: 'Ends a hold',
    required: ['id'],
    run: async ({ id }, { coordinator }) => {
      await coordinator.release(id as string);
      return {};
    },
  },
  policy: {
    does:
      'Reads or sets the retention of a stream, a table, a database or the store, or counts the ' +
      'rows that a change would expire',
    optional: ['database', 'stream', 'min_bytes', 'max_bytes', 'max_age', 'dry_run'],
    // Null clears a limit.
    keepsNulls: true,
    run: async ({ database, stream, dryRun, ...limits }, { coordinator }) => {
      checkByWireName(() => parsePolicyChange(limits));
      const scope = { database, stream } as PolicyScope;
      return checkBoolean(dryRun, 'dry_run')
        ? { wouldExpire: await coordinator.previewPolicy(scope, limits) }
        : coordinator.policy(scope, limits);
    },
  },
  archive: {
    does: "Moves tables' rows from the ring to the archive, and returns when they are there",
    optional: ['database', 'table'],
    run: (scope, { coordinator }) => coordinator.archive(scope),
  },
  compact: {
    does: "Merges the archive's small files, and returns when that is done",
    optional: ['database', 'table'],
    run: (scope, { coordinator }) => coordinator.compact(scope),
  },
  save_rollup: {
    does: 'Adds or changes a rollup, which fills a table from a query, window by window',
    required: ['name', 'query', 'target', 'every'],
    optional: ['database', 'lag', 'start', 'adopt'],
    run: ({ name, ...options }, { coordinator }) =>
      coordinator.saveRollup(name as string, options as unknown as RollupOptions),
  },
  rollups: {
    does: 'Lists rollups, and how far each has come',
    optional: ['database'],
    run: async (scope, { coordinator }) => ({ rollups: await coordinator.rollups(scope) }),
  },
  run_rollup: {
    does: 'Runs a rollup now, and returns when its rows are durable',
    required: ['name'],
    optional: ['database', 'from', 'to'],
    run: ({ name, ...range }, { coordinator }) => coordinator.runRollup(name as string, range),
  },
  rollup_history: {
    does: "Lists a rollup's last runs",
    required: ['name'],
    optional: ['database'],
    run: async ({ name, ...scope }, { coordinator }) => ({
      runs: await coordinator.rollupHistory(name as string, scope),
    }),
  },
  remove_rollup: {
    does: 'Removes a rollup, and keeps its target',
    required: ['name'],
    optional: ['database'],
    run: async ({ name, ...scope }, { coordinator }) => {
      await coordinator.removeRollup(name as string, scope);
      return {};
    },
  },
  stats: {
    does: 'Reports health, space, rates, shards, the archive and how far back each stream and table reaches',
    run: (_, { coordinator }) => coordinator.stats(),
  },
  resize: {
    does: 'Grows the ring',
    required: ['size'],
    run: async ({ size }, { coordinator }) => ({ size: await coordinator.resize(size as Size) }),
  },
  verify: {
    does: 'Checks every stored frame and archived file, and reports damage',
    run: (_, { coordinator }) => coordinator.verify(),
  },
  backup: {
    does: "Copies the store into the server's backup directory",
    required: ['name'],
    run: ({ name }, { coordinator, backupDirectory }) =>
      coordinator.backup(join(backupDirectory, checkBackupName(name))),
  },
} satisfies Record<string, Action>;

export type ActionName = keyof typeof ACTIONS;

export function isActionName(name: string): name is ActionName {
  return Object.hasOwn(ACTIONS, name);
}

/** `request` has its keys as on the wire. `database` stands in if it names none. */
export function runAction(
  name: ActionName,
  request: JsonObject,
  database: string | undefined,
  services: Services,
): Promise<object> {
  const action: Action = ACTIONS[name];
  const what = `The body of ${name}`;
  const keys = [...(action.required ?? []), ...(action.optional ?? [])];
  const sent = checkRequest(request, what, keys);
  const body = action.keepsNulls ? sent : withoutNulls(sent);
  for (const key of action.required ?? []) required(body, key, what);
  if (keys.includes('database') && !('database' in body)) body.database = database;
  return action.run(body as Body, services);
}
