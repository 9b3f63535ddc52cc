/** A client's connection to one server: starts calls, reads them, and gives their failures a code. */
import {
  Client as GrpcClient,
  type ClientDuplexStream,
  type ClientReadableStream,
  credentials,
  Metadata,
  type ServiceError,
} from '@grpc/grpc-js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import {
  type CallName,
  type FlightData,
  type Kind,
  KIND_HEADER,
  methodOf,
  orSerialized,
  type RequestOf,
  type ResponseOf,
  WINDOW_BYTES,
} from './protocol.js';
import { fromStatus } from './status.js';

export type PutCall = ClientDuplexStream<FlightData | Buffer, ResponseOf<'DoPut'>>;

const CHANNEL_OPTIONS = {
  'grpc-node.flow_control_window': WINDOW_BYTES,
  // A frame may be as large as a block.
  'grpc.max_receive_message_length': -1,
  // A retry would need a copy of everything sent, and could write it twice.
  'grpc.enable_retries': 0,
  'grpc.enable_channelz': 0,
  // Clients would otherwise share connections, and one's close would leave another's open.
  'grpc.use_local_subchannel_pool': 1,
  // The default backs off to two minutes, during which a restarted server would seem to be down.
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 1000,
  // Without pings, a follower of a server that vanished would wait for ever.
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 20_000,
};

/** How grpc-js words a connection that failed or broke, as opposed to the server's own answer. */
const TRANSPORT_FAILURE =
  /^(No connection established|Name resolution failed|Connection dropped|Call cancelled|Received RST_STREAM|Write error|(read|write) E)/;

export interface CallOptions {
  signal?: AbortSignal;
  /** What the call's name must be. */
  kind?: Kind;
  /** For a request that has no place of its own for it. */
  database?: string;
}

function headersOf({ kind, database }: CallOptions): Metadata {
  const headers = new Metadata();
  if (kind) headers.set(KIND_HEADER, kind);
  if (database) headers.set('database', database);
  return headers;
}

export class Channel {
  readonly #url: string;
  readonly #client: GrpcClient;
  /** Stops each open read, with the error that it is to end with. */
  readonly #reads = new Set<(reason: FlightrecError) => void>();

  /** `address` is `host:port`. */
  constructor(url: string, address: string) {
    this.#url = url;
    this.#client = new GrpcClient(`dns:${address}`, credentials.createInsecure(), CHANNEL_OPTIONS);
  }

  /** Makes a call with one request. Leaving the loop early cancels it. */
  responses<Name extends Exclude<CallName, 'DoPut' | 'DoExchange' | 'Handshake'>>(
    name: Name,
    request: RequestOf<Name>,
    options: CallOptions = {},
  ): AsyncGenerator<ResponseOf<Name>, void> {
    const { path, requestSerialize, responseDeserialize } = methodOf(name);
    const start = (): ClientReadableStream<ResponseOf<Name>> =>
      this.#client.makeServerStreamRequest(
        path,
        requestSerialize,
        responseDeserialize,
        request,
        headersOf(options),
      );
    return this.#read(start, options.signal);
  }

  /** As `responses`, for a DoExchange whose requests are all known. */
  exchange(requests: FlightData[], options: CallOptions): AsyncGenerator<FlightData, void> {
    const { path, requestSerialize, responseDeserialize } = methodOf('DoExchange');
    const start = (): ClientReadableStream<FlightData> => {
      const call = this.#client.makeBidiStreamRequest(
        path,
        requestSerialize,
        responseDeserialize,
        headersOf(options),
      );
      for (const request of requests) call.write(request);
      return call.end();
    };
    return this.#read(start, options.signal);
  }

  put(kind: Kind): PutCall {
    const { path, requestSerialize, responseDeserialize } = methodOf('DoPut');
    return this.#client.makeBidiStreamRequest(
      path,
      orSerialized(requestSerialize),
      responseDeserialize,
      headersOf({ kind }),
    );
  }

  explain(error: unknown): FlightrecError {
    if (!(error instanceof Error && 'details' in error)) return toFlightrecError(error);
    const { details } = error as ServiceError;
    if (!TRANSPORT_FAILURE.test(details)) return fromStatus(error as ServiceError);
    const reason = /\bE[A-Z]{4,}\b/.exec(details)?.[0] ?? details.split(/[.\n]/)[0];
    return new FlightrecError(
      'UNAVAILABLE',
      `Cannot reach ${this.#url} (${reason}). Check that the server is running there.`,
      { cause: error },
    );
  }

  /** Ends every open read with `reason`, and lets the process exit. */
  close(reason: FlightrecError): void {
    for (const stop of this.#reads) stop(reason);
    this.#client.close();
  }

  async *#read<Response>(
    start: () => ClientReadableStream<Response>,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<Response, void> {
    const call = start();
    // The status of a cancelled call arrives as an error event, after the loop has stopped listening.
    call.on('error', () => undefined);
    const stopped: { reason?: FlightrecError } = {};
    const stop = (reason: FlightrecError): void => {
      stopped.reason ??= reason;
      call.cancel();
    };
    const onAbort = (): void => stop(new FlightrecError('CANCELLED', 'The read was cancelled.'));
    this.#reads.add(stop);
    signal?.addEventListener('abort', onAbort);
    if (signal?.aborted) onAbort();
    try {
      for await (const response of call) {
        if (stopped.reason) break;
        yield response as Response;
      }
    } catch (error) {
      stopped.reason ??= this.explain(error);
    } finally {
      this.#reads.delete(stop);
      signal?.removeEventListener('abort', onAbort);
      call.cancel();
    }
    if (stopped.reason) throw stopped.reason;
  }
}
