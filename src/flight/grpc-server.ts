/** The grpc-js server, with what its options cannot set: the window, liveness and one message. */
import type { Http2Server, ServerHttp2Session } from 'node:http2';
import {
  Server,
  type ServerCredentials,
  ServerInterceptingCall,
  type ServerInterceptor,
  status,
} from '@grpc/grpc-js';
import { MiB } from '../store/units.js';
import { overLimit } from './ipc/body.js';
import { WINDOW_BYTES } from './protocol.js';
import { toStatus } from './status.js';

/** Lets several calls on one connection fill their own windows at once. */
const CONNECTION_WINDOW_BYTES = 4 * WINDOW_BYTES;
const MAX_FRAME_BYTES = 1 * MiB;
const MAX_CALLS_PER_CONNECTION = 4096;

const LIVENESS_TICK_MS = 1000;
const PING_AFTER_TICKS = 3;
/** This leaves 9 s for the answer: an idle client on gRPC's C core may poll only every 5 s. */
const DROP_AFTER_TICKS = 12;

/**
 * Drops a connection from which nothing arrives, not even the answer to a ping.
 *
 * Any byte counts as life. grpc-js's keepalive waits for the answer alone, and so drops a camera on
 * a slow link whose answer is queued behind its own frames. Counting ticks, and not time, means
 * that a pause of this process is not held against the client.
 */
function watchLiveness(session: ServerHttp2Session): void {
  let bytesRead = 0;
  let silentTicks = 0;
  const timer = setInterval(() => {
    if (session.destroyed) return;
    silentTicks = session.socket.bytesRead === bytesRead ? silentTicks + 1 : 0;
    bytesRead = session.socket.bytesRead;
    if (silentTicks === PING_AFTER_TICKS) session.ping(() => undefined);
    if (silentTicks === DROP_AFTER_TICKS) session.destroy();
  }, LIVENESS_TICK_MS).unref();
  session.once('close', () => clearInterval(timer));
}

/** grpc-js refuses an oversized message by itself, in words that name no setting. */
function nameMessageLimit(limit: number): ServerInterceptor {
  return (_, call) => {
    const sendStatus = call.sendStatus.bind(call);
    call.sendStatus = (sent) => {
      const oversized =
        sent.code === status.RESOURCE_EXHAUSTED && sent.details.startsWith('Received message');
      sendStatus(oversized ? toStatus(overLimit('A message', limit)) : sent);
    };
    return new ServerInterceptingCall(call);
  };
}

/** `createHttp2Server` is private to grpc-js. test/flight/transport.test.js fails if it moves. */
const HookedServer = Server as unknown as new (
  ...options: ConstructorParameters<typeof Server>
) => { createHttp2Server(credentials: ServerCredentials): Http2Server };

class TunedServer extends HookedServer {
  override createHttp2Server(credentials: ServerCredentials): Http2Server {
    const server = super.createHttp2Server(credentials);
    server.updateSettings({
      initialWindowSize: WINDOW_BYTES,
      maxFrameSize: MAX_FRAME_BYTES,
      maxConcurrentStreams: MAX_CALLS_PER_CONNECTION,
    });
    server.on('session', (session) => {
      session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
      watchLiveness(session);
    });
    return server;
  }
}

export function createGrpcServer(maxMessageSize: number): Server {
  return new TunedServer({
    'grpc.max_receive_message_length': maxMessageSize,
    'grpc.enable_channelz': 0,
    interceptors: [nameMessageLimit(maxMessageSize)],
  }) as unknown as Server;
}
