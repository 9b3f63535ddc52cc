/** SQL in, and rows out as they are made. */
import { z } from 'zod';
import { quoteName } from '../../arrow/type-names.js';
import type { SqlOptions } from '../../coordinator/recorder.js';
import { type AnswerResult, parseSql, resultOf } from '../../coordinator/sql-result.js';
import { writeCsv } from '../../formats/csv-writer.js';
import { writeJsonColumns } from '../../formats/json-columns-writer.js';
import { writeJson } from '../../formats/json-writer.js';
import type { Rows } from '../../formats/text-rows.js';
import { FlightrecError, invalid } from '../../store/error.js';
import { checkDatabase } from '../../store/names.js';
import { DATABASE_KEYS, databaseOf } from '../parameters.js';
import {
  type Call,
  type Headers,
  JSON_TYPE,
  jsonReply,
  type Reply,
  route,
  spoilJson,
  type Streamed,
} from '../route.js';

const ARROW_TYPE = 'application/vnd.apache.arrow.stream';
const CSV_TYPE = 'text/csv';
const CREATE_DATABASE = /^\s*CREATE\s+DATABASE\s+(?:"([^"]*)"|([^\s";]+))\s*;?\s*$/i;

const PARAMS = z
  .union([z.array(z.unknown()), z.record(z.string(), z.unknown())], 'a list or an object')
  .nullish()
  .describe('A list for ? and $1, or an object for $name');

const COLUMNS_RESULT = z.object({
  columns: z.array(z.string()),
  types: z.array(z.string()),
  data: z.array(z.array(z.unknown())),
  rows_affected: z.int().optional().describe('For a statement that changes something'),
});

/** Resolves when the first rows are at hand, so that what fails before them gets its own status. */
async function start(
  { coordinator, signal }: Call<unknown, unknown, unknown>,
  text: string,
  options: SqlOptions,
): Promise<AnswerResult> {
  const hasParams = Object.keys(options.params ?? {}).length > 0;
  const { statement } = parseSql(text, hasParams ? options : { database: options.database });
  const answer = await coordinator.statements.run(statement, signal);
  const ahead = [await answer.next()];
  return resultOf({
    ...answer,
    next: async () => (ahead.length > 0 ? ahead.pop() : answer.next()),
  });
}

function rowsOf(result: AnswerResult): Rows {
  return { fields: result.fields, batches: result.batches() };
}

function countHeader({ rowsAffected }: AnswerResult): Headers {
  return rowsAffected === undefined ? {} : { 'Flightrec-Rows-Affected': rowsAffected };
}

/** The quote is never closed, so a strict reader fails, and any other shows the message. */
function spoilCsv(message: string): string {
  return `"ERROR: the result is incomplete. ${message.replaceAll('"', "'")}\n`;
}

/** A stream may end after any whole message. This one promises more bytes than follow. */
function spoilArrow(message: string): Uint8Array {
  const text = Buffer.from(`ERROR: ${message}`);
  const prefix = Int32Array.of(-1, (text.length + 16) & ~7);
  return Buffer.concat([new Uint8Array(prefix.buffer), text]);
}

type Writer = (result: AnswerResult, raw: boolean) => Reply['body'];

const FORMATS: Record<'json' | 'csv' | 'arrow', [mediaType: string, write: Writer]> = {
  json: [
    JSON_TYPE,
    (result) =>
      result.rowsAffected === undefined
        ? { pieces: writeJsonColumns(rowsOf(result)), spoil: spoilJson }
        : `{"columns":[],"types":[],"data":[],"rows_affected":${result.rowsAffected}}\n`,
  ],
  csv: [
    `${CSV_TYPE}; charset=utf-8`,
    (result, raw) =>
      result.rowsAffected === undefined
        ? { pieces: writeCsv(rowsOf(result), { raw }), spoil: spoilCsv }
        : '',
  ],
  arrow: [ARROW_TYPE, (result) => ({ pieces: result.arrow(), spoil: spoilArrow })],
};

const query = route({
  method: 'POST',
  url: '/api/v1/query',
  summary: 'Runs one SQL statement, and streams its result',
  query: z.strictObject(DATABASE_KEYS),
  json: z.strictObject({
    sql: z.string(),
    database: z.string().nullish(),
    params: PARAMS,
    format: z.enum(['json', 'csv', 'arrow']).nullish().describe('json by default'),
    raw: z
      .boolean()
      .nullish()
      .describe('In CSV, leaves text that a spreadsheet would run as it is'),
  }),
  outcomes: {
    200: {
      description:
        'The rows. After a failure part way, the connection ends with the body unfinished',
      content: { [JSON_TYPE]: COLUMNS_RESULT, [CSV_TYPE]: null, [ARROW_TYPE]: null },
      headers: { 'Flightrec-Rows-Affected': 'For a statement that changes something' },
    },
  },
  async handle(call) {
    const { sql, params, format, raw } = call.json;
    const database = databaseOf(call.query, call.json.database);
    const result = await start(call, sql, { database, params: params ?? undefined });
    const [mediaType, write] = FORMATS[format ?? 'json'];
    return {
      status: 200,
      headers: { 'Content-Type': mediaType, ...countHeader(result) },
      body: write(result, raw ?? false),
    };
  },
});

/** The one statement of InfluxQL that is taken. There, making a database that exists is no error. */
async function createDatabase(
  { coordinator, signal }: Call<unknown, unknown, unknown>,
  influxQl: string,
): Promise<Reply> {
  if (!CREATE_DATABASE.test(influxQl)) {
    throw new FlightrecError(
      'UNIMPLEMENTED',
      'q is InfluxQL, of which only CREATE DATABASE name is taken. Send SQL as {"query": "…"}.',
    );
  }
  const database = checkDatabase(influxQl.replace(CREATE_DATABASE, '$1$2'));
  // Telegraf asks at each start, which need not start the SQL process.
  if (!coordinator.statements.databases().includes(database)) {
    await coordinator.sql(`CREATE DATABASE IF NOT EXISTS ${quoteName(database)}`, { signal });
  }
  return jsonReply('{"results":[{"statement_id":0}]}\n');
}

function asResults(result: AnswerResult): Streamed {
  async function* pieces(): AsyncGenerator<string, void> {
    yield '{"results":';
    yield* writeJson(rowsOf(result));
    yield '}\n';
  }
  return { pieces: pieces(), spoil: spoilJson };
}

const INFLUX_QL = z.string().optional().describe('CREATE DATABASE name, as Telegraf sends it');

const queryAsObjects = route({
  method: 'POST',
  url: '/query',
  summary: 'Runs one SQL statement, and streams its rows as objects',
  query: z.strictObject({
    ...DATABASE_KEYS,
    q: INFLUX_QL,
    ...Object.fromEntries(
      ['u', 'p', 'rp', 'epoch', 'params', 'chunked', 'pretty'].map((key) => [
        key,
        z.string().optional().describe("Sent by InfluxDB's clients, and ignored"),
      ]),
    ),
  }),
  json: z.strictObject({ query: z.string().optional(), params: PARAMS, q: INFLUX_QL }),
  accepts: { 'application/x-www-form-urlencoded': z.object({ q: INFLUX_QL }) },
  // curl calls whatever it posts a form, so the Content-Type cannot tell.
  parseBody(bytes, parseJson) {
    const text = bytes.toString();
    const q = /^\s*[{[]/.test(text) ? null : new URLSearchParams(text).get('q');
    return q === null ? parseJson() : { q };
  },
  outcomes: {
    200: {
      description: 'The rows',
      content: { [JSON_TYPE]: z.object({ results: z.array(z.record(z.string(), z.unknown())) }) },
    },
  },
  async handle(call) {
    const { query: sql, params, q = call.query.q } = call.json;
    if (sql === undefined && q !== undefined) return createDatabase(call, q);
    if (sql === undefined) throw invalid('The body needs the key "query".');
    if (q !== undefined) throw invalid('The request has both query and q. Send one.');
    const database = databaseOf(call.query);
    const result = await start(call, sql, { database, params: params ?? undefined });
    return jsonReply(asResults(result), 200, countHeader(result));
  },
});

export const QUERY_ROUTES = [query, queryAsObjects];
