import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { promisify } from 'node:util';
import { Client } from '#dist/index.js';
import { PYTHON } from '../peers.js';
import { here, startFlightrec, startServer } from '../processes.js';

const PEER = here('flight/arrow_peer.py');

async function pyarrowSeconds(...args) {
  return Number((await promisify(execFile)(PYTHON, [PEER, ...args.map(String)])).stdout);
}

function start(parameters, batches) {
  const { server, rows, frameBytes } = parameters;
  if (server === 'flightrec') return startFlightrec(parameters);
  if (server === 'pyarrow') return startServer(PYTHON, [PEER, 'serve', rows, frameBytes, batches]);
  return startServer(process.execPath, [
    here('flight/floor-server.js'),
    server,
    rows,
    frameBytes,
    batches,
  ]);
}

/** A proxy that holds every chunk for half the round trip, in each direction. */
async function delay(port, roundTripMs) {
  const forward = (from, to) => {
    const later = (action) => setTimeout(action, roundTripMs / 2);
    from.setNoDelay().on('data', (chunk) => later(() => to.write(chunk)));
    from.on('close', () => later(() => to.destroy())).on('error', () => {});
  };
  const proxy = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    forward(near, far);
    forward(far, near);
  });
  await once(proxy.listen(0, '127.0.0.1').unref(), 'listening');
  return proxy.address().port;
}

/** The call ends only when flightrec has all of it on disk. A first call takes the first lap. */
export async function put(parameters) {
  const { rows, frameBytes, bytes, roundTripMs } = parameters;
  const batches = bytes / rows / frameBytes;
  const server = await start(parameters, 0);
  const port = roundTripMs ? await delay(server.port, roundTripMs) : server.port;
  const warmUp = Math.ceil(batches / 4);
  const elapsed = await pyarrowSeconds('put', port, rows, frameBytes, warmUp, batches);
  if (parameters.server === 'flightrec') {
    const client = new Client(server.url);
    assert.equal((await client.stream('bench')).nextSeq, (warmUp + batches) * rows);
    assert.deepEqual((await client.verify()).damage, []);
    await client.close();
  }
  await server.stop();
  return { 'MB/s': bytes / elapsed / 1e6 };
}

export async function get(parameters) {
  const CALLS = 16;
  const { rows, frameBytes } = parameters;
  const bytes = parameters.bytes / 8;
  const batches = bytes / rows / frameBytes;
  const server = await start(parameters, batches);
  if (parameters.server === 'flightrec')
    await pyarrowSeconds('put', server.port, rows, frameBytes, batches);
  const elapsed = await pyarrowSeconds('get', server.port, bytes, CALLS);
  await server.stop();
  return { 'MB/s': (CALLS * bytes) / elapsed / 1e6 };
}
