/** Each behaviour is asked of `Coordinator` and of `Client`, in a database of its own. */
import * as arrow from 'apache-arrow';
import test from 'ava';
import { Client } from '#dist/flight/client.js';
import { until } from '../support/wait.js';
import { collect, record, shareServer, startServer } from './support/harness.js';
import { ENDLESS, HUGE } from './support/sql-client.js';

const server = shareServer(test, {
  store: { size: '32MiB', syncInterval: '1h', maxQueries: 4 },
  maxMessageSize: 32_768,
});
let databases = 0;

function both(title, body) {
  for (const api of ['coordinator', 'client']) {
    test(`${api}: ${title}`, (t) => {
      const recorder = server[api];
      const database = `db${databases++}`;
      const sql = (text, options) => recorder.sql(text, { database, ...options });
      const rows = async (text, params) => (await sql(text, { params })).toArray();
      return body(t, { recorder, database, sql, rows });
    });
  }
}

both(
  'rows of every kind come back as they were written',
  async (t, { recorder, database, rows }) => {
    const written = [
      { time: 2n ** 60n + 1n, n: 1.5, big: -(2n ** 63n), s: '温', ok: true, b: Uint8Array.of(1) },
      { time: 5n, list: [1, null], nested: { a: 'x' } },
    ];
    t.is(await recorder.write('t', written, { database }), 2);
    t.like(await rows('FROM t ORDER BY time DESC'), written);
    const tables = await recorder.tables({ database });
    t.like(tables, [{ name: 't', rows: 2, minTime: 5n, maxTime: 2n ** 60n + 1n, key: null }]);
    t.deepEqual(tables, await server.coordinator.tables({ database }));
    t.deepEqual(
      (await recorder.stats()).tables.filter((table) => table.database === database),
      tables,
    );
  },
);

both('Arrow data brings its key, and makes its table even with no rows', async (t, context) => {
  const { recorder, database } = context;
  const table = arrow.tableFromArrays({ time: BigInt64Array.of(1n, 1n), host: ['a', 'a'] });
  table.schema.metadata.set('flightrec:key', '["host"]');
  t.is(await recorder.write('t', table.slice(0, 0), { database }), 0);
  t.like(await recorder.tables({ database }), [{ key: ['host'], rows: 0 }]);
  t.is(await recorder.write('t', arrow.tableToIPC(table), { database }), 2);
  t.deepEqual(await context.rows('FROM t'), [{ time: 1n, host: 'a' }]);
  await t.throwsAsync(recorder.tableWriter('t', { database, key: ['other'] }), { message: /key/ });
  t.is(await recorder.write('none', [], { database }), 0);
  t.is((await recorder.tables({ database })).length, 1);
});

both('appends keep their order, and a refused one harms no other', async (t, context) => {
  const { recorder, database } = context;
  const heard = [];
  const writer = await recorder.tableWriter('t', { database, onProgress: (p) => heard.push(p) });
  const row = (v, more) => [{ time: 1n, v, ...more }];
  const appends = [row(1), row('two'), row(3, { more: 'x' }), 'four', [{ v: 5 }], row(6)];
  const outcomes = await Promise.allSettled(appends.map((data) => writer.append(data)));
  t.deepEqual(
    outcomes.map(({ reason }) => reason?.code),
    [undefined, 'INVALID_ARGUMENT', undefined, 'INVALID_ARGUMENT', 'INVALID_ARGUMENT', undefined],
  );
  t.is(writer.written, 3);
  void writer.append(row(7));
  await writer.flush();
  t.is(writer.durable, 4);
  void writer.append(row(8));
  await Promise.all([writer.flush(), writer.close(), writer.close()]);
  await until(() => heard.at(-1).durable === 5);
  await t.throwsAsync(writer.append(row(9)), { code: 'FAILED_PRECONDITION' });
  t.deepEqual(await context.rows('SELECT list(v) AS v FROM t'), [{ v: [1, 3, 6, 7, 8] }]);
});

both('an append of many messages is stored whole or not at all', async (t, context) => {
  const { recorder, database } = context;
  const many = Array.from({ length: 10_000 }, (_, n) => ({ time: BigInt(n), v: n }));
  await recorder.write('t', [{ time: 0n, v: 0n }], { database });
  await t.throwsAsync(recorder.write('t', [...many, { time: 1n, v: 0.5 }], { database }), {
    code: 'INVALID_ARGUMENT',
    message: /0\.5/,
  });
  t.is(await recorder.write('t', many, { database }), 10_000);
  const [totals] = await context.rows('SELECT count(*) AS n, sum(v) AS v FROM t');
  t.deepEqual(totals, { n: 10_001n, v: 49_995_000n });
});

both('a writer whose table is dropped fails for good', async (t, { recorder, database, sql }) => {
  const writer = await recorder.tableWriter('t', { database });
  await writer.append([{ time: 1n }]);
  await sql('DROP TABLE t');
  await t.throwsAsync(writer.append([{ time: 2n }]), { code: 'NOT_FOUND' });
  await t.throwsAsync(writer.close(), { code: 'NOT_FOUND' });
});

both('a statement takes parameters, and tells its columns or its count', async (t, context) => {
  const { sql, rows } = context;
  t.like(await sql('CREATE TABLE t (time TIMESTAMP, v DECIMAL(9,2))'), { rowsAffected: 0 });
  const inserted = await sql('INSERT INTO t VALUES (?, ?)', { params: [new Date(1), '1.25'] });
  t.like(inserted, { rowsAffected: 1, columns: [] });
  t.deepEqual(await inserted.toArray(), []);
  t.deepEqual(await rows('FROM t WHERE v > $least', { least: 1 }), [
    { time: 1_000_000n, v: '1.25' },
  ]);
  const result = await sql('SELECT v, 1 AS v, NULL AS n FROM t');
  t.is(result.rowsAffected, undefined);
  t.like(result.columns, [{ name: 'v', type: 'DECIMAL(9,2)' }, { type: 'INTEGER' }]);
  t.is(arrow.tableFromIPC(Buffer.concat(await collect(result.arrow()))).numRows, 1);
});

both('a query ends by its signal, by close, or when its loop is left', async (t, { sql }) => {
  // More rounds than places among the queries, so one that is not stopped would hang the test.
  for (let round = 0; round < 5; round++) {
    const controller = new AbortController();
    const reading = (await sql(ENDLESS, { signal: controller.signal })).toArray();
    controller.abort();
    await t.throwsAsync(reading, { code: 'CANCELLED' });
    (await sql(ENDLESS)).close();
    for await (const row of await sql(HUGE)) if (row.n === 0n) break;
  }
  await t.throwsAsync(sql('SELECT 1', { signal: AbortSignal.abort() }), { code: 'CANCELLED' });
});

test('both refuse the same calls with the same words', async (t) => {
  const { coordinator, client } = server;
  await coordinator.write('blobs', [{ time: 1n, data: Uint8Array.of(1) }]);
  await record(coordinator, 'door', [[1, 'x']]);
  for (const call of [
    (recorder) => recorder.write('blobs', [{ time: 1n, data: 1 }]),
    (recorder) => recorder.write('door', [{ time: 1n, data: Uint8Array.of(1) }]),
    (recorder) => recorder.write('', []),
    (recorder) => recorder.write('t', [], { kee: [] }),
    (recorder) => recorder.writer('blobs'),
    (recorder) => recorder.stream('blobs'),
    (recorder) => collect(recorder.read('blobs')),
    (recorder) => recorder.sql('FROM nowhere'),
    (recorder) => recorder.sql('SELECT ?', { params: [1, 2] }),
    (recorder) => recorder.sql(5),
    async (recorder) => (await recorder.sql("SELECT error('late') FROM blobs")).toArray(),
  ]) {
    const { code, message } = await t.throwsAsync(call(coordinator));
    await t.throwsAsync(call(client), { name: 'FlightrecError', code, message });
  }
  t.like(await client.streams({ database: 'default' }), { length: 1, 0: { name: 'door' } });
});

test('a row that no message can hold is refused, and the writer goes on', async (t) => {
  const client = new Client(server.url, { database: 'wide' });
  const writer = await client.tableWriter('t');
  await t.throwsAsync(writer.append([{ time: 1n }, { time: 2n, s: 'x'.repeat(40_000) }]), {
    code: 'RESOURCE_EXHAUSTED',
    message: /--max-message-size/,
  });
  void writer.append([{ time: 3n }]);
  const last = client.write('t', [{ time: 4n }]);
  await client.close();
  t.is(await last, 1);
  t.like(await server.coordinator.tables({ database: 'wide' }), [{ rows: 2 }]);
});

test('a server that closes acknowledges a sender’s rows, and ends it with UNAVAILABLE', async (t) => {
  const own = await startServer(t, { store: { syncInterval: '1h' } });
  const writer = await own.client.tableWriter('t');
  await writer.append([{ time: 1n }]);
  await own.server.close();
  await until(() => writer.durable === 1);
  await t.throwsAsync(writer.append([{ time: 2n }]), { code: 'UNAVAILABLE' });
});
