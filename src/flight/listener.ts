/** The TCP port. It is not grpc-js's own, so that connections can be counted, and ended at close. */
import { once } from 'node:events';
import { createServer as createHttp2Server } from 'node:http2';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { status } from '@grpc/grpc-js';
import { FlightrecError, toFlightrecError } from '../store/error.js';

/** Connections past the limit that are being told so. Beyond these they are simply closed. */
const MAX_REFUSALS = 64;
const REFUSAL_TIMEOUT_MS = 2000;

export interface ListenerOptions {
  host: string;
  port: number;
  maxConnections: number;
  onConnection: (socket: Socket) => void;
  onError: (error: FlightrecError) => void;
}

export interface Listener {
  port: number;
  /** Takes no more connections. Resolves when the open ones have ended. */
  stop(): Promise<void>;
  destroyConnections(): void;
}

/** Returns a function that answers a connection's first call with the reason, and hangs up. */
function refuser(maxConnections: number): (socket: Socket) => void {
  const reason = `The server has its limit of ${maxConnections} connections. Raise --max-connections.`;
  const server = createHttp2Server().on('stream', (stream) => {
    stream.on('error', () => undefined);
    const headers = {
      'content-type': 'application/grpc',
      'grpc-status': status.RESOURCE_EXHAUSTED,
      'grpc-message': encodeURI(reason),
    };
    if (!stream.closed) stream.respond(headers, { endStream: true });
    stream.session?.close();
  });
  return (socket) => {
    setTimeout(() => socket.destroy(), REFUSAL_TIMEOUT_MS).unref();
    server.emit('connection', socket);
  };
}

function explain(error: unknown, { host, port }: ListenerOptions): FlightrecError {
  const doing = `Cannot listen on ${host} port ${port}`;
  const { code, syscall } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE') {
    const advice = 'the port is in use. Stop what uses it, or choose another with --port.';
    return new FlightrecError('FAILED_PRECONDITION', `${doing}: ${advice}`, { cause: error });
  }
  if (code === 'EADDRNOTAVAIL' || syscall === 'getaddrinfo') {
    const advice = 'this machine has no such address. Check --host.';
    return new FlightrecError('INVALID_ARGUMENT', `${doing}: ${advice}`, { cause: error });
  }
  return toFlightrecError(error, doing);
}

export async function listen(options: ListenerOptions): Promise<Listener> {
  const { host, port, maxConnections } = options;
  const refuse = refuser(maxConnections);
  const served = new Set<Socket>();
  const refused = new Set<Socket>();
  const server = createServer((socket) => {
    const sockets = served.size < maxConnections ? served : refused;
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    if (sockets === served) options.onConnection(socket);
    else refuse(socket);
  });
  server.maxConnections = maxConnections + MAX_REFUSALS;
  try {
    await once(server.listen({ host, port }), 'listening');
  } catch (error) {
    throw explain(error, options);
  }
  server.on('error', (error) => options.onError(toFlightrecError(error, 'Cannot accept')));
  return {
    port: (server.address() as AddressInfo).port,
    stop: () => new Promise((resolve) => server.close(() => resolve())),
    destroyConnections: () => [...served, ...refused].forEach((socket) => socket.destroy()),
  };
}
