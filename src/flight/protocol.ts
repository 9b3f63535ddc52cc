/** The Flight service, loaded from proto/, and the names that the server and `Client` agree on. */
import { fileURLToPath } from 'node:url';
import { loadSync, type MethodDefinition, type ServiceDefinition } from '@grpc/proto-loader';
import { bufferOf } from '../arrow/memory.js';
import { MiB } from '../store/units.js';

export const FLIGHT_SERVICE = 'arrow.flight.protocol.FlightService';

// A field that the sender left out is undefined. Filling in defaults would allocate for each message.
export const FLIGHT_PACKAGE = loadSync(
  fileURLToPath(new URL('../../proto/arrow/flight/protocol/flight.proto', import.meta.url)),
  { keepCase: true, longs: Number, enums: String },
);

export interface FlightDescriptor {
  type?: string;
  path?: string[];
  cmd?: Buffer;
}

export interface FlightData {
  flight_descriptor?: FlightDescriptor;
  data_header?: Buffer;
  app_metadata?: Buffer;
  data_body?: Buffer;
}

/** An IPC message as FlightData carries it. Nothing is copied. */
export function toFlightData(header: Uint8Array, body?: Uint8Array): FlightData {
  return { data_header: bufferOf(header), data_body: body && bufferOf(body) };
}

export interface FlightInfo {
  schema: Uint8Array;
  flight_descriptor: FlightDescriptor;
  endpoint: { ticket: { ticket: Buffer } }[];
  total_records: number;
  total_bytes: number;
  ordered: boolean;
  app_metadata?: Buffer;
}

/** Each call's request and response. A `Buffer` in place of a FlightData is one already serialized. */
export interface Messages {
  Handshake: [{ payload?: Buffer }, { payload: Buffer }];
  ListFlights: [{ expression?: Buffer }, FlightInfo];
  GetFlightInfo: [FlightDescriptor, FlightInfo];
  PollFlightInfo: [FlightDescriptor, { info: FlightInfo; progress: number }];
  GetSchema: [FlightDescriptor, { schema: Uint8Array }];
  DoGet: [{ ticket?: Buffer }, FlightData];
  DoPut: [FlightData, { app_metadata?: Buffer }];
  DoExchange: [FlightData, FlightData];
  DoAction: [{ type?: string; body?: Buffer }, { body?: Buffer }];
  ListActions: [object, { type: string; description: string }];
}

export type CallName = keyof Messages;
export type RequestOf<Name extends CallName> = Messages[Name][0];
export type ResponseOf<Name extends CallName> = Messages[Name][1];

export function methodOf<Name extends CallName>(
  name: Name,
): MethodDefinition<RequestOf<Name>, ResponseOf<Name>, RequestOf<Name>, ResponseOf<Name>> {
  return (FLIGHT_PACKAGE[FLIGHT_SERVICE] as ServiceDefinition)[name];
}

/** Lets a batch that `FrameEncoder` has serialized pass without another copy. */
export function orSerialized<T>(
  serialize: (message: T) => Buffer,
): (message: T | Buffer) => Buffer {
  return (message) => (Buffer.isBuffer(message) ? message : serialize(message));
}

/**
 * How much one call may have in flight. HTTP/2's default of 64 KiB holds a 20 ms link to a few
 * MB/s. It is also what a paused call can leave in the receiver's memory.
 */
export const WINDOW_BYTES = 8 * MiB;

/** The request headers that name a database, in order of precedence. */
export const DATABASE_HEADERS = ['database', 'bucket', 'bucket-name'];

/** The request header by which a call says that a name must be a `stream`, or must be a `table`. */
export const KIND_HEADER = 'flightrec-kind';
export type Kind = 'stream' | 'table';

/** DoPut's response headers. With them a sender can number its frames and foresee refusals. */
export const PUT_HEADERS = {
  firstSeq: 'flightrec-first-seq',
  lastTime: 'flightrec-last-time',
  maxFrameSize: 'flightrec-max-frame-size',
  maxMessageSize: 'flightrec-max-message-size',
} as const;

/** The trailer of a DATA_LOSS that can be read past. */
export const AFTER_SEQ_TRAILER = 'flightrec-after-seq';

/** Keys of a DoPut schema's metadata that are settings, and not the segment's own. */
export const SCHEMA_KEYS = {
  prefix: 'flightrec:',
  metadata: 'flightrec:metadata',
  order: 'flightrec:order',
} as const;

/** The `app_metadata` by which a sender asks for a flush ahead of the sync interval. */
export const FLUSH_REQUEST = Buffer.from('flightrec:flush');

/** The `app_metadata` of a table's batch that gets a verdict of its own, and cannot end the call. */
export const TRY_REQUEST = Buffer.from('flightrec:try');
/** The same, for a batch that is not to be stored even if it is good. */
export const CHECK_REQUEST = Buffer.from('flightrec:check');
