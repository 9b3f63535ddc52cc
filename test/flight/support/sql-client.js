/** Flight SQL, a call at a time. Results are read by apache-arrow, and so not by the code under test. */
import * as arrow from 'apache-arrow';
import { methodOf } from '#dist/flight/protocol.js';
import { decode, encode, pack, tryUnpack } from '#dist/flight/sql/messages.js';
import { readWithArrow, writeWithArrow } from './ipc.js';

/** Runs for hours before its first row, unless it is stopped. */
export const ENDLESS = 'SELECT sum(a.range * b.range % 7) FROM range(3000000) a, range(3000000) b';
/** Has rows at once, and far more than any buffer holds. */
export const HUGE = 'SELECT range AS n FROM range(100000000000)';

export function command(name, message = {}) {
  return { type: 'CMD', cmd: pack(name, message) };
}

export function schemaOf(bytes) {
  return arrow.RecordBatchReader.from(bytes).open().schema;
}

/** Each field as `name: type`, with a `!` if it cannot be null. */
export function signatureOf({ fields }) {
  return fields.map(({ name, type, nullable }) => `${name}: ${type}${nullable ? '' : '!'}`);
}

export function plainRows(table) {
  return table.toArray().map((row) => row.toJSON());
}

/** The messages of a table with these columns. Each is a list of values, or [values, type]. */
export function tableMessages(columns, metadata = {}) {
  const vectors = Object.entries(columns).map(([name, column]) => [
    name,
    column[1] instanceof arrow.DataType
      ? arrow.vectorFromArray(...column)
      : arrow.vectorFromArray(column),
  ]);
  const table = new arrow.Table(Object.fromEntries(vectors));
  for (const entry of Object.entries(metadata)) table.schema.metadata.set(...entry);
  return writeWithArrow(table);
}

function orThrow({ code, message, ...outcome }) {
  if (code !== 'OK') throw Object.assign(new Error(message), { code });
  return outcome;
}

/** Every method rejects with the call's `code` if that is not OK. */
export class SqlClient {
  constructor(raw, headers = {}) {
    this.raw = raw;
    this.headers = headers;
  }

  with(headers) {
    return new SqlClient(this.raw, { ...this.headers, ...headers });
  }

  async call(name, request) {
    return orThrow(await this.raw.call(name, request, this.headers));
  }

  async info(name, message) {
    return (await this.call('GetFlightInfo', command(name, message))).responses[0];
  }

  start(query) {
    return this.info('CommandStatementQuery', { query });
  }

  async schema(name, message) {
    return schemaOf((await this.call('GetSchema', command(name, message))).responses[0].schema);
  }

  /** Takes a FlightInfo, or a JSON ticket. */
  async messages(source) {
    const ticket = source.endpoint?.[0].ticket.ticket ?? source;
    return orThrow(await this.raw.get(ticket, this.headers)).responses;
  }

  async table(source) {
    return readWithArrow(await this.messages(source));
  }

  async rows(source) {
    return plainRows(await this.table(source));
  }

  async query(query) {
    return this.rows(await this.start(query));
  }

  async metadata(name, message) {
    return this.rows(await this.info(name, message));
  }

  /** Resolves to the one answer's `app_metadata`. */
  async put(name, message, [first, ...rest] = []) {
    const requests = [{ flight_descriptor: command(name, message), ...first }, ...rest];
    const { responses } = orThrow(await this.raw.send('DoPut', requests, this.headers));
    return responses[0].app_metadata;
  }

  async count(name, message, messages) {
    return decode('DoPutUpdateResult', await this.put(name, message, messages)).record_count;
  }

  update(query) {
    return this.count('CommandStatementUpdate', { query });
  }

  /** Adds `body`, that of the first result. */
  async action(type, body) {
    const outcome = await this.call('DoAction', { type, body });
    return { ...outcome, body: outcome.responses[0]?.body };
  }

  async prepare(query) {
    const request = pack('ActionCreatePreparedStatementRequest', { query });
    const { message } = tryUnpack((await this.action('CreatePreparedStatement', request)).body);
    const handle = { prepared_statement_handle: message.prepared_statement_handle };
    return {
      handle,
      isUpdate: message.is_update,
      dataset: schemaOf(message.dataset_schema),
      parameters: schemaOf(message.parameter_schema),
      bind: (messages) => this.put('CommandPreparedStatementQuery', handle, messages),
      start: () => this.info('CommandPreparedStatementQuery', handle),
      update: (messages) => this.count('CommandPreparedStatementUpdate', handle, messages),
      close: () =>
        this.action('ClosePreparedStatement', pack('ActionClosePreparedStatementRequest', handle)),
    };
  }

  async cancel(flightInfo) {
    const info = methodOf('GetFlightInfo').responseSerialize(flightInfo);
    const request = encode('CancelFlightInfoRequest', { info });
    const { body } = await this.action('CancelFlightInfo', request);
    return decode('CancelFlightInfoResult', body).status;
  }
}
