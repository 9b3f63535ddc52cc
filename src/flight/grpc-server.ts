/** The grpc-js server, with what its options cannot set: the window, liveness and one message. */
import type { Http2Server } from 'node:http2';
import {
  Server,
  type ServerCredentials,
  ServerInterceptingCall,
  type ServerInterceptor,
  status,
} from '@grpc/grpc-js';
import { MiB } from '../store/units.js';
import { overLimit } from '../arrow/ipc/body.js';
import { watchLiveness } from './liveness.js';
import { WINDOW_BYTES } from './protocol.js';
import { toStatus } from './status.js';

/** Lets several calls on one connection fill their own windows at once. */
const CONNECTION_WINDOW_BYTES = 4 * WINDOW_BYTES;
const MAX_FRAME_BYTES = 1 * MiB;
const MAX_CALLS_PER_CONNECTION = 4096;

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
