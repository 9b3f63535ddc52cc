/** ListFlights, GetFlightInfo, PollFlightInfo and GetSchema: streams and tables as Flight describes them. */
import { READ_ENCODER } from '../arrow/ipc/frame-encoder.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { TableInfo } from '../coordinator/recorder.js';
import { FlightrecError } from '../store/error.js';
import { describeStream } from '../store/names.js';
import type { StreamInfo } from '../store/types.js';
import type { TableDefinition } from '../table/types.js';
import type { AnyCall, Call } from './call.js';
import type { Context } from './context.js';
import { streamOf, tableNamed } from './descriptor.js';
import { encodeJson, parseRequest, withoutNulls } from '../operations/json.js';
import type { FlightDescriptor, FlightInfo } from './protocol.js';
import { commandInfo, commandSchema } from './sql/queries.js';
import { schemaMessage } from './sql/results.js';

const FRAME_SCHEMA = READ_ENCODER.schemaMessage();

function toFlightInfo(info: StreamInfo | TableInfo, schema: Uint8Array, rows: number): FlightInfo {
  const { database, name } = info;
  return {
    schema,
    flight_descriptor: { type: 'PATH', path: [database, name] },
    endpoint: [{ ticket: { ticket: encodeJson({ stream: name, database }) } }],
    total_records: rows,
    total_bytes: info.bytes,
    ordered: true,
    app_metadata: encodeJson(info),
  };
}

function streamInfo(info: StreamInfo): FlightInfo {
  return toFlightInfo(info, FRAME_SCHEMA, info.frames);
}

function tableInfo(info: TableInfo, { columns }: TableDefinition): FlightInfo {
  // Only a query can tell how many of a keyed table's rows were overwritten.
  return toFlightInfo(info, schemaMessage(columns), info.key === null ? info.rows : -1);
}

async function pathInfo(
  call: AnyCall,
  descriptor: FlightDescriptor,
  coordinator: Coordinator,
): Promise<FlightInfo> {
  const path = streamOf(descriptor, call.database);
  const { database, name } = path;
  const isTable = (await tableNamed(call, path, coordinator)) !== undefined;
  if (!isTable) return streamInfo(await coordinator.stream(name, { database }));
  const info = (await coordinator.tables({ database })).find((each) => each.name === name);
  // The listing may have brought in columns that another server added.
  const table = coordinator.findTable(path);
  if (info && table) return tableInfo(info, table);
  throw new FlightrecError('NOT_FOUND', `The table ${describeStream(path)} has been dropped.`);
}

function infoOf(
  call: Call<'GetFlightInfo'> | Call<'PollFlightInfo'>,
  context: Context,
): Promise<FlightInfo> {
  const descriptor = call.request();
  return descriptor.type === 'CMD'
    ? commandInfo(call, descriptor, context)
    : pathInfo(call, descriptor, context.coordinator);
}

export async function listFlights(
  call: Call<'ListFlights'>,
  { coordinator }: Context,
): Promise<void> {
  const criteria = parseRequest(call.request().expression, 'The criteria', ['database']);
  const scope = { database: call.database, ...withoutNulls(criteria) };
  if (call.kind !== 'table') {
    for (const info of await coordinator.streams(scope)) await call.send(streamInfo(info));
  }
  if (call.kind === 'stream') return;
  for (const info of await coordinator.tables(scope)) {
    const table = coordinator.findTable(info);
    if (table) await call.send(tableInfo(info, table));
  }
}

export async function getFlightInfo(call: Call<'GetFlightInfo'>, context: Context): Promise<void> {
  await call.send(await infoOf(call, context));
}

/** The one endpoint streams rows as they are made, so there is never a later answer to wait for. */
export async function pollFlightInfo(
  call: Call<'PollFlightInfo'>,
  context: Context,
): Promise<void> {
  await call.send({ info: await infoOf(call, context), progress: 1 });
}

export async function getSchema(call: Call<'GetSchema'>, context: Context): Promise<void> {
  const descriptor = call.request();
  const schema =
    descriptor.type === 'CMD'
      ? await commandSchema(call, descriptor, context)
      : (await pathInfo(call, descriptor, context.coordinator)).schema;
  await call.send({ schema });
}
