/** gRPC by hand, for tests that need control of HTTP/2 itself. */
import { connect } from 'node:http2';
import { methodOf } from '#dist/flight/protocol.js';
import { HOST } from './harness.js';

export function openSession(t, port, settings = {}) {
  const session = connect(`http://${HOST}:${port}`, { settings }).on('error', () => {});
  t.teardown(() => session.destroy());
  return session;
}

export function startCall(session, name) {
  const headers = {
    ':method': 'POST',
    ':path': methodOf(name).path,
    'content-type': 'application/grpc',
    te: 'trailers',
  };
  return session.request(headers).on('error', () => {});
}

/** A request with gRPC's five-byte prefix. */
export function framed(name, request) {
  const bytes = methodOf(name).requestSerialize(request);
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, bytes]);
}
