/** The commands that have a result: GetFlightInfo, GetSchema, DoGet and DoExchange of Flight SQL. */
import type { Statement } from '../../sql/types.js';
import { type FlightrecError, invalid } from '../../store/error.js';
import type { AnyCall, Call } from '../call.js';
import type { Context } from '../context.js';
import type { FlightDescriptor, FlightInfo } from '../protocol.js';
import { Upload } from '../upload.js';
import { handleOf } from './handles.js';
import { type Named, pack, unpack, unpackAs } from './messages.js';
import type { MetadataCommand } from './metadata.js';
import { readParameters } from './parameters.js';
import { notesOf, schemaMessage, sendAnswer } from './results.js';

const UNKNOWN = -1;

function isMetadata(command: Named): command is MetadataCommand {
  return command.name.startsWith('CommandGet');
}

export function misplaced({ name }: Named, call: string): FlightrecError {
  return invalid(`${call} does not take a ${name}.`);
}

function statementOf(
  call: AnyCall & { name: string },
  command: Named,
  { sql }: Context,
): Statement {
  if (command.name === 'CommandStatementQuery') return sql.statementOf(call, command.message);
  if (command.name !== 'CommandPreparedStatementQuery') throw misplaced(command, call.name);
  return sql.prepared.get(handleOf(command.message.prepared_statement_handle));
}

/** Starts the command. There is one endpoint, with no location, whatever the result. */
export async function commandInfo(
  call: Call<'GetFlightInfo'> | Call<'PollFlightInfo'>,
  descriptor: FlightDescriptor,
  context: Context,
): Promise<FlightInfo> {
  const command = unpack(descriptor.cmd, 'A command');
  const infoOf = (schema: Uint8Array, ticket: Buffer, rows = UNKNOWN): FlightInfo => ({
    schema,
    flight_descriptor: descriptor,
    endpoint: [{ ticket: { ticket } }],
    total_records: rows,
    total_bytes: UNKNOWN,
    ordered: true,
  });
  if (isMetadata(command)) {
    const { metadataSchema } = await import('./metadata.js');
    return infoOf(metadataSchema(command), pack(command.name, command.message));
  }
  const statement = statementOf(call, command, context);
  const { handle, answer } = await context.sql.runs.park(statement, call.signal);
  const ticket = pack('TicketStatementQuery', { statement_handle: Buffer.from(handle) });
  // ADBC sends writes this way too, and gives its caller `total_records` as their row count.
  // For the results of several rows of parameters it expects no total.
  const isOneResult = (statement.parameters?.length ?? 1) === 1;
  const rows = answer.rowsAffected ?? (isOneResult ? answer.totalRows : UNKNOWN);
  return { ...infoOf(schemaMessage(answer.fields), ticket, rows), app_metadata: notesOf(answer) };
}

export async function commandSchema(
  call: Call<'GetSchema'>,
  descriptor: FlightDescriptor,
  context: Context,
): Promise<Uint8Array> {
  const command = unpack(descriptor.cmd, 'A command');
  if (isMetadata(command)) return (await import('./metadata.js')).metadataSchema(command);
  const statement = statementOf(call, command, context);
  const { fields } = await context.coordinator.statements.describe(statement, call.signal);
  return schemaMessage(fields);
}

export async function getCommand(
  call: Call<'DoGet'>,
  ticket: Named,
  { coordinator, sql }: Context,
): Promise<void> {
  if (ticket.name === 'TicketStatementQuery') {
    const handle = handleOf(ticket.message.statement_handle);
    return sql.runs.claim(handle, call.signal, (answer) => sendAnswer(call, answer));
  }
  if (!isMetadata(ticket)) throw misplaced(ticket, call.name);
  const { metadataMessages } = await import('./metadata.js');
  const preparedLifetimeMs = sql.limits.prepared.lifetimeMs;
  const source = { coordinator, preparedLifetimeMs, database: sql.sessions.chosenDatabase(call) };
  for (const message of await call.unlessAborted(metadataMessages(ticket, source))) {
    await call.send(message);
  }
}

/** A statement in one call, where Flight SQL takes five if it has parameters. `Client` uses it. */
export async function doExchange(call: Call<'DoExchange'>, context: Context): Promise<void> {
  const upload = await Upload.open(call, context);
  const message = unpackAs('CommandStatementQuery', upload.descriptor?.cmd, "DoExchange's command");
  const statement = context.sql.statementOf(call, message);
  statement.parameters = await readParameters(upload);
  await sendAnswer(call, await context.coordinator.statements.run(statement, call.signal));
}
