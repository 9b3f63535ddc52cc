/** The actions that Flight and Flight SQL define. Their bodies are protobuf messages. */
import { invalid } from '../../store/error.js';
import type { Call } from '../call.js';
import type { Context } from '../context.js';
import { type FlightInfo, methodOf } from '../protocol.js';
import { handleOf } from './handles.js';
import { decode, encode, noSubstrait, noTransactions, pack } from './messages.js';
import { tryUnpack, unpackAs } from './messages.js';
import { schemaMessage } from './results.js';

interface ProtocolAction {
  /** Absent for one that is only refused. ListActions leaves those out. */
  does?: string;
  /** Gives the result's body, or undefined for no result. */
  run(
    body: Buffer | undefined,
    call: Call<'DoAction'>,
    context: Context,
  ): Promise<Buffer> | Buffer | undefined;
}

async function prepare(
  body: Buffer | undefined,
  call: Call<'DoAction'>,
  { coordinator: { statements }, sql }: Context,
): Promise<Buffer> {
  const request = unpackAs('ActionCreatePreparedStatementRequest', body, 'The body');
  const statement = sql.statementOf(call, request);
  const { isQuery, fields, parameters } = await statements.describe(statement, call.signal);
  const { parameterSchema } = await import('./parameter-schema.js');
  const parameter_schema = await parameterSchema(
    (trial) => statements.describe(trial, call.signal),
    statement,
    parameters,
  );
  return pack('ActionCreatePreparedStatementResult', {
    prepared_statement_handle: Buffer.from(sql.prepared.add(statement)),
    dataset_schema: schemaMessage(fields),
    parameter_schema,
    is_update: !isQuery,
  });
}

function ticketOf(info: Buffer | undefined): Buffer | undefined {
  let endpoints: Partial<FlightInfo['endpoint'][number]>[] | undefined;
  try {
    endpoints = info && methodOf('GetFlightInfo').responseDeserialize(info).endpoint;
  } catch {
    // Bytes that are no FlightInfo get the same advice as one that has no ticket.
  }
  const ticket = endpoints?.at(0)?.ticket;
  if (ticket) return ticket.ticket;
  throw invalid('A cancel needs the FlightInfo that GetFlightInfo gave.');
}

/** Gives the part of the status's name that the two actions have in common. */
function cancel(info: Buffer | undefined, { sql }: Context): string {
  const ticket = tryUnpack(ticketOf(info));
  const isCancelled =
    ticket?.name === 'TicketStatementQuery' &&
    sql.runs.cancel(handleOf(ticket.message.statement_handle));
  return isCancelled ? 'CANCELLED' : 'NOT_CANCELLABLE';
}

function refused(error: () => Error): ProtocolAction {
  return {
    run: () => {
      throw error();
    },
  };
}

export const PROTOCOL_ACTIONS: Record<string, ProtocolAction> = {
  CreatePreparedStatement: {
    does: 'Checks a SQL statement, and gives its handle and the schemas of its result and parameters',
    run: prepare,
  },
  ClosePreparedStatement: {
    does: 'Frees a prepared statement',
    run: (body, _, { sql }) => {
      const request = unpackAs('ActionClosePreparedStatementRequest', body, 'The body');
      sql.prepared.delete(handleOf(request.prepared_statement_handle));
      return undefined;
    },
  },
  CancelFlightInfo: {
    does: 'Stops the query that a FlightInfo stands for',
    run: (body, _, context) => {
      const status = cancel(decode('CancelFlightInfoRequest', body).info, context);
      return encode('CancelFlightInfoResult', { status: `CANCEL_STATUS_${status}` });
    },
  },
  CancelQuery: {
    does: 'Stops a query, for clients from before CancelFlightInfo',
    run: (body, _, context) => {
      const status = cancel(unpackAs('ActionCancelQueryRequest', body, 'The body').info, context);
      return pack('ActionCancelQueryResult', { result: `CANCEL_RESULT_${status}` });
    },
  },
  SetSessionOptions: {
    does: "Sets the session's database, by the option catalog or database",
    run: (body, call, { sql }) => {
      const options = decode('SetSessionOptionsRequest', body).session_options;
      return encode('SetSessionOptionsResult', { errors: sql.sessions.setOptions(call, options) });
    },
  },
  GetSessionOptions: {
    does: "Gives the session's options",
    run: (_, call, { sql }) =>
      encode('GetSessionOptionsResult', { session_options: sql.sessions.options(call) }),
  },
  CloseSession: {
    does: 'Ends the session',
    run: (_, call, { sql }) => {
      sql.sessions.end(call);
      return encode('CloseSessionResult', { status: 'CLOSED' });
    },
  },
  BeginTransaction: refused(noTransactions),
  EndTransaction: refused(noTransactions),
  BeginSavepoint: refused(noTransactions),
  EndSavepoint: refused(noTransactions),
  CreatePreparedSubstraitPlan: refused(noSubstrait),
};
