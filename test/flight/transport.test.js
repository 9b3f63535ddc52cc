import { once } from 'node:events';
import { createServer } from 'node:http2';
import { connect } from 'node:net';
import test from 'ava';
import { Client } from '#dist/flight/client.js';
import { until } from '../support/wait.js';
import { bulk, HOST, RawClient, record, startServer, stored } from './support/harness.js';
import { framed, openSession, startCall } from './support/http2.js';
import { frames, schema } from './support/ipc.js';
import { startProxy } from './support/proxy.js';

test('the server offers a raised window, for each call and for the connection', async (t) => {
  const { server } = await startServer(t);
  const session = openSession(t, server.port);
  const [settings] = await once(session, 'remoteSettings');
  t.is(settings.initialWindowSize, 8 << 20);
  await until(() => session.state.remoteWindowSize === 32 << 20);
});

test('Client offers a raised window', async (t) => {
  const peer = createServer();
  await once(peer.listen(0, HOST), 'listening');
  const client = new Client(`grpc://${HOST}:${peer.address().port}`);
  const failed = client.stats().catch(() => {});
  const [stream] = await once(peer, 'stream');
  const { session } = stream.on('error', () => {});
  t.is(session.remoteSettings.initialWindowSize, 8 << 20);
  await until(() => session.state.remoteWindowSize >= 8 << 20);
  await client.close();
  await failed;
  session.destroy();
  peer.close();
});

test('a vanished client loses its stream, while a quiet one and a trickling one keep theirs', async (t) => {
  const { raw, server, coordinator } = await startServer(t);
  const quiet = raw.openPut('quiet');
  await quiet.opened;

  // Its frames arrive, but no ping reaches it: as if its answers were queued behind them.
  const slowLink = await startProxy(t, server.port);
  const trickling = startCall(openSession(t, slowLink.port), 'DoPut');
  trickling.write(
    framed('DoPut', { flight_descriptor: { type: 'PATH', path: ['slow'] }, ...schema() }),
  );
  await once(trickling, 'response');
  slowLink.silence('down');
  const timer = setInterval(() => trickling.write(framed('DoPut', frames([1, 'x']))), 500);
  t.teardown(() => clearInterval(timer));

  const deadLink = await startProxy(t, server.port);
  const vanishing = new RawClient(t, deadLink.port).openPut('door');
  vanishing.call.write(frames([1, 'before']));
  await until(() => vanishing.acks.some((ack) => ack.durable === 1));
  // These timers share the server's event loop, so a loaded machine delays them alike.
  let seconds = 0;
  const clock = setInterval(() => seconds++, 1000);
  t.teardown(() => clearInterval(clock));
  deadLink.silence('up');
  deadLink.silence('down');

  await until(async () => (await coordinator.stats()).writers < 3);
  t.true(seconds < 15, `noticed after ${seconds} s`);
  t.like(await raw.put('door', [schema(), frames([2, 'after'])]), { code: 'OK' });
  t.deepEqual(await stored(coordinator, 'door'), ['before', 'after']);
  t.like(await coordinator.stats(), { writers: 2 });
  quiet.call.end(frames([1, 'x']));
  t.like(await quiet.ended, { code: 'OK' });
});

test('a vanished follower is freed, while a download that is slow to arrive is waited for', async (t) => {
  const { server, coordinator } = await startServer(t);
  await record(coordinator, 'door', bulk(100, 100_000));
  const follow = async (ticket, settings) => {
    const link = await startProxy(t, server.port);
    const session = openSession(t, link.port, settings);
    await once(session, 'localSettings');
    session.setLocalWindowSize(8 << 20);
    const call = startCall(session, 'DoGet');
    const json = JSON.stringify({ stream: 'door', follow: true, ...ticket });
    call.end(framed('DoGet', { ticket: Buffer.from(json) }));
    await once(call, 'response');
    return { link, call };
  };
  // Megabytes are on their way, and the ping is behind them.
  const slow = await follow({}, { initialWindowSize: 8 << 20 });
  await until(() => slow.call.readableLength > 1 << 20);
  slow.link.silence('down');
  // Waiting for a ping puts this one's last sign of life after the download's.
  const vanishing = await follow({ after_seq: 99 });
  await once(vanishing.call.session, 'ping');
  vanishing.link.silence('down');

  await until(vanishing.link.isDroppedByServer);
  await until(async () => (await coordinator.stats()).readers < 2);
  t.false(slow.link.isDroppedByServer());
  t.like(await coordinator.stats(), { readers: 1 });
});

test('a client may ping as often as it likes', async (t) => {
  const { server } = await startServer(t);
  const session = openSession(t, server.port);
  await once(session, 'connect');
  for (let ping = 0; ping < 200; ping++) {
    await new Promise((resolve, reject) =>
      session.ping((error) => (error ? reject(error) : resolve())),
    );
  }
  t.false(session.closed);
});

test('a connection past the limit is told so, and gets in once another has left', async (t) => {
  const { raw, server } = await startServer(t, { maxConnections: 1 });
  t.like(await raw.action('stats'), { code: 'OK' });
  const second = new RawClient(t, server.port);
  const { code, message } = await second.action('stats');
  t.is(code, 'RESOURCE_EXHAUSTED');
  t.regex(message, /limit of 1 connections.*--max-connections/);
  raw.grpc.close();
  await until(async () => (await second.action('stats')).code === 'OK');
});

test('a connection that does not speak HTTP/2 is closed, and the server goes on', async (t) => {
  const { raw, server } = await startServer(t);
  const socket = connect(server.port, HOST).on('error', () => {});
  socket.write('GET / HTTP/1.1\r\nHost: flightrec\r\n\r\n');
  await new Promise((resolve) => socket.resume().once('close', resolve));
  t.like(await raw.action('stats'), { code: 'OK' });
});
