import { createServer } from 'node:http2';
import type { Socket } from 'node:net';
import { status } from '@grpc/grpc-js';

/** Answers a connection's first call with the reason, and hangs up. */
export function refuseConnection(socket: Socket, reason: string): void {
  const server = createServer().on('stream', (stream) => {
    stream.on('error', () => undefined);
    const headers = {
      'content-type': 'application/grpc',
      'grpc-status': status.RESOURCE_EXHAUSTED,
      'grpc-message': encodeURI(reason),
    };
    if (!stream.closed) stream.respond(headers, { endStream: true });
    stream.session?.close();
  });
  server.emit('connection', socket);
}
