import { join } from 'node:path';
import test from 'ava';
import { Client } from '#dist/flight/client.js';
import { openDoors } from '#dist/server/doors.js';
import { until } from '../support/wait.js';
import { damagePayload } from './support/damage.js';
import { bulk, collect, HOST, record, startServer, stored } from './support/harness.js';

const X = Buffer.from('x');

/** A Buffer and a Uint8Array with the same bytes are the same payload. */
function plain(frames) {
  return frames.map((frame) => ({ ...frame, data: [...frame.data] }));
}

/** Runs `script` on a coordinator, and on a client of another. Both must give the same results. */
async function checkParity(t, script) {
  const [local, remote] = await Promise.all([startServer(t), startServer(t)]);
  const expected = await script(local.coordinator, local);
  t.deepEqual(await script(remote.client, remote), expected);
  return expected;
}

async function failureOf(work) {
  try {
    await work();
  } catch ({ name, code, message, afterSeq }) {
    return { name, code, message, afterSeq };
  }
  throw new Error(`It did not fail: ${work}`);
}

test('writes, reads and listings give what a coordinator gives', async (t) => {
  const metadata = {
    codec: 'h264',
    size: [1280, 720],
    live: true,
    snake_key: { from: 'x', camelKey: null },
    'flightrec:order': 1,
  };
  const results = await checkParity(t, async (recorder) => {
    const writer = await recorder.writer('温度', { database: 'site', metadata });
    const seqs = await Promise.all([
      writer.append(-(2n ** 63n), X, 2 ** 32 - 1, -5n),
      writer.appendBatch({ time: [5n, 5n], data: [Buffer.alloc(0), X], flags: [1, 0] }),
      writer.appendBatch({ time: [], data: [] }),
      writer.appendBatch({
        time: BigInt64Array.of(7n),
        data: Buffer.from('abc'),
        offsets: Int32Array.of(1, 2),
      }),
      writer.append(2n ** 63n - 1n, X),
    ]);
    await writer.close();
    const site = { database: 'site' };
    await record(recorder, '温度', [[8, 'next']], site);
    const read = async (options) =>
      plain(await collect(recorder.read('温度', { ...site, ...options })));
    return {
      seqs,
      counts: [writer.written, writer.durable],
      deleted: await recorder.delete('温度', { ...site, from: 7, to: '8' }),
      all: await read(),
      some: await read({ from: new Date(0), to: 9n, reverse: true, limit: 2 }),
      keyed: await read({ from: 6n, keyframe: true, afterSeq: 0 }),
      streams: await recorder.streams(),
      none: await recorder.streams({ database: 'other' }),
      stream: await recorder.stream('温度', site),
      segments: await recorder.segments('温度', site),
      report: await recorder.verify(),
    };
  });
  t.deepEqual(results.seqs, [0, 1, 3, 3, 4]);
  t.deepEqual(results.all[0].metadata, metadata);
});

test('holds, policies and sizes give what a coordinator gives', async (t) => {
  await checkParity(t, async (recorder) => {
    await record(recorder, 'door', bulk(3, 10));
    const hold = await recorder.hold('door', {
      from: 0n,
      to: 2n ** 62n + 1n,
      expires: new Date('2200-01-01'),
    });
    const brief = await recorder.hold('door', { from: 0n, to: 1n, expires: 3_600_000 });
    await recorder.release(brief.id);
    return {
      hours: Math.round((Number(brief.expires / 1_000_000n) - Date.now()) / 3_600_000),
      holds: (await recorder.holds({ stream: 'door' })).map((each) => ({
        ...each,
        id: each.id === hold.id,
      })),
      store: await recorder.policy({}, { maxAge: 90_061_001 }),
      stream: await recorder.policy({ stream: 'door' }, { minBytes: '1MiB', maxBytes: 'never' }),
      cleared: await recorder.policy({ stream: 'door' }, { minBytes: null }),
      size: await recorder.resize('20MiB'),
      stats: Object.keys(await recorder.stats()).sort(),
      health: await recorder.health(),
    };
  });
});

test('mistakes fail as they do on a coordinator, word for word', async (t) => {
  await checkParity(t, async (recorder) => {
    await record(recorder, 'door', bulk(3, 10));
    const read = (options) => () => collect(recorder.read('door', options));
    const failures = [];
    for (const mistake of [
      () => recorder.writer(''),
      () => recorder.writer('door', { databse: 'x' }),
      () => recorder.writer('door', { order: 7 }),
      () => recorder.writer('door', { metadata: [] }),
      () => recorder.writer('door', { metadata: { size: 1n } }),
      () => collect(recorder.read('gate')),
      read({ form: 1n }),
      read({ from: NaN }),
      read({ from: 2n, to: 1n }),
      read({ afterSeq: 1n }),
      read({ limit: -1 }),
      read({ follow: true, reverse: true }),
      read({ signal: AbortSignal.abort() }),
      () => recorder.stream('gate'),
      () => recorder.streams({ database: 'no/slash' }),
      () => recorder.delete('door', { from: null, to: 1n }),
      () => recorder.hold('door', { from: 0n }),
      () => recorder.hold('door', { from: 0n, to: 1n, expires: 'soon' }),
      () => recorder.release('no-such-hold'),
      () => recorder.policy({}, { maxAge: NaN }),
      () => recorder.policy({}, { minBytes: 'never' }),
      () => recorder.resize('1MiB'),
    ]) {
      failures.push(await failureOf(mistake));
    }
    return failures;
  });
});

test('an invalid append stores nothing and leaves the writer usable', async (t) => {
  const { kept } = await checkParity(t, async (recorder) => {
    await record(recorder, 'door', [[10, 'old']]);
    const writer = await recorder.writer('door', { order: 'strict' });
    const failures = [];
    for (const append of [
      () => writer.append(10n, X),
      () => writer.append(11, X),
      () => writer.appendBatch({ time: [11n, 11n], data: [X, X] }),
      () => writer.appendBatch({ time: [11n, 12n], data: [X, Buffer.alloc(300_000)] }),
      () => writer.appendBatch({ time: [11n], data: [] }),
    ]) {
      failures.push(await failureOf(append));
    }
    const seq = await writer.append(11n, Buffer.from('new'));
    await writer.close();
    failures.push(await failureOf(() => writer.append(12n, X)));
    return { failures, seq, kept: await stored(recorder, 'door') };
  });
  t.deepEqual(kept, ['old', 'new']);
});

test('damage reaches the reader behind the good frames, with the afterSeq that resumes', async (t) => {
  const result = await checkParity(t, async (recorder, { directory }) => {
    await record(recorder, 'door', [
      [1, 'first'],
      [2, 'to be damaged'],
      [3, 'last'],
    ]);
    damagePayload(directory, 'to be damaged');
    const seqs = [];
    const failure = await failureOf(async () => {
      for await (const { seq } of recorder.read('door')) seqs.push(seq);
    });
    return { seqs, ...failure };
  });
  t.like(result, { seqs: [0], code: 'DATA_LOSS', afterSeq: 1 });
});

test('flush makes earlier appends durable, and onProgress hears both counts move', async (t) => {
  const { client } = await startServer(t, { store: { syncInterval: '1h' } });
  const heard = [];
  const writer = await client.writer('door', { onProgress: (progress) => heard.push(progress) });
  await writer.append(1n, X);
  await writer.flush();
  t.deepEqual(heard, [
    { written: 1, durable: 0 },
    { written: 1, durable: 1 },
  ]);
});

test('a batch larger than the message limit is split, and only a frame that cannot fit is refused', async (t) => {
  const { client, coordinator } = await startServer(t, { maxMessageSize: 65_536 });
  const rows = bulk(100, 20_000);
  await record(client, 'door', rows);
  const frames = await collect(coordinator.read('door'));
  t.true(rows.every(([, data], row) => data.equals(frames[row].data)));
  const writer = await client.writer('door');
  await t.throwsAsync(writer.appendBatch({ time: [1n, 2n], data: [X, Buffer.alloc(70_000)] }), {
    code: 'RESOURCE_EXHAUSTED',
    message: /--max-message-size/,
  });
  t.is(await writer.append(1n, X), 100);
});

test('a frame larger than gRPC’s default limit goes in and comes out', async (t) => {
  const { client } = await startServer(t, { store: { size: '64MiB', blockSize: '8MiB' } });
  const data = Buffer.alloc(6 << 20, 'frame');
  await record(client, 'door', [[1, data]]);
  const [frame] = await collect(client.read('door'));
  t.true(data.equals(frame.data));
});

test('ready holds back a sender that does not await its appends', async (t) => {
  const { client } = await startServer(t);
  const writer = await client.writer('door');
  const data = Buffer.alloc(200_000);
  let mostAhead = 0;
  for (let row = 1; row <= 300; row++) {
    void writer.append(BigInt(row), data);
    await writer.ready();
    mostAhead = Math.max(mostAhead, row - writer.written);
  }
  await writer.close();
  t.true(mostAhead * data.length <= 16 << 20);
  t.is(writer.durable, 300);
});

test('leaving a read, or aborting it, frees it on the server', async (t) => {
  const { client, coordinator } = await startServer(t);
  await record(client, 'door', [[1, 'a']]);
  const controller = new AbortController();
  const left = client.read('door', { follow: true });
  const aborted = client.read('door', { follow: true, signal: controller.signal });
  await Promise.all([left.next(), aborted.next()]);
  t.like(await coordinator.stats(), { readers: 2 });
  const waiting = aborted.next();
  controller.abort();
  await t.throwsAsync(waiting, { code: 'CANCELLED' });
  await left.return();
  await until(async () => (await coordinator.stats()).readers === 0);
});

test('close flushes open writers, and ends reads and later calls as a coordinator’s does', async (t) => {
  const result = await checkParity(t, async (recorder) => {
    const writer = await recorder.writer('door');
    await writer.append(1n, X);
    const follower = recorder.read('door', { follow: true });
    await follower.next();
    const waiting = failureOf(() => follower.next());
    await recorder.close();
    const later = await failureOf(() => recorder.streams());
    return { durable: writer.durable, read: (await waiting).code, later: later.code };
  });
  t.is(result.durable, 1);
});

test('the client’s database stands in wherever a call names none', async (t) => {
  const { url, coordinator } = await startServer(t);
  const client = new Client(url, { database: 'site' });
  t.teardown(() => client.close());
  await record(client, 'door', [[1, 'site']]);
  await record(client, 'door', [[1, 'other']], { database: 'other' });
  t.deepEqual(await stored(coordinator, 'door', { database: 'site' }), ['site']);
  t.deepEqual(
    (await client.streams()).map(({ database }) => database),
    ['site'],
  );
});

test('backup takes a name, and returns where the server put the copy', async (t) => {
  const { client, backupDirectory } = await startServer(t);
  await record(client, 'door', [[1, 'a']]);
  t.like(await client.backup('today'), { path: join(backupDirectory, 'today'), frames: 1 });
});

test('a writer fails for good when the server goes, and the client works again when it is back', async (t) => {
  const { url, server, coordinator, backupDirectory } = await startServer(t);
  const client = new Client(url);
  const writer = await client.writer('door');
  await writer.append(1n, X);
  await server.close();
  await t.throwsAsync(writer.close(), { code: 'UNAVAILABLE' });
  await t.throwsAsync(writer.append(2n, X), { code: 'UNAVAILABLE' });
  t.is(writer.durable, 1);
  for (const call of [() => client.streams(), () => client.writer('door')]) {
    await t.throwsAsync(call, {
      code: 'UNAVAILABLE',
      message: new RegExp(`^Cannot reach ${url} [^\n]*$`),
    });
  }

  const next = await openDoors(coordinator, { host: HOST, port: server.port, backupDirectory });
  t.teardown(() => next.close());
  t.teardown(() => client.close());
  const again = await until(() => client.writer('door').catch(() => undefined));
  t.is(await again.append(2n, X), 1);
});

test('a URL that is not grpc://host:port is refused at once', (t) => {
  for (const url of [
    '127.0.0.1:8815',
    'http://127.0.0.1',
    'grpc://',
    'grpc://localhost/db',
    'grpc://localhost:99999',
    8815,
  ]) {
    t.throws(() => new Client(url), {
      code: 'INVALID_ARGUMENT',
      message: /grpc:\/\/127.0.0.1:8815/,
    });
  }
  t.notRegex(t.throws(() => new Client('grpc://me:secret@localhost')).message, /secret/);
});
