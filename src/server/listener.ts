/** The one TCP port. It counts connections, tells their protocols apart, and ends them at close. */
import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import type { Door } from '../operations/door.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';

/** Connections past the limit that are being told so. Beyond these they are simply closed. */
const MAX_REFUSALS = 64;
const REFUSAL_TIMEOUT_MS = 2000;
/** How HTTP/2, and so gRPC, opens. No method of HTTP/1.1 starts this way. */
const HTTP2_OPENING = Buffer.from('PRI ');

export type Protocol = 'grpc' | 'http';

export interface ListenerOptions {
  host: string;
  port: number;
  maxConnections: number;
  /** How long a new connection has to show its protocol. */
  silenceMs: number;
  doors: Record<Protocol, Door>;
  onError: (error: FlightrecError) => void;
}

export interface Listener {
  port: number;
  /** Takes no more connections. Resolves when the open ones have ended. */
  stop(): Promise<void>;
  destroyConnections(): void;
}

/** Calls back with the socket paused, and with what was read of it put back. */
function detectProtocol(socket: Socket, onKnown: (protocol: Protocol) => void): void {
  let seen: Buffer = Buffer.alloc(0);
  socket.on('data', function look(chunk: Buffer) {
    seen = Buffer.concat([seen, chunk]);
    const length = Math.min(seen.length, HTTP2_OPENING.length);
    const mayBeHttp2 = seen.compare(HTTP2_OPENING, 0, length, 0, length) === 0;
    if (mayBeHttp2 && length < HTTP2_OPENING.length) return;
    socket.off('data', look).pause().unshift(seen);
    onKnown(mayBeHttp2 ? 'grpc' : 'http');
  });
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
  const { host, port, maxConnections, silenceMs, doors } = options;
  const reason = `The server has its limit of ${maxConnections} connections. Raise --max-connections.`;
  const served = new Set<Socket>();
  const refused = new Set<Socket>();
  const silent = new Set<Socket>();
  const server = createServer({ noDelay: true }, (socket) => {
    const isServed = served.size < maxConnections;
    const timer = setTimeout(() => socket.destroy(), isServed ? silenceMs : REFUSAL_TIMEOUT_MS);
    (isServed ? served : refused).add(socket);
    silent.add(socket);
    // A reset may come before any door listens for one.
    socket.on('error', () => undefined);
    socket.once('close', () => {
      clearTimeout(timer);
      for (const sockets of [served, refused, silent]) sockets.delete(socket);
    });
    detectProtocol(socket, (protocol) => {
      silent.delete(socket);
      if (isServed) {
        clearTimeout(timer);
        doors[protocol].accept(socket);
      } else doors[protocol].refuse(socket, reason);
    });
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
    stop() {
      for (const socket of silent) socket.destroy();
      return new Promise((resolve) => server.close(() => resolve()));
    },
    destroyConnections: () => [...served, ...refused].forEach((socket) => socket.destroy()),
  };
}
