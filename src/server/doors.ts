/** Puts Flight and HTTP on one port, and closes them together. */
import type { Socket } from 'node:net';
import type { Coordinator } from '../coordinator/coordinator.js';
import { openFlight } from '../flight/server.js';
import type { SqlLimits } from '../flight/sql/state.js';
import type { Door } from '../operations/door.js';
import { FramePosts } from '../operations/frame-posts.js';
import type { Services } from '../operations/services.js';
import { invalid, toFlightrecError } from '../store/error.js';
import { checkInteger } from '../store/options.js';
import { GiB, KiB, MiB } from '../store/units.js';
import { isLoopback } from './address.js';
import { listen } from './listener.js';

export interface DoorOptions extends Pick<Services, 'backupDirectory' | 'onError'> {
  host: string;
  /** 0 takes a free one. */
  port: number;
  /** Bytes, before and after decompression; 64 MiB by default. */
  maxMessageSize?: number;
  /** 1024 by default. */
  maxConnections?: number;
  /** Replaces bounds on what Flight SQL keeps between calls. Tests shorten them. */
  sqlLimits?: Partial<SqlLimits>;
  /** How long a new connection may say nothing. Tests shorten it. */
  silenceMs?: number;
}

export interface Doors {
  host: string;
  port: number;
  /** Flushes and acknowledges what was written, and ends every other call with UNAVAILABLE. */
  close(): Promise<void>;
}

const SILENCE_MS = 10_000;
/** How long a client has, at close, to take its last messages. */
const CLOSE_GRACE_MS = 1000;

/** A door that is opened for its first connection, so that a start does not wait for its code. */
function lazyDoor(open: () => Promise<Door>, { onError }: Services): Door {
  let opening: Promise<Door | undefined> | undefined;
  const pass = (socket: Socket, use: (door: Door) => void): void => {
    opening ??= open().catch((error: unknown) => {
      onError?.(toFlightrecError(error, 'Cannot serve HTTP'), 'accept');
      return (opening = undefined);
    });
    void opening.then((door) => (door && !socket.destroyed ? use(door) : socket.destroy()));
  };
  return {
    accept: (socket) => pass(socket, (door) => door.accept(socket)),
    refuse: (socket, reason) => pass(socket, (door) => door.refuse(socket, reason)),
    drain: async () => (await opening)?.drain(),
    close: () => void opening?.then((door) => door?.close()),
  };
}

export async function openDoors(coordinator: Coordinator, options: DoorOptions): Promise<Doors> {
  const { host, port, backupDirectory, onError, silenceMs = SILENCE_MS } = options;
  const maxConnections = checkInteger(options.maxConnections ?? 1024, 'maxConnections', 1);
  const maxMessageSize = checkInteger(options.maxMessageSize ?? 64 * MiB, 'maxMessageSize', KiB);
  // Arrow's binary offsets have 31 bits.
  if (maxMessageSize >= 2 * GiB) throw invalid('maxMessageSize must be below 2GiB.');

  const posts = new FramePosts(coordinator);
  const services = { coordinator, posts, maxMessageSize, backupDirectory, onError };
  const grpc = await openFlight(services, options.sqlLimits);
  const http = lazyDoor(async () => {
    const { openHttp } = await import('../http/server.js');
    return openHttp(services, isLoopback(host) ? isLoopback : () => true);
  }, services);

  const listener = await listen({
    ...{ host, port, maxConnections, silenceMs },
    doors: { grpc, http },
    onError: (error) => onError?.(error, 'accept'),
  }).catch(async (error: unknown) => {
    await grpc.drain();
    grpc.close();
    throw error;
  });

  const shutDown = async (): Promise<void> => {
    const stopped = listener.stop();
    await Promise.all([grpc.drain(), http.drain()]);
    await posts.closeIdle();
    const timer = setTimeout(() => listener.destroyConnections(), CLOSE_GRACE_MS);
    await stopped;
    clearTimeout(timer);
    grpc.close();
    http.close();
  };
  let closed: Promise<void> | undefined;
  return { host, port: listener.port, close: () => (closed ??= shutDown()) };
}
