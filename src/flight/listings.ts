/** ListFlights, GetFlightInfo and GetSchema: streams as Flight describes them. */
import type { Coordinator } from '../coordinator/coordinator.js';
import type { StreamInfo } from '../store/types.js';
import type { Call } from './call.js';
import { streamOf } from './descriptor.js';
import { READ_ENCODER } from '../arrow/ipc/frame-encoder.js';
import { encodeJson, parseRequest, withoutNulls } from './json.js';
import type { FlightInfo } from './protocol.js';

const SCHEMA = READ_ENCODER.schemaMessage();

function toFlightInfo(info: StreamInfo): FlightInfo {
  const { database, name } = info;
  return {
    schema: SCHEMA,
    flight_descriptor: { type: 'PATH', path: [database, name] },
    endpoint: [{ ticket: { ticket: encodeJson({ stream: name, database }) } }],
    total_records: info.frames,
    total_bytes: info.bytes,
    ordered: true,
    app_metadata: encodeJson(info),
  };
}

function describe(
  call: Call<'GetFlightInfo'> | Call<'GetSchema'>,
  coordinator: Coordinator,
): Promise<StreamInfo> {
  const { database, name } = streamOf(call.request(), call.database);
  return coordinator.stream(name, { database });
}

export async function listFlights(
  call: Call<'ListFlights'>,
  coordinator: Coordinator,
): Promise<void> {
  const criteria = parseRequest(call.request().expression, 'The criteria', ['database']);
  const streams = await coordinator.streams({ database: call.database, ...withoutNulls(criteria) });
  for (const info of streams) await call.send(toFlightInfo(info));
}

export async function getFlightInfo(
  call: Call<'GetFlightInfo'>,
  coordinator: Coordinator,
): Promise<void> {
  await call.send(toFlightInfo(await describe(call, coordinator)));
}

export async function getSchema(call: Call<'GetSchema'>, coordinator: Coordinator): Promise<void> {
  await describe(call, coordinator);
  await call.send({ schema: SCHEMA });
}
