import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { ERROR_CODES, FlightrecError } from '#dist/store/error.js';
import { Bodies } from '#dist/http/body.js';
import { statusOf } from '#dist/http/status.js';
import { RawClient } from '../flight/support/harness.js';
import { framed, openSession, startCall } from '../flight/support/http2.js';
import { until } from '../support/wait.js';
import {
  answerTo,
  ask,
  begin,
  HOST,
  rawSocket,
  shareServer,
  startServer,
  stored,
} from './support.js';

const shared = shareServer(test, { silenceMs: 300, maxMessageSize: 64 * 1024 });
const PING = 'GET /ping HTTP/1.1\r\nHost: localhost\r\n';

test('one port answers the probes and gRPC', async (t) => {
  t.like(await ask(shared, 'GET /health'), { status: 200, json: { status: 'pass' } });
  t.like(await ask(shared, 'GET /ready'), { status: 200, json: { status: 'ready' } });
  for (const method of ['GET', 'HEAD']) {
    const { status, headers } = await ask(shared, `${method} /ping?wait_for_leader=1s`);
    t.is(status, 204);
    t.regex(headers['x-influxdb-version'], /^\d+\.\d+\.\d+/);
  }
  t.regex((await ask(shared, 'GET /')).text, /\/openapi\.json/);
  t.like(await shared.raw.action('stats'), { code: 'OK' });
});

test('a request that starts like HTTP/2, and comes a byte at a time, is HTTP', async (t) => {
  const { socket, closed } = rawSocket(t, shared);
  await once(socket, 'connect');
  for (const byte of 'PROPFIND /ping HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n') {
    socket.write(byte);
    await setImmediate();
  }
  t.regex(await closed, /^HTTP\/1.1 405 /);
});

test('gRPC loses nothing of a first read that fills the socket', async (t) => {
  // It holds the client's bytes back, and passes them on in one write.
  const relay = createServer(async (client) => {
    const chunks = [];
    client.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
    await until(() => Buffer.concat(chunks).length > 40_000);
    const server = connect({ host: HOST, port: shared.server.port }).on('error', () => {});
    server.write(Buffer.concat(chunks));
    client.pipe(server).pipe(client);
  });
  await once(relay.listen(0, HOST), 'listening');
  t.teardown(() => relay.close());
  const session = openSession(t, relay.address().port);
  for (const padding of [50_000, 0]) {
    const call = startCall(session, 'DoAction');
    call.end(framed('DoAction', { type: 'holds', body: Buffer.from(`{${' '.repeat(padding)}}`) }));
    t.like(await once(call.resume(), 'trailers'), [{ 'grpc-status': '0' }]);
  }
});

test('a connection takes requests one after another, also after a body that was refused', async (t) => {
  const { socket, closed } = rawSocket(t, shared);
  const post = 'POST /write HTTP/1.1\r\nHost: localhost\r\nContent-Length: 300000\r\n\r\n';
  socket.write(`${post}${'x'.repeat(300_000)}${PING}\r\n${PING}Connection: close\r\n\r\n`);
  t.deepEqual((await closed).match(/(?<=HTTP\/1.1 )\d+/g), ['413', '204', '204']);
});

test('a connection that says nothing, too little or nonsense is closed', async (t) => {
  const [silent, shy, odd] = [0, 1, 2].map(() => rawSocket(t, shared));
  shy.socket.write('PR');
  odd.socket.write(Buffer.from([0x16, 3, 1, 0, 0]));
  t.deepEqual([await silent.closed, await shy.closed], ['', '']);
  t.regex(await odd.closed, /^HTTP\/1.1 400 /);
});

test('a body over the limit is 413, and is never asked for if its length is known', async (t) => {
  const announced = begin(shared, 'POST /write', { expect: '100-continue', 'content-length': 1e9 });
  announced.on('continue', () => t.fail()).flushHeaders();
  const chunked = { 'transfer-encoding': 'chunked' };
  for (const { status, json } of [
    await answerTo(announced),
    await ask(shared, 'POST /api/v1/streams/big/frames', Buffer.alloc(200_000), chunked),
  ]) {
    t.is(status, 413);
    t.regex(json.message, /64KiB.*--max-message-size/);
  }
  announced.destroy();
});

test('a wrong path, method or escape is explained', async (t) => {
  t.like(await ask(shared, 'POST /api/v9', 'x'), { status: 404, json: { code: 'NOT_FOUND' } });
  t.like(await ask(shared, 'GET /query?q=SELECT+1'), { status: 405, headers: { allow: 'POST' } });
  const { status, json } = await ask(shared, 'GET /api/v1/streams/100%/frames');
  t.is(status, 400);
  t.regex(json.message, /%25/);
});

test('a page of another origin, or under another name, can neither write nor read', async (t) => {
  const { port } = shared.server;
  const post = (headers) => ask(shared, 'POST /api/v1/streams/guarded/frames', 'x', headers);
  for (const headers of [
    { origin: 'https://example.com' },
    { origin: 'null' },
    { origin: `http://127.0.0.1:${port + 1}` },
    { host: `example.com:${port}`, origin: `http://example.com:${port}` },
    { host: `127.0.0.1.example.com:${port}` },
  ]) {
    t.like(await post(headers), { status: 403, json: { code: 'PERMISSION_DENIED' } });
    t.is((await ask(shared, 'POST /api/v1/query', { sql: 'SELECT 1' }, headers)).status, 403);
    t.is((await ask(shared, 'GET /api/v1/streams', undefined, headers)).status, 403);
  }
  for (const name of ['127.0.0.1', 'localhost', '[::1]']) {
    t.is((await post({ host: `${name}:${port}`, origin: `http://${name}:${port}` })).status, 204);
  }
  t.is((await stored(shared.coordinator, 'guarded')).length, 3);
});

test('every code has a status, none is 429, and a full store is no 4xx', (t) => {
  for (const code of ERROR_CODES) {
    const status = statusOf(new FlightrecError(code, ''));
    t.true(status >= 400 && status !== 429, code);
  }
  t.is(statusOf(new FlightrecError('RESOURCE_EXHAUSTED', 'The store is full.')), 507);
});

test('the connection limit counts both protocols, and each is told in its own words', async (t) => {
  const own = await startServer(t, { maxConnections: 2 });
  await own.raw.action('stats');
  const { socket, closed } = rawSocket(t, own);
  socket.write(`${PING}\r\n`);
  await once(socket, 'data');

  const refused = await ask(own, 'POST /write', 'cpu v=1');
  t.like(refused, { status: 503, headers: { 'retry-after': '1' } });
  t.regex(refused.json.message, /--max-connections/);
  const { code } = await new RawClient(t, own.server.port).action('stats');
  t.is(code, 'RESOURCE_EXHAUSTED');
  socket.end();
  await closed;
  await until(async () => (await ask(own, 'GET /ping')).status === 204);
});

test('close lets a running write finish, refuses a stalled one, and ends idle connections', async (t) => {
  const own = await startServer(t);
  const idle = rawSocket(t, own);
  idle.socket.write(`${PING}\r\n`);
  const headers = { expect: '100-continue', 'content-length': 4 };
  const posts = [0, 1].map(() => begin(own, 'POST /api/v1/streams/door/frames', headers));
  await Promise.all([once(idle.socket, 'data'), ...posts.map((post) => once(post, 'continue'))]);

  const closing = own.server.close();
  posts[0].end('late');
  const [finished, stalled] = await Promise.all(posts.map(answerTo));
  t.is(finished.status, 204);
  t.like(stalled, { status: 503, headers: { 'retry-after': '1' } });
  await Promise.all([closing, idle.closed]);
  t.deepEqual(await stored(own.coordinator, 'door'), ['late']);
  t.like(await own.coordinator.stats(), { writers: 0 });
});

test('bodies together have a budget, past which a request is 503 until there is room', (t) => {
  const [bodies, first] = [new Bodies(32 << 20), new AbortController()];
  bodies.hold(128 << 20, first.signal);
  const another = () => bodies.hold(1, new AbortController().signal);
  t.is(statusOf(t.throws(another)), 503);
  first.abort();
  t.notThrows(another);
});

test('a failed flush is never 204, and fails the probes; a bug reaches onError', async (t) => {
  const heard = [];
  const diskModule = new URL('../flight/support/failing-disk.js', import.meta.url).href;
  const onError = ({ message }, call) => heard.push([message, call]);
  const own = await startServer(t, { seams: { diskModule }, onError });
  t.true((await ask(own, 'POST /api/v1/streams/door/frames', 'breaks the disk')).status >= 500);
  for (const path of ['/health', '/ready']) t.is((await ask(own, `GET ${path}`)).status, 503);
  t.is((await ask(own, 'GET /ping')).status, 204);

  own.coordinator.holds = () => Promise.reject(new TypeError('a bug'));
  t.like(await ask(own, 'GET /api/v1/holds'), { status: 500, json: { code: 'INTERNAL' } });
  t.deepEqual(heard, [['a bug', 'GET /api/v1/holds']]);
});
