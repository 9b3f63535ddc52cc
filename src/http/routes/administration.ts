/** The actions that Flight has too. A route takes its action's keys, so the two doors cannot differ. */
import { z } from 'zod';
import { type Action, type ActionName, ACTIONS, runAction } from '../../operations/actions.js';
import { encodeJson, type JsonObject } from '../../operations/json.js';
import { DATABASE_KEYS, databaseOf, flag, time } from '../parameters.js';
import { JSON_TYPE, jsonReply, route, type Route } from '../route.js';
import * as shapes from '../shapes.js';

const text = z.string();
const amount = z.union([z.string(), z.number(), z.bigint()], 'text or a number');
const instant = amount.describe('RFC 3339, or nanoseconds since 1970');

/** Each key of an action, as a JSON body has it. */
const IN_JSON: Record<string, z.ZodType> = {
  id: text,
  database: text,
  stream: text.describe('A stream or a table'),
  table: text,
  name: text,
  from: instant,
  to: instant,
  expires: amount.describe('A time, or a duration from now such as 7d'),
  min_bytes: amount.describe('A size such as 4GiB that recycling leaves. null clears it'),
  max_bytes: amount.describe('A size, or never. null clears it'),
  max_age: amount.describe('A duration such as 30d, or never. null clears it'),
  dry_run: z.boolean().describe('true counts what would be lost, and changes nothing'),
  query: text.describe('SQL for one window, $from <= time < $to'),
  target: text.describe('The table that it fills'),
  every: amount.describe("A window's length, such as 1m"),
  lag: amount.describe('How long late rows are taken in. 1m by default'),
  start: instant,
  adopt: z.boolean().describe('true takes a target that already holds rows'),
};

/** Those that a query string has in another form. */
const IN_QUERY: Partial<Record<string, z.ZodType>> = {
  from: time,
  to: time,
  dry_run: flag.describe('true counts what would be lost, and changes nothing'),
};

interface Options {
  /** Of the answer. Without it the answer is 204. */
  result?: z.ZodType;
  status?: number;
  /** Narrows the action to these keys, and says what is left of it. */
  only?: { keys: string[]; does: string };
}

/** Keys that the URL does not hold come in the body of a POST or PUT, and otherwise in the query. */
function actionRoute(
  method: Route['method'],
  url: string,
  name: ActionName,
  { result, status = result ? 200 : 204, only }: Options = {},
): Route {
  const { does, required = [], optional = [] }: Action = ACTIONS[name];
  const keys = only?.keys ?? [...required, ...optional];
  const inPath = keys.filter((key) => url.includes(`{${key}}`));
  const others = keys.filter((key) => !inPath.includes(key));
  const hasBody = method === 'POST' || method === 'PUT';

  const jsonField = (key: string): [string, z.ZodType] => [
    key,
    required.includes(key) ? IN_JSON[key] : IN_JSON[key].nullish(),
  ];
  const queryField = (key: string): [string, z.ZodType] => {
    const schema = IN_QUERY[key] ?? IN_JSON[key];
    return [key, required.includes(key) ? schema : schema.optional()];
  };
  const queryFields = hasBody ? {} : Object.fromEntries(others.map(queryField));

  return route<JsonObject, JsonObject, JsonObject | undefined>({
    method,
    url,
    summary: only?.does ?? does,
    path: z.object(Object.fromEntries(inPath.map((key) => [key, text]))),
    query: z.strictObject({ ...queryFields, ...(keys.includes('database') && DATABASE_KEYS) }),
    json: hasBody ? z.strictObject(Object.fromEntries(others.map(jsonField))) : undefined,
    outcomes: { [status]: { description: 'Done', content: result && { [JSON_TYPE]: result } } },
    async handle(call) {
      const { db, ...query } = call.query;
      const request = { ...query, ...call.json, ...call.path };
      const database = databaseOf({}, db, query.database, call.json?.database);
      const answer = await call.unlessAborted(
        runAction(
          name,
          database === undefined ? request : { ...request, database },
          undefined,
          call,
        ),
      );
      return result ? jsonReply(encodeJson(answer), status) : { status };
    },
  });
}

const READ_POLICY = {
  keys: ['database', 'stream'],
  does: 'Reads the retention of a stream, a table, a database or the store',
};

export const ADMINISTRATION_ROUTES = [
  actionRoute('GET', '/api/v1/streams/{stream}/segments', 'segments', { result: shapes.SEGMENTS }),
  actionRoute('DELETE', '/api/v1/streams/{stream}/frames', 'delete', { result: shapes.DELETED }),
  actionRoute('GET', '/api/v1/holds', 'holds', { result: shapes.HOLDS }),
  actionRoute('POST', '/api/v1/holds', 'hold', { result: shapes.HOLD, status: 201 }),
  actionRoute('DELETE', '/api/v1/holds/{id}', 'release'),
  actionRoute('GET', '/api/v1/policies', 'policy', { result: shapes.POLICY, only: READ_POLICY }),
  actionRoute('POST', '/api/v1/policies', 'policy', { result: shapes.POLICY_OUTCOME }),
  actionRoute('PUT', '/api/v1/policies', 'policy', { result: shapes.POLICY_OUTCOME }),
  actionRoute('GET', '/api/v1/rollups', 'rollups', { result: shapes.ROLLUPS }),
  actionRoute('POST', '/api/v1/rollups', 'save_rollup', { result: shapes.ROLLUP }),
  actionRoute('DELETE', '/api/v1/rollups/{name}', 'remove_rollup'),
  actionRoute('GET', '/api/v1/rollups/{name}/runs', 'rollup_history', { result: shapes.RUNS }),
  actionRoute('POST', '/api/v1/rollups/{name}/runs', 'run_rollup', { result: shapes.RUN }),
  actionRoute('POST', '/api/v1/archive', 'archive', { result: shapes.ARCHIVED }),
  actionRoute('POST', '/api/v1/compact', 'compact', { result: shapes.COMPACTED }),
  actionRoute('GET', '/api/v1/stats', 'stats', { result: shapes.STATS }),
];
