import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Client, serve, Store } from 'flightrec';
import { isLoopback, urlOf } from '#dist/server/address.js';
import { tempDirectory } from '../support/temp.js';

function optionsOf(t) {
  return { data: join(tempDirectory(t), 'data'), port: 0, size: '1MiB', blockSize: '64KiB' };
}

async function start(t, options) {
  const server = await serve(options);
  const client = new Client(server.url);
  t.teardown(() => server.close());
  t.teardown(() => client.close());
  return { server, client };
}

test('a server records on a real port, and releases its store when closed', async (t) => {
  const options = optionsOf(t);
  const warnings = [];
  const { server, client } = await start(t, { ...options, onWarning: (w) => warnings.push(w) });
  t.is(server.url, `grpc://127.0.0.1:${server.port}`);
  const writer = await client.writer('door');
  await writer.append(5n, Buffer.from('a'));
  await Promise.all([server.close(), server.close()]);

  const store = Store.open(options.data);
  t.teardown(() => store.close());
  t.like(store.streams(), [{ name: 'door', frames: 1 }]);
  t.deepEqual(warnings, []);
});

test('backups go inside the data folder by default, and the store still opens', async (t) => {
  const options = optionsOf(t);
  const { server, client } = await start(t, options);
  t.is((await client.backup('monday')).path, join(options.data, 'backups', 'monday'));
  await server.close();
  await t.notThrowsAsync(start(t, options));
});

test('maxShards bounds the writing threads', async (t) => {
  const { client } = await start(t, { ...optionsOf(t), maxShards: 1 });
  const writers = [await client.writer('a'), await client.writer('b')];
  for (const writer of writers) await writer.append(1n, Buffer.alloc(1));
  t.like((await client.stats()).shards, { length: 1, 0: { streams: 2 } });
  for (const writer of writers) await writer.close();
});

test('a failed listen closes the store again', async (t) => {
  const { server } = await start(t, optionsOf(t));
  const options = optionsOf(t);
  await t.throwsAsync(serve({ ...options, port: server.port }), {
    name: 'FlightrecError',
    message: new RegExp(String(server.port)),
  });
  await t.notThrowsAsync(start(t, options));
});

test('a wrong option is refused by name before a store is made', async (t) => {
  const options = optionsOf(t);
  for (const wrong of [{ prot: 1 }, { port: -1 }, { maxMessageSize: 'x' }, { maxShards: 0 }]) {
    const message = new RegExp(Object.keys(wrong)[0]);
    await t.throwsAsync(serve({ ...options, ...wrong }), { code: 'INVALID_ARGUMENT', message });
  }
  t.false(existsSync(options.data));
});

test('an address beyond loopback draws a warning before anything is opened', async (t) => {
  // The folder is refused, so this test never listens on that address.
  const data = tempDirectory(t);
  writeFileSync(join(data, 'other'), 'other');
  const warnings = [];
  const options = { data, host: '0.0.0.0', port: 0, onWarning: (w) => warnings.push(w) };
  await t.throwsAsync(serve(options), { code: 'FAILED_PRECONDITION' });
  t.is(warnings.length, 1);
  t.regex(warnings[0], /no authentication.*0\.0\.0\.0/);
});

test('loopback is told from other addresses, in IPv4 and IPv6', (t) => {
  for (const host of ['127.0.0.1', '127.8.9.1', 'LocalHost', '::1', '::ffff:127.0.0.1']) {
    t.true(isLoopback(host), host);
  }
  for (const host of ['0.0.0.0', '::', '192.0.2.1', '127.0.0.1.example']) {
    t.false(isLoopback(host), host);
  }
  t.is(urlOf('::1', 8815), 'grpc://[::1]:8815');
});
