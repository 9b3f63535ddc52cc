import { randomBytes } from 'node:crypto';
import dns from 'node:dns';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { inspect } from 'node:util';
import test from 'ava';
import { S3Store } from '#dist/archive/objects/s3-store.js';
import { until } from '../../support/wait.js';
import { open, openBucket, publish } from '../support/objects.js';
import { ACCESS_KEY, SECRET_KEY } from '../support/s3-server.js';

const BYTES = Buffer.from('some bytes');
const MiB = 2 ** 20;

function impatient(t, settings) {
  const objects = new S3Store(settings, { connectMs: 5000, idleMs: 200 });
  t.teardown(() => objects.close());
  return objects;
}

test.serial('an endpoint from the environment is addressed by path', async (t) => {
  const { settings, server } = await openBucket(t);
  process.env.AWS_ENDPOINT_URL_S3 = `http://localhost:${server.port}`;
  t.teardown(() => delete process.env.AWS_ENDPOINT_URL_S3);
  await (await open(t, { ...settings, s3Endpoint: undefined })).write('a', BYTES);
  t.deepEqual(server.requests, [{ operation: 'put', key: 'a', host: `localhost:${server.port}` }]);
});

test.serial('virtual-host style puts the bucket in the host name', async (t) => {
  const { lookup } = dns;
  dns.lookup = (_name, options, done) => lookup('127.0.0.1', options, done);
  t.teardown(() => (dns.lookup = lookup));
  const { settings, server } = await openBucket(t);
  const s3Endpoint = `http://localhost:${server.port}`;
  await (await open(t, { ...settings, s3Endpoint, s3PathStyle: false })).write('a', BYTES);
  const host = `archive.localhost:${server.port}`;
  t.deepEqual(server.requests, [{ operation: 'put', key: 'a', host }]);
});

test.serial('a server that goes silent, before or inside an answer, times out', async (t) => {
  const { objects, settings, server } = await openBucket(t);
  await objects.write('a', BYTES);
  const hasty = impatient(t, settings);
  server.fail(1, { how: 'stall' });
  t.deepEqual(await hasty.read('a'), BYTES);
  server.fail(Infinity, { how: 'stall' });
  const failure = { code: 'UNAVAILABLE' };
  await Promise.all([
    t.throwsAsync(hasty.read('a'), failure),
    t.throwsAsync(hasty.list(''), failure),
  ]);
  server.hang();
  await t.throwsAsync(hasty.write('a', BYTES), failure);
});

test('a malformed location is refused without repeating its password', async (t) => {
  const { settings } = await openBucket(t);
  for (const change of [
    { url: 's3://' },
    { url: 's3://archive/a//b' },
    { url: 's3://user:hunter2@archive/a' },
    { s3Endpoint: 'localhost:9000' },
    { s3Endpoint: 'http://user:hunter2@127.0.0.1:1' },
  ]) {
    const error = await t.throwsAsync(open(t, { ...settings, ...change }));
    t.is(error.code, 'INVALID_ARGUMENT');
    t.notRegex(error.message, /hunter2/);
  }
});

test('a large file goes in parts, of which one may fail', async (t) => {
  const { objects, server } = await openBucket(t, { cacheBytes: 0 });
  const bytes = randomBytes(9 * MiB);
  server.fail(1, { operation: 'put-part', how: 'reset' });
  const file = await publish(objects, 'big', bytes);
  t.is(server.count('put-part'), 3);
  t.true(readFileSync((await objects.borrow([file])).paths[0]).equals(bytes));
});

test('a failed upload takes its parts back, and can be repeated', async (t) => {
  const { objects, server } = await openBucket(t);
  const path = objects.scratchPath();
  writeFileSync(path, Buffer.alloc(9 * MiB));
  for (const operation of ['put-part', 'finish-upload']) {
    server.fail(Infinity, { operation, status: 403, code: 'AccessDenied' });
    await t.throwsAsync(objects.publish(path, 'big'), { code: 'PERMISSION_DENIED' });
    t.deepEqual([server.uploads.size, server.objects.size], [0, 0]);
    server.heal();
  }
  await objects.publish(path, 'big');
  t.false(existsSync(path));
});

test('passing trouble is retried', async (t) => {
  const { objects, server } = await openBucket(t);
  server.fail(2, { operation: 'put', code: 'SlowDown' });
  await objects.write('a', BYTES);
  for (const how of ['error', 'reset', 'cut']) {
    server.fail(1, { operation: 'get', how });
    t.deepEqual(await objects.read('a'), BYTES);
    server.fail(1, { operation: 'list', how });
    t.is((await objects.list('')).length, 1);
  }
});

test('a stopped server is unavailable, until it is back', async (t) => {
  const { objects, server } = await openBucket(t);
  await server.stop();
  await t.throwsAsync(objects.create('a', BYTES), {
    code: 'UNAVAILABLE',
    message: /s3:\/\/archive\/.* at http:\/\/127.0.0.1.*ECONNREFUSED/,
  });
  await server.restart();
  t.true(await objects.create('a', BYTES));
});

test('a create whose answer is lost knows its own bytes', async (t) => {
  const { objects, server } = await openBucket(t);
  server.fail(1, { operation: 'put', key: 'a', how: 'lose-answer' });
  t.true(await objects.create('a', BYTES));
  t.is(server.count('put', 'a'), 2);
  server.fail(1, { operation: 'put', key: 'a', how: 'lose-answer' });
  t.false(await objects.create('a', Buffer.from('other bytes')));
});

test('a create that meets another in progress is retried', async (t) => {
  const { objects, server } = await openBucket(t);
  server.fail(2, { key: 'a', status: 409, code: 'ConditionalRequestConflict' });
  t.true(await objects.create('a', BYTES));
});

test('a server that ignores conditions is refused before a key is touched', async (t) => {
  const { objects, server } = await openBucket(t);
  server.honoursConditions = false;
  await t.throwsAsync(objects.create('a', BYTES), {
    code: 'FAILED_PRECONDITION',
    message: /If-None-Match/,
  });
  t.is(server.objects.size, 0);
  server.honoursConditions = true;
  await Promise.all([objects.create('a', BYTES), objects.create('b', BYTES)]);
  await objects.create('c', BYTES);
  t.is(server.count('put', /^\.probe/), 4);
  t.deepEqual([...server.objects.keys()].sort(), ['a', 'b', 'c']);
});

test('a refusal names its cause and holds no credential', async (t) => {
  const { objects, server } = await openBucket(t);
  for (const [status, name, code, advice] of [
    [403, 'InvalidAccessKeyId', 'PERMISSION_DENIED', /AWS_ACCESS_KEY_ID/],
    [403, 'AccessDenied', 'PERMISSION_DENIED', /allowed to list/],
    [400, 'ExpiredToken', 'PERMISSION_DENIED', /profile or role/],
    [400, 'AuthorizationHeaderMalformed', 'FAILED_PRECONDITION', /region/],
    [404, 'NoSuchBucket', 'FAILED_PRECONDITION', /Create the bucket/],
    [400, 'QuotaExceeded', 'RESOURCE_EXHAUSTED', /space/],
    [500, 'InternalError', 'UNAVAILABLE', /later/],
  ]) {
    server.fail(Infinity, { status, code: name });
    const error = await t.throwsAsync(objects.read('a'), { code, message: advice });
    t.true(error.message.includes(`${status} ${name}`));
    t.notRegex(inspect(error, { depth: 8 }), new RegExp(`${ACCESS_KEY}|${SECRET_KEY}`));
    server.heal();
  }
});

test('an answer that is no listing is not taken for an empty one', async (t) => {
  const { objects, server } = await openBucket(t);
  for (const body of ['', '<html><body>Welcome</body></html>', '{}']) {
    server.fail(Infinity, { status: 200, body });
    await t.throwsAsync(objects.list(''), { message: /endpoint/ });
    server.heal();
  }
  server.fail(1, { status: 404, body: 'Not found' });
  await t.throwsAsync(objects.read('a'), { code: 'FAILED_PRECONDITION', message: /404\. Check/ });
});

test('closing ends the requests that are waiting', async (t) => {
  const { objects, server } = await openBucket(t);
  server.hang();
  const failed = t.throwsAsync(objects.read('a'), { code: 'CANCELLED' });
  await until(() => server.count('get') === 1);
  objects.close();
  await failed;
  t.is(server.count('get'), 1);
});
