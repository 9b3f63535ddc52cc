/** Serves a coordinator over Arrow Flight and Flight SQL, with gRPC health and reflection. */
import { type Server, ServerCredentials } from '@grpc/grpc-js';
import { HealthImplementation } from 'grpc-health-check';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { Door } from '../operations/door.js';
import type { Services } from '../operations/services.js';
import type { Health } from '../store/types.js';
import { doAction, listActions } from './actions.js';
import { Dispatcher } from './dispatcher.js';
import { doGet } from './do-get.js';
import { doPut } from './do-put.js';
import { createGrpcServer } from './grpc-server.js';
import { Handover } from './handover.js';
import { handshake } from './handshake.js';
import { loadCodecs } from '../arrow/ipc/compression.js';
import { getFlightInfo, getSchema, listFlights, pollFlightInfo } from './listings.js';
import { FLIGHT_SERVICE } from './protocol.js';
import { serveReflection } from './reflection.js';
import { refuseConnection } from './refusal.js';
import { doExchange } from './sql/queries.js';
import { type SqlLimits, SqlState } from './sql/state.js';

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

/** `sqlLimits` replaces bounds on what Flight SQL keeps between calls. */
export async function openFlight(
  services: Services,
  sqlLimits?: Partial<SqlLimits>,
): Promise<Door> {
  const { coordinator, maxMessageSize, onError } = services;
  await loadCodecs();

  const server = createGrpcServer(maxMessageSize);
  const dispatcher = new Dispatcher(server, onError);
  const sql = new SqlState(coordinator, maxMessageSize, sqlLimits);
  const context = { ...services, handover: new Handover(), sql };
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
  return {
    accept: (socket) => injector.injectConnection(socket),
    refuse: refuseConnection,
    async drain() {
      endHealth();
      await dispatcher.close();
      sql.close();
      injector.destroy();
    },
    close: () => server.forceShutdown(),
  };
}
