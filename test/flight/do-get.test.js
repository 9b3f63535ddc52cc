import { once } from 'node:events';
import test from 'ava';
import { until } from '../support/wait.js';
import { damagePayload } from './support/damage.js';
import { bulk, collect, outcomeOf, record, startServer } from './support/harness.js';
import { framed, openSession, startCall } from './support/http2.js';
import { readWithArrow } from './support/ipc.js';

function seqsOf(responses) {
  return [...readWithArrow(responses).getChild('seq')].map(Number);
}

/** The `app_metadata` of each batch. */
function notesOf(responses) {
  return responses.slice(1).map(({ app_metadata }) => app_metadata && JSON.parse(app_metadata));
}

function follow(raw, ticket) {
  const call = raw.start('DoGet', {
    ticket: Buffer.from(JSON.stringify({ ...ticket, follow: true })),
  });
  const responses = [];
  return { call, responses, ended: outcomeOf(call, responses) };
}

const readers = async (coordinator) => (await coordinator.stats()).readers;

test('every ticket option selects what it says', async (t) => {
  const { raw, coordinator } = await startServer(t);
  await record(
    coordinator,
    'door',
    [0, 1, 2, 3, 4, 5].map((row) => [10 * row, 'x', Number(row % 3 === 0)]),
  );
  for (const [options, seqs] of [
    [{}, [0, 1, 2, 3, 4, 5]],
    [{ from: 10, to: '30' }, [1, 2]],
    [{ from: '1970-01-01T02:00:00.00000004+02:00' }, [4, 5]],
    [{ from: 45, keyframe: true }, [3, 4, 5]],
    [{ after_seq: 3 }, [4, 5]],
    [{ limit: 2, reverse: true }, [5, 4]],
    [{ limit: 2, follow: true }, [0, 1]],
    [{ from: null, to: 10, database: null }, [0]],
    [{ from: 1000 }, []],
  ]) {
    const { code, responses } = await raw.get({ stream: 'door', ...options });
    t.is(code, 'OK');
    t.deepEqual(seqsOf(responses), seqs, JSON.stringify(options));
  }
});

test('a time above 2^53 is exact as a JSON number', async (t) => {
  const { raw, coordinator } = await startServer(t);
  await record(
    coordinator,
    'door',
    [0n, 1n, 2n].map((step) => [1767225660000000000n + step, 'x']),
  );
  const { responses } = await raw.get(
    '{"stream":"door","from":1767225660000000001,"to":1767225660000000002}',
  );
  t.deepEqual(seqsOf(responses), [1]);
});

test('the ticket’s database outranks the header’s', async (t) => {
  const { raw, coordinator } = await startServer(t);
  await record(coordinator, 'door', [[1, 'x']], { database: 'site' });
  t.like(await raw.get({ stream: 'door' }), { code: 'NOT_FOUND' });
  t.like(await raw.get({ stream: 'door' }, { bucket: 'site' }), { code: 'OK' });
  t.like(await raw.get({ stream: 'door', database: 'site' }, { database: 'other' }), {
    code: 'OK',
  });
});

test('a bad ticket or an unknown stream is refused before the schema', async (t) => {
  const { raw, coordinator } = await startServer(t);
  await record(coordinator, 'door', [[1, 'x']]);
  for (const [ticket, message, code = 'INVALID_ARGUMENT'] of [
    ['door', /must be a JSON object/],
    ['["door"]', /not a list/],
    [Buffer.from([0xff]), /not UTF-8/],
    ['', /needs the key "stream"/],
    ['{"stream":"door","stream":"gate"}', /Duplicate key/],
    ['{"stream":"door","__proto__":{"limit":1}}', /unknown key "__proto__"/],
    ['{"stream":"door","from":1.7e18}', /^from must be/],
    ['{"stream":"door","to":9223372036854775808}', /^to is 9223372036854775808, outside/],
    ['{"stream":😀}', /must be a JSON object/],
    [{ stream: 'door', form: 1 }, /unknown key "form".*from/],
    [{ stream: 'door', afterSeq: 1 }, /unknown key "afterSeq"/],
    [{ stream: 'door', after_seq: 'one' }, /^after_seq must be/],
    [{ stream: 'door', follow: 'yes' }, /^follow must be/],
    [{ stream: 'door', from: 2, to: 1 }, /after to/],
    [{ stream: 7 }, /stream name/],
    [{ stream: 'gate' }, /"gate"/, 'NOT_FOUND'],
  ]) {
    const outcome = await raw.get(ticket);
    t.like(outcome, { code, responses: { length: 0 } }, String(message));
    t.regex(outcome.message, message);
  }
  t.is(await readers(coordinator), 0);
});

test('a batch stays within one segment, and the first has the metadata and any gap', async (t) => {
  const { raw, coordinator } = await startServer(t);
  await record(coordinator, 'door', bulk(4, 1), { metadata: { frameRate: 30 } });
  await record(coordinator, 'door', [[9, 'x']], { metadata: { frameRate: 25 } });
  await coordinator.delete('door', { from: 1n, to: 3n });
  const { responses } = await raw.get({ stream: 'door' });
  t.deepEqual(seqsOf(responses), [0, 3, 4]);
  t.deepEqual(notesOf(responses), [
    { metadata: { frameRate: 30 } },
    { gap: { from_seq: 1, to_seq: 3, reason: 'deleted' } },
    { metadata: { frameRate: 25 } },
  ]);
});

test('a long read is exact, and fits a client’s default limit of 4 MiB a message', async (t) => {
  const { raw, coordinator } = await startServer(t, {
    store: { size: '64MiB', blockSize: '8MiB' },
  });
  await record(coordinator, 'large', bulk(100, 100_000));
  await record(coordinator, 'empty', bulk(200_000, 0));
  const [large, empty] = [await raw.get({ stream: 'large' }), await raw.get({ stream: 'empty' })];
  t.deepEqual([large.code, empty.code], ['OK', 'OK']);
  const payloads = readWithArrow(large.responses).getChild('data');
  t.true(bulk(100, 100_000).every(([row, data]) => data.equals(payloads.get(row))));
  t.is(readWithArrow(empty.responses).numRows, 200_000);
});

test('a follower goes from history into live frames, with none missed or repeated', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const writer = await coordinator.writer('door');
  await writer.append(0n, Buffer.from('x'));
  const { ended } = follow(raw, { stream: 'door', limit: 500 });
  for (let row = 1; row < 500; row++) await writer.append(BigInt(row), Buffer.from('x'));
  t.deepEqual(seqsOf((await ended).responses), [...Array(500).keys()]);
});

test('a follower gets its schema before any frame, and is freed when it cancels', async (t) => {
  const { raw, coordinator } = await startServer(t);
  await record(coordinator, 'door', [[1, 'x']]);
  const { call, responses } = follow(raw, { stream: 'door', after_seq: 0 });
  await until(() => responses.length === 1);
  t.is(await readers(coordinator), 1);
  call.cancel();
  await until(async () => (await readers(coordinator)) === 0);
});

test('a stalled reader holds a few batches, delays no writer, and is told of its gap', async (t) => {
  const { server, coordinator } = await startServer(t);
  const writer = await coordinator.writer('door');
  await writer.append(0n, Buffer.alloc(100_000));
  const session = openSession(t, server.port);
  const call = startCall(session, 'DoGet');
  call.end(framed('DoGet', { ticket: Buffer.from('{"stream":"door","follow":true,"to":1000}') }));
  await once(call, 'response');
  // Four times the ring goes by while the client takes nothing.
  for (let row = 1; row < 640; row++) await writer.append(BigInt(row), Buffer.alloc(100_000));
  await writer.append(1000n, Buffer.alloc(0));

  const received = Buffer.concat(await collect(call));
  const notice = received.indexOf('"gap":');
  t.regex(String(received.subarray(notice, notice + 70)), /"reason":"recycled"/);
  t.true(notice < 4 << 20, `${notice} bytes were waiting for the client`);
});

test('a stalled reader that cancels is freed', async (t) => {
  const { server, coordinator } = await startServer(t);
  await record(coordinator, 'door', bulk(100, 100_000));
  const call = startCall(openSession(t, server.port), 'DoGet');
  call.end(framed('DoGet', { ticket: Buffer.from('{"stream":"door"}') }));
  await once(call, 'readable');
  t.is(await readers(coordinator), 1);
  call.destroy();
  await until(async () => (await readers(coordinator)) === 0);
});

test('damage ends a read with DATA_LOSS, behind the good frames, and says where to resume', async (t) => {
  const { raw, coordinator, directory } = await startServer(t);
  await record(coordinator, 'door', [
    [1, 'first'],
    [2, 'to be damaged'],
    [3, 'last'],
  ]);
  damagePayload(directory, 'to be damaged');
  const { code, message, trailers, responses } = await raw.get({ stream: 'door' });
  t.is(code, 'DATA_LOSS');
  t.deepEqual(seqsOf(responses), [0]);
  t.regex(message, /after_seq\D+1\b/);
  t.is(trailers['flightrec-after-seq'], '1');
  t.deepEqual(seqsOf((await raw.get({ stream: 'door', after_seq: 1 })).responses), [2]);
});
