import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { HOST } from './harness.js';

/** A TCP proxy to `port`. After `silence` its connections stay open, but carry nothing that way. */
export async function startProxy(t, port) {
  const sockets = { up: [], down: [] };
  const server = createServer((near) => {
    const far = connect(port, HOST);
    sockets.up.push(near.on('error', () => {}));
    sockets.down.push(far.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, HOST), 'listening');
  t.teardown(() => {
    for (const socket of [...sockets.up, ...sockets.down]) socket.destroy();
    server.close();
  });
  return {
    port: server.address().port,
    silence: (direction) => sockets[direction].forEach((socket) => socket.unpipe().resume()),
    isDroppedByServer: () => sockets.down.every((socket) => socket.destroyed),
  };
}
