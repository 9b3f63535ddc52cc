import { once } from 'node:events';
import * as arrow from 'apache-arrow';
import test from 'ava';
import { until } from '../support/wait.js';
import { collect, outcomeOf, RawClient, startServer, stored } from './support/harness.js';
import { framed, openSession, startCall } from './support/http2.js';
import { batch, binaries, CODECS, FRAME_TYPES, frames, schema, times } from './support/ipc.js';

/** Nothing becomes durable by the clock, so a test sees exactly which flushes happen. */
const NO_SYNC = { store: { syncInterval: '1h' } };

test('a call ends with OK and a last acknowledgement once all is durable', async (t) => {
  const { raw, coordinator } = await startServer(t, NO_SYNC);
  const { code, acks } = await raw.put('door', [
    schema(),
    frames([1, 'a'], [2, 'b']),
    frames([1, 'c']),
  ]);
  t.is(code, 'OK');
  t.deepEqual(acks.at(-1), { written: 3, durable: 3 });
  t.deepEqual(await stored(coordinator, 'door'), ['a', 'b', 'c']);
});

test('written rows are readable, and become durable at a flush request', async (t) => {
  const { raw, coordinator } = await startServer(t, NO_SYNC);
  const { call, acks, ended } = raw.openPut('door');
  call.write(frames([1, 'a']));
  await until(() => acks.length > 0);
  t.deepEqual(acks, [{ written: 1, durable: 0 }]);
  t.deepEqual(await stored(coordinator, 'door'), ['a']);
  call.write({ app_metadata: Buffer.from('flightrec:flush') });
  await until(() => acks.length > 1);
  call.end();
  await ended;
  t.deepEqual(acks.slice(1), [{ written: 1, durable: 1 }]);
});

test('an idle call is told when the sync interval makes its rows durable', async (t) => {
  const { raw } = await startServer(t, { store: { syncInterval: '10ms' } });
  const { call, acks } = raw.openPut('door');
  call.write(frames([1, 'a']));
  t.deepEqual(await until(() => acks.find((ack) => ack.durable > 0)), { written: 1, durable: 1 });
});

test('each call counts its own rows, and its headers give its first seq', async (t) => {
  const { raw } = await startServer(t);
  await raw.put('door', [schema(), frames([1, 'a'], [2, 'b'])]);
  const { call, opened, ended } = raw.openPut('door');
  t.is((await opened)['flightrec-first-seq'], '2');
  call.end(frames([3, 'c']));
  t.deepEqual((await ended).acks.at(-1), { written: 1, durable: 1 });
});

test('the database comes from the path, or else from a header', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const messages = [schema(), frames([1, 'a'])];
  await raw.put(['path', 'site 1/温度'], messages, { database: 'outranked' });
  for (const header of ['database', 'bucket', 'bucket-name'])
    await raw.put('door', messages, { [header]: header });
  const names = (await coordinator.streams()).map(({ database, name }) => `${database}:${name}`);
  t.deepEqual(names.sort(), [
    'bucket-name:door',
    'bucket:door',
    'database:door',
    'path:site 1/温度',
  ]);
});

test('schema metadata becomes the segment’s, as strings unless it is sent as JSON', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const metadata = { codec: 'h264', fps: '30', 'flightrec:metadata': '{"size":[1280,720]}' };
  await raw.put('door', [schema(FRAME_TYPES, metadata), frames([1, 'a'])]);
  const [span] = await coordinator.segments('door');
  t.deepEqual(span.metadata, { codec: 'h264', fps: '30', size: [1280, 720] });
});

test('messages with only metadata, empty batches and a late schema are taken', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const note = { app_metadata: Buffer.from('hello') };
  const zstd = batch([times([2]), binaries(['b'])], { codec: CODECS.zstd });
  const { code } = await raw.put('door', [
    {},
    note,
    schema(),
    note,
    frames(),
    { ...frames([1, 'a']), ...note },
    zstd,
  ]);
  t.is(code, 'OK');
  t.deepEqual(await stored(coordinator, 'door'), ['a', 'b']);
});

const BAD_BATCHES = {
  'a null time': [
    frames([2, 'x'], [null, 'y']),
    'INVALID_ARGUMENT',
    /^Batch 2 .*time is null in row 1/,
  ],
  'a frame too big for a block': [
    frames([2, 'x'], [3, 'y'.repeat(300_000)]),
    'INVALID_ARGUMENT',
    /block.?size/i,
  ],
  'a time that does not rise in strict order': [
    frames([2, 'x'], [2, 'y']),
    'INVALID_ARGUMENT',
    /strict/,
  ],
  'a malformed IPC message': [
    { data_header: Buffer.from('nonsense') },
    'INVALID_ARGUMENT',
    /Malformed Arrow IPC/,
  ],
  'a message that is not protobuf': [
    Buffer.from([0x12, 0x7f, 1]),
    'INVALID_ARGUMENT',
    /not the protobuf/,
  ],
  'a second schema': [schema(), 'INVALID_ARGUMENT', /one schema/],
  'a compression bomb': [
    batch([times([2]), binaries([Buffer.alloc(8 << 20)])], { codec: CODECS.zstd }),
    'RESOURCE_EXHAUSTED',
    /--max-message-size/,
  ],
};

for (const [name, [bad, code, message]] of Object.entries(BAD_BATCHES)) {
  test(`${name} ends the call: earlier batches are kept, and none of it or after it`, async (t) => {
    const { raw, coordinator } = await startServer(t, { maxMessageSize: 1 << 20 });
    const strict = schema(FRAME_TYPES, { 'flightrec:order': 'strict' });
    const outcome = await raw.put('door', [strict, frames([1, 'kept']), bad, frames([9, 'late'])]);
    t.is(outcome.code, code);
    t.regex(outcome.message, message);
    t.deepEqual(outcome.acks.at(-1), { written: 1, durable: 1 });
    t.like(await raw.put('door', [schema(), frames([10, 'next'])]), { code: 'OK' });
    t.deepEqual(await stored(coordinator, 'door'), ['kept', 'next']);
  });
}

test('a message over the limit is refused by the setting’s name', async (t) => {
  const { raw, coordinator } = await startServer(t, { maxMessageSize: 65_536 });
  const { call, acks, ended } = raw.openPut('door');
  call.write(frames([1, 'kept']));
  await until(() => acks.length > 0);
  call.write(frames([2, 'x'.repeat(70_000)]));
  const { code, message } = await ended;
  t.is(code, 'RESOURCE_EXHAUSTED');
  t.regex(message, /limit of 64KiB.*--max-message-size/);
  await raw.put('door', [schema(), frames([3, 'next'])]);
  t.deepEqual(await stored(coordinator, 'door'), ['kept', 'next']);
});

test('a bad opening is refused, and creates no stream', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const withMetadata = (metadata) => schema(FRAME_TYPES, metadata);
  for (const [path, first, message] of [
    ['door', schema({ data: FRAME_TYPES.data }), /needs a time column/],
    ['door', schema({ ...FRAME_TYPES, time: new arrow.Utf8() }), /"time" is Utf8/],
    ['door', withMetadata({ 'flightrec:metadata': '[1]' }), /JSON object/],
    ['door', withMetadata({ 'flightrec:order': 'loose' }), /order/],
    ['door', withMetadata({ 'flightrec:ordre': 'strict' }), /"flightrec:ordre" is not known/],
    ['door', {}, /ended before its schema/],
    ['door', { ...schema(), flight_descriptor: { type: 'UNKNOWN' } }, /must be a path/],
    [['a', 'b', 'c'], schema(), /must be a path/],
    [['no/slash', 'door'], schema(), /database name/],
    ['line\nbreak', schema(), /stream name/],
  ]) {
    const outcome = await raw.put(path, [first]);
    t.is(outcome.code, 'INVALID_ARGUMENT');
    t.regex(outcome.message, message);
  }
  t.like(await outcomeOf(raw.start('DoPut').end()), { code: 'INVALID_ARGUMENT' });
  t.deepEqual(await coordinator.streams(), []);
});

test('a full store that may not recycle acknowledges exactly what it kept', async (t) => {
  const { raw, coordinator } = await startServer(t, { store: { size: '2MiB', recycle: false } });
  const batches = Array.from({ length: 40 }, (_, row) => frames([row, Buffer.alloc(100_000)]));
  const { code, acks } = await raw.put('door', [schema(), ...batches]);
  const kept = await collect(coordinator.read('door'));
  t.is(code, 'RESOURCE_EXHAUSTED');
  t.is(acks.at(-1).written, kept.length);
  t.deepEqual(
    kept.map(({ time }) => Number(time)),
    [...kept.keys()],
  );
});

test('a second writer is refused, and the first goes on', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const first = raw.openPut('door');
  await first.opened;
  t.like(await raw.put('door', [schema(), frames([1, 'second'])]), { code: 'ALREADY_EXISTS' });
  first.call.end(frames([2, 'first']));
  t.like(await first.ended, { code: 'OK' });
  t.deepEqual(await stored(coordinator, 'door'), ['first']);
});

test('a camera that reconnects as it cancels always gets its stream back', async (t) => {
  const { raw, server, coordinator } = await startServer(t);
  const clients = [raw, new RawClient(t, server.port)];
  let last;
  for (let round = 0; round < 20; round++) {
    const client = clients[round % 2];
    const next = client.openPut('door');
    const acknowledged = once(next.call, 'data');
    next.call.write(frames([round, 'frame']));
    // On another connection, the new call can overtake the old one's cancellation.
    for (let trips = round % 5; trips > 0; trips--) await client.action('stats');
    last?.call.cancel();
    await t.notThrowsAsync(acknowledged);
    last = next;
  }
  last.call.end();
  await last.ended;
  t.is((await stored(coordinator, 'door')).length, 20);
});

test('a cancelled call frees its writer, and keeps what was written', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const { call, acks } = raw.openPut('door');
  call.write(frames([1, 'a']));
  await until(() => acks.length > 0);
  t.like(await coordinator.stats(), { writers: 1 });
  call.cancel();
  await until(async () => (await coordinator.stats()).writers === 0);
  t.deepEqual(await stored(coordinator, 'door'), ['a']);
});

test('a client that takes no acknowledgements is not stalled, and they do not pile up', async (t) => {
  const { server, coordinator } = await startServer(t, NO_SYNC);
  // With a window of 0, not one byte of an acknowledgement can leave the server.
  const session = openSession(t, server.port, { initialWindowSize: 0 });
  const call = startCall(session, 'DoPut');
  call.write(framed('DoPut', { flight_descriptor: { type: 'PATH', path: ['door'] }, ...schema() }));
  for (let row = 1; row <= 30; row++) {
    call.write(framed('DoPut', frames([row, 'frame'])));
    await until(async () => (await coordinator.stats()).framesWritten === row);
  }
  call.end();
  await until(async () => (await coordinator.stats()).writers === 0);

  const trailers = once(call, 'trailers');
  session.settings({ initialWindowSize: 65_535 });
  const acks = String(Buffer.concat(await collect(call))).match(/{.*?}/g);
  t.deepEqual(acks, ['{"written":1,"durable":0}', '{"written":30,"durable":30}']);
  t.is((await trailers)[0]['grpc-status'], '0');
});
