import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import test from 'ava';
import { service as healthService } from 'grpc-health-check';
import { openDoors } from '#dist/server/doors.js';
import { until } from '../support/wait.js';
import { bulk, HOST, outcomeOf, record, startServer, stored } from './support/harness.js';
import { framed, openSession, startCall } from './support/http2.js';
import { frames } from './support/ipc.js';

const BUF = createRequire(import.meta.url).resolve('@bufbuild/buf/bin/buf');

function watchHealth(raw, service) {
  const { path, requestSerialize, responseDeserialize } = healthService.Watch;
  const call = raw.grpc.makeServerStreamRequest(path, requestSerialize, responseDeserialize, {
    service,
  });
  const responses = [];
  return { responses, ended: outcomeOf(call, responses) };
}

test('a port in use is a clear error, and disturbs nothing', async (t) => {
  const { coordinator, server, raw, backupDirectory } = await startServer(t);
  await t.throwsAsync(openDoors(coordinator, { host: HOST, port: server.port, backupDirectory }), {
    name: 'FlightrecError',
    code: 'FAILED_PRECONDITION',
    message: new RegExp(`${HOST} port ${server.port}.*in use.*--port`),
  });
  t.like(await raw.action('stats'), { code: 'OK' });
});

test('close flushes and acknowledges an idle camera, and ends it and a follower with UNAVAILABLE', async (t) => {
  const { raw, server, coordinator } = await startServer(t, { store: { syncInterval: '1h' } });
  const camera = raw.openPut('door');
  camera.call.write(frames([1, 'a']));
  await until(() => camera.acks.length > 0);
  const followed = raw.get({ stream: 'door', follow: true });
  await until(async () => (await coordinator.stats()).readers === 1);

  await server.close();
  t.like(await coordinator.stats(), { writers: 0, readers: 0 });
  for (const { code, message } of [await camera.ended, await followed]) {
    t.is(code, 'UNAVAILABLE');
    t.regex(message, /shutting down/);
  }
  t.deepEqual(camera.acks.at(-1), { written: 1, durable: 1 });
  t.deepEqual(await stored(coordinator, 'door'), ['a']);
});

test('close does not wait for a stalled reader or a silent connection, and frees the port', async (t) => {
  const { server, coordinator, backupDirectory } = await startServer(t);
  await record(coordinator, 'door', bulk(100, 100_000));
  const silent = connect({ port: server.port, host: HOST, allowHalfOpen: true }).on(
    'error',
    () => {},
  );
  t.teardown(() => silent.destroy());
  const stalled = startCall(openSession(t, server.port), 'DoGet');
  stalled.end(framed('DoGet', { ticket: Buffer.from('{"stream":"door"}') }));
  await once(stalled, 'readable');

  await server.close();
  t.like(await coordinator.stats(), { readers: 0 });
  const next = await openDoors(coordinator, { host: HOST, port: server.port, backupDirectory });
  await next.close();
});

test('health is SERVING, for the server and for Flight, until the server closes', async (t) => {
  const { raw, server } = await startServer(t);
  const watches = ['', 'arrow.flight.protocol.FlightService'].map((name) => watchHealth(raw, name));
  await until(() => watches.every(({ responses }) => responses.length > 0));
  await server.close();
  for (const { ended } of watches) {
    t.deepEqual(
      (await ended).responses.map(({ status }) => status),
      ['SERVING', 'NOT_SERVING'],
    );
  }
});

test('a client with no .proto files lists and makes calls by reflection', async (t) => {
  const { server } = await startServer(t);
  const curl = async (path, ...flags) => {
    const url = `http://${HOST}:${server.port}${path}`;
    const command = [BUF, 'curl', '--protocol', 'grpc', '--http2-prior-knowledge', ...flags, url];
    return (await promisify(execFile)(process.execPath, command)).stdout;
  };
  t.regex(await curl('', '--list-methods'), /arrow.flight.protocol.FlightService\/DoPut/);
  t.regex(await curl('/arrow.flight.protocol.FlightService/ListActions'), /"type": "segments"/);
  t.regex(await curl('/grpc.health.v1.Health/Check'), /"SERVING"/);
});

test('an unexpected failure reaches onError and the client, and a client’s mistake only the client', async (t) => {
  const heard = [];
  const onError = ({ code, message }, call) => heard.push([code, message, call]);
  const { raw, coordinator } = await startServer(t, { onError });
  coordinator.verify = () => Promise.reject(new TypeError('a bug'));
  t.like(await raw.get('nonsense'), { code: 'INVALID_ARGUMENT' });
  t.like(await raw.action('verify'), { code: 'INTERNAL', message: 'a bug' });
  t.deepEqual(heard, [['INTERNAL', 'a bug', 'DoAction']]);
});

test('a failed flush acknowledges nothing as durable, turns health to NOT_SERVING, and reads go on', async (t) => {
  const diskModule = new URL('support/failing-disk.js', import.meta.url).href;
  const { raw, client } = await startServer(t, {
    seams: { diskModule },
    store: { syncInterval: '10ms' },
  });
  const health = watchHealth(raw, '');
  await until(() => health.responses.length > 0);
  // The camera stays idle, so it is the server that has to end the call.
  const camera = raw.openPut('door');
  camera.call.write(frames([1, 'breaks the disk']));
  const { code, acks } = await camera.ended;
  t.not(code, 'OK');
  t.deepEqual(acks.at(-1), { written: 1, durable: 0 });
  await until(() => health.responses.at(-1).status === 'NOT_SERVING');
  t.like(await client.health(), { ok: false });
  await t.throwsAsync(client.writer('gate'), { code });
  t.deepEqual(await stored(client, 'door'), ['breaks the disk']);
});
