/** The JSON tickets that stand for SQL: InfluxDB 3's, and a stream's ticket that names a table. */
import { quoteName } from '../../arrow/type-names.js';
import type { Column } from '../../arrow/types.js';
import { batchOfParameters } from '../../arrow/values.js';
import type { Statement } from '../../sql/types.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { checkDatabase, describeStream, type StreamName } from '../../store/names.js';
import type { ReadRequest } from '../../store/requests.js';
import { END_OF_TIME, MIN_TIME } from '../../store/time.js';
import type { TableDefinition } from '../../table/types.js';
import {
  checkRequest,
  isJsonObject,
  type JsonObject,
  withoutNulls,
} from '../../operations/json.js';
import { DB_SCHEMA } from './db-schema.js';

const SQL_TICKET_KEYS = ['sql_query', 'database', 'query_type', 'params'];

export type TicketQuery = Omit<Statement, 'database'> & { database: string | undefined };

export function parseSqlTicket(ticket: JsonObject): TicketQuery {
  const request = withoutNulls(checkRequest(ticket, 'A ticket with SQL', SQL_TICKET_KEYS));
  const { sqlQuery: text, database, queryType = 'sql', params = {} } = request;
  if (queryType === 'influxql') {
    throw new FlightrecError('UNIMPLEMENTED', 'InfluxQL is not supported. Send the query as SQL.');
  }
  if (queryType !== 'sql') throw invalid(`query_type must be "sql", not ${show(queryType)}.`);
  if (typeof text !== 'string') throw invalid(`sql_query must be text, not ${show(text)}.`);
  if (!isJsonObject(params) && !Array.isArray(params)) {
    throw invalid(`params must be an object for $name, or a list for ?, not ${show(params)}.`);
  }
  return {
    text,
    database: database === undefined ? undefined : checkDatabase(database),
    parameters: Object.keys(params).length > 0 ? batchOfParameters(params) : undefined,
  };
}

function selectAll({ database, name }: StreamName): Statement {
  const path = [database, DB_SCHEMA, name].map((part) => quoteName(part)).join('.');
  return { text: `SELECT * FROM ${path}`, database };
}

function timeColumn(time: bigint): Column {
  const values = new Uint8Array(BigInt64Array.of(time).buffer);
  return { type: { kind: 'timestamp' }, length: 1, values };
}

/** A ticket that selects gets its rows in order of time. The whole table streams, unsorted. */
export function tableTicketStatement(table: TableDefinition, read: ReadRequest): Statement {
  const { from, to, limit, reverse } = read;
  const frameKey = Object.entries({
    after_seq: read.afterSeq !== undefined,
    keyframe: read.keyframe,
    follow: read.follow,
  }).find(([, isSet]) => isSet);
  if (frameKey) {
    throw invalid(
      `${describeStream(table)} is a table, and ${frameKey[0]} is for frames. A table's ticket ` +
        'takes from, to, limit and reverse.',
    );
  }
  const bounds: [operator: string, time: bigint][] = [];
  if (from !== MIN_TIME) bounds.push(['>=', from]);
  if (to !== END_OF_TIME) bounds.push(['<', to]);
  const statement = selectAll(table);
  if (table.time !== null) {
    const time = quoteName(table.time);
    if (bounds.length > 0) {
      statement.text += ` WHERE ${bounds.map(([operator]) => `${time} ${operator} ?`).join(' AND ')}`;
      const columns = bounds.map(([, bound]) => timeColumn(bound));
      const fields = columns.map(({ type }, index) => ({ name: String(index + 1), type }));
      statement.parameters = { fields, length: 1, columns };
    }
    if (bounds.length > 0 || reverse || limit !== Infinity) {
      statement.text += ` ORDER BY ${time}${reverse ? ' DESC' : ''}`;
    }
  } else if (bounds.length > 0 || reverse) {
    throw invalid(
      `The table ${describeStream(table)} has no time column, so its ticket takes only limit.`,
    );
  }
  if (limit !== Infinity) statement.text += ` LIMIT ${limit}`;
  return statement;
}
