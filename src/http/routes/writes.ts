/** Rows in: line protocol on the routes of InfluxDB 1, 2 and 3, and MessagePack or JSON. */
import { z } from 'zod';
import type { IngestRequest, IngestResult } from '../../coordinator/ingest/types.js';
import { parsePrecision } from '../../formats/points/precision.js';
import { invalid } from '../../store/error.js';
import { DEFAULT_DATABASE } from '../../store/names.js';
import { DATABASE_KEYS, databaseOf, flag } from '../parameters.js';
import { type Call, JSON_TYPE, type Reply, route, type Route } from '../route.js';
import { errorReply } from '../status.js';

/** The lines that an error's message spells out. Its `data` has more. */
const LINES_IN_MESSAGE = 10;

const ignored = z.string().optional().describe("Sent by InfluxDB's clients, and ignored");

const WRITE_QUERY = z.strictObject({
  ...DATABASE_KEYS,
  no_sync: flag.optional().describe('true answers once the rows are written, before the flush'),
  accept_partial: flag.optional().describe('false keeps nothing if any line is bad'),
});

const LINES_QUERY = WRITE_QUERY.extend({
  bucket: z.string().optional().describe('The same as db. What follows a slash is ignored'),
  precision: z.string().optional().describe('The unit of times: ns, us, ms, s, m, h or auto'),
  ...{ org: ignored, orgID: ignored, rp: ignored, consistency: ignored, u: ignored, p: ignored },
});

const OUTCOMES = { 204: { description: 'Every row is stored' } };

type WriteCall = Call<unknown, z.infer<typeof WRITE_QUERY>, unknown>;

function describeRefusal({ rows, bad, badCount }: IngestResult, unit: string): string {
  const listed = bad
    .slice(0, LINES_IN_MESSAGE)
    .map(({ line, cause }) => `${unit} ${line}: ${cause}`);
  if (badCount > listed.length) listed.push(`and ${badCount - listed.length} more`);
  const refused = `${badCount} bad ${unit}${badCount === 1 ? '' : 's'}`;
  // Telegraf knows a batch that it must not send again by the words "partial write".
  const outcome =
    rows > 0
      ? `partial write: ${rows} ${rows === 1 ? 'row was' : 'rows were'} stored beside ${refused}.`
      : `Nothing was stored: the body has ${refused}.`;
  return [outcome, ...listed].join('\n');
}

async function write(
  call: WriteCall,
  request: Pick<IngestRequest, 'format' | 'precision'> & { database: string | undefined },
  /** Replaces `error` in a refusal. */
  headline?: (acceptsPartial: boolean) => string,
): Promise<Reply> {
  const { coordinator, query, headers, maxMessageSize, signal } = call;
  const acceptsPartial = query.accept_partial ?? true;
  const result = await coordinator.ingest({
    ...request,
    database: request.database ?? DEFAULT_DATABASE,
    encoding: headers['content-encoding'],
    body: await call.rawBody(),
    acceptsPartial,
    waitsForDisk: !query.no_sync,
    limit: maxMessageSize,
    signal,
  });
  if (result.badCount === 0) return { status: 204 };
  const message = describeRefusal(result, request.format === 'line protocol' ? 'line' : 'record');
  return errorReply(invalid(message), {
    error: headline?.(acceptsPartial) ?? message,
    bad_lines: result.badCount,
    data: result.bad.map(({ line, cause }) => ({ line_number: line, error_message: cause })),
  });
}

/** InfluxDB 3's clients read the list of bad lines only under these very words. */
function v3Headline(acceptsPartial: boolean): string {
  return acceptsPartial
    ? 'partial write of line protocol occurred'
    : 'parsing failed for write_lp endpoint';
}

function lineRoute(url: string, defaultPrecision: string, headline?: typeof v3Headline): Route {
  return route({
    method: 'POST',
    url,
    summary: `Writes line protocol. The precision is ${defaultPrecision} by default`,
    query: LINES_QUERY,
    accepts: { 'text/plain': null },
    outcomes: OUTCOMES,
    handle(call) {
      // The clients of InfluxDB 1 send a precision that is not set as an empty one.
      const { bucket, precision = '' } = call.query;
      return write(
        call,
        {
          format: 'line protocol',
          database: databaseOf(call.query, bucket?.split('/')[0]),
          precision: parsePrecision(precision === '' ? defaultPrecision : precision),
        },
        headline,
      );
    },
  });
}

function recordRoute(url: string, format: 'msgpack' | 'json', mediaType: string): Route {
  return route({
    method: 'POST',
    url,
    summary: 'Writes {m, columns} or {batch: [{m, t, h, tags, fields}]}',
    query: WRITE_QUERY,
    accepts: { [mediaType]: null },
    outcomes: OUTCOMES,
    handle(call) {
      const { query, headers } = call;
      const isJson = /^application\/json\b/i.test(headers['content-type'] ?? '');
      const database = databaseOf(query, headers['x-arc-database']);
      return write(call, { format: isJson ? 'json' : format, database });
    },
  });
}

export const WRITE_ROUTES = [
  lineRoute('/write', 'ns'),
  lineRoute('/api/v1/write', 'ns'),
  lineRoute('/api/v2/write', 'ns'),
  lineRoute('/api/v3/write_lp', 'auto', v3Headline),
  recordRoute('/api/v1/write/msgpack', 'msgpack', 'application/msgpack'),
  recordRoute('/api/v1/write/json', 'json', JSON_TYPE),
];
