/** Serves a coordinator over Arrow Flight and Flight SQL, with gRPC health and reflection. */
import { type Server, ServerCredentials } from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import type { Coordinator } from '../coordinator/coordinator.js';
import { type FlightrecError, invalid } from '../store/error.js';
import { checkInteger } from '../store/options.js';
import type { Health } from '../store/types.js';
import { GiB, KiB, MiB } from '../store/units.js';
import { doAction, listActions } from './actions.js';
import { Dispatcher } from './dispatcher.js';
import { doGet } from './do-get.js';
import { doPut } from './do-put.js';
import { createGrpcServer } from './grpc-server.js';
import { Handover } from './handover.js';
import { handshake } from './handshake.js';
import { loadCodecs } from '../arrow/ipc/compression.js';
import { listen } from './listener.js';
import { getFlightInfo, getSchema, listFlights, pollFlightInfo } from './listings.js';
import { FLIGHT_SERVICE } from './protocol.js';
import { serveReflection } from './reflection.js';
import { doExchange } from './sql/queries.js';
import { type SqlLimits, SqlState } from './sql/state.js';

export interface FlightOptions {
  host: string;
  /** 0 takes a free one. */
  port: number;
  /** Bytes, before and after decompression; 64 MiB by default. */
  maxMessageSize?: number;
  /** 1024 by default. */
  maxConnections?: number;
  /** Where the `backup` action writes. */
  backupDirectory: string;
  /** Replaces bounds on what Flight SQL keeps between calls. Tests shorten them. */
  sqlLimits?: Partial<SqlLimits>;
  /** Hears of unexpected failures, which the client sees as INTERNAL. */
  onError?: (error: FlightrecError, call: string) => void;
}

export interface FlightServer {
  host: string;
  port: number;
  /** Flushes and acknowledges what was written, and ends every call with UNAVAILABLE. */
  close(): Promise<void>;
}

/** How long a client has, at close, to take its last messages. */
const CLOSE_GRACE_MS = 1000;

/** Returns a function that reports the server as going away. */
function serveHealth(server: Server, coordinator: Coordinator): () => void {
  const service = new HealthImplementation();
  const report = ({ ok }: Health): void => {
    for (const name of ['', FLIGHT_SERVICE])
      service.setStatus(name, ok ? 'SERVING' : 'NOT_SERVING');
  };
  service.addToServer(server);
  report(coordinator.health());
  const unwatch = coordinator.watchHealth(report);
  return () => {
    unwatch();
    report({ ok: false });
  };
}

export async function listenFlight(
  coordinator: Coordinator,
  options: FlightOptions,
): Promise<FlightServer> {
  const { host, port, backupDirectory, onError } = options;
  const maxConnections = checkInteger(options.maxConnections ?? 1024, 'maxConnections', 1);
  const maxMessageSize = checkInteger(options.maxMessageSize ?? 64 * MiB, 'maxMessageSize', KiB);
  // Arrow's binary offsets have 31 bits.
  if (maxMessageSize >= 2 * GiB) throw invalid('maxMessageSize must be below 2GiB.');
  await loadCodecs();

  const server = createGrpcServer(maxMessageSize);
  const dispatcher = new Dispatcher(server, onError);
  const sql = new SqlState(coordinator, maxMessageSize, options.sqlLimits);
  const context = { coordinator, handover: new Handover(), sql, maxMessageSize, backupDirectory };
  dispatcher.handle('Handshake', handshake);
  dispatcher.handle('DoPut', (call) => doPut(call, context));
  dispatcher.handle('DoGet', (call) => doGet(call, context));
  dispatcher.handle('DoExchange', (call) => doExchange(call, context));
  dispatcher.handle('ListFlights', (call) => listFlights(call, context));
  dispatcher.handle('GetFlightInfo', (call) => getFlightInfo(call, context));
  dispatcher.handle('PollFlightInfo', (call) => pollFlightInfo(call, context));
  dispatcher.handle('GetSchema', (call) => getSchema(call, context));
  dispatcher.handle('DoAction', (call) => doAction(call, context));
  dispatcher.handle('ListActions', listActions);
  serveReflection(server);
  const endHealth = serveHealth(server, coordinator);

  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const listener = await listen({
    host,
    port,
    maxConnections,
    onConnection: (socket) => injector.injectConnection(socket),
    onError: (error) => onError?.(error, 'accept'),
  }).catch((error: unknown) => {
    endHealth();
    sql.close();
    server.forceShutdown();
    throw error;
  });

  const shutDown = async (): Promise<void> => {
    const stopped = listener.stop();
    endHealth();
    await dispatcher.close();
    sql.close();
    injector.destroy();
    const timer = setTimeout(() => listener.destroyConnections(), CLOSE_GRACE_MS);
    await stopped;
    clearTimeout(timer);
    server.forceShutdown();
  };
  let closed: Promise<void> | undefined;
  return { host, port: listener.port, close: () => (closed ??= shutDown()) };
}
