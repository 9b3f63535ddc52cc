import * as arrow from 'apache-arrow';
import test from 'ava';
import { until } from '../support/wait.js';
import { record, shareServer } from './support/harness.js';
import { frames, schema } from './support/ipc.js';
import { schemaOf, tableMessages } from './support/sql-client.js';

const server = shareServer(test, { store: { syncInterval: '1h' } });

const valuesOf = async (ticket) => (await server.sql.rows(ticket)).map(({ v }) => v);

test('any other schema writes a table, and OK means that every row is durable', async (t) => {
  const key = { 'flightrec:key': '["host"]', pandas: '{}' };
  const { code, acks } = await server.raw.put('keyed', [
    ...tableMessages({ time: [1n, 1n], host: ['a', 'b'], v: [1, 2] }, key),
    ...tableMessages({ time: [1n], host: ['a'], v: [3], more: [true] }),
  ]);
  t.is(code, 'OK');
  t.deepEqual(acks.at(-1), { written: 3, durable: 3 });
  t.deepEqual(await server.sql.query('SELECT host, v, more FROM keyed ORDER BY host'), [
    { host: 'a', v: 3, more: true },
    { host: 'b', v: 2, more: null },
  ]);
});

test('senders share a table, each with its own counts, and can ask for a flush', async (t) => {
  const [head, rows] = tableMessages({ time: [1n, 2n], v: [1, 2] });
  const senders = [0, 1, 2].map(() => server.raw.openPut('shared', head));
  for (const [index, { call }] of senders.entries()) {
    for (let count = 0; count <= index; count++) call.write(rows);
    call.write({ app_metadata: Buffer.from('flightrec:flush') });
  }
  await until(() => senders.every(({ acks }, index) => acks.at(-1)?.durable === 2 * index + 2));
  t.is((await valuesOf({ stream: 'shared' })).length, 12);
  for (const { call } of senders) call.end();
  for (const { ended } of senders) t.like(await ended, { code: 'OK' });
});

test('a refused batch ends the call, which keeps what came before it and nothing after', async (t) => {
  await server.coordinator.write('strict', [{ time: 0n, v: 0n }]);
  const [head] = tableMessages({ time: [0n], v: [0] });
  const rows = (v) => tableMessages({ time: [1n], v: [v] })[1];
  const { code, message, acks } = await server.raw.put('strict', [head, ...[1, 2.5, 3].map(rows)]);
  t.is(code, 'INVALID_ARGUMENT');
  t.regex(message, /^Batch 2 is refused.*"v"/);
  t.deepEqual(acks.at(-1), { written: 1, durable: 1 });
  t.deepEqual(await valuesOf({ stream: 'strict', from: 0 }), [0n, 1n]);
});

test('a schema that cannot be stored is refused before any batch, and makes no table', async (t) => {
  await record(server.coordinator, 'camera', [[1, 'x']]);
  const good = { time: new arrow.Int64(), v: new arrow.Float64() };
  for (const [name, head, pattern] of [
    ['refused', schema({ v: new arrow.Float64() }), /time/],
    ['refused', schema(good, { 'flightrec:key': 'host' }), /flightrec:key/],
    ['refused', schema(good, { 'flightrec:kee': '[]' }), /"flightrec:kee"/],
    ['camera', schema(good), /stream/],
  ]) {
    const { code, message } = await server.raw.openPut(name, head).ended;
    t.is(code, 'INVALID_ARGUMENT');
    t.regex(message, pattern);
  }
  t.is(server.coordinator.findTable({ database: 'default', name: 'refused' }), undefined);
});

test('a schema of frames writes a table that has its data column, or if the header asks for one', async (t) => {
  const { raw, sql } = server;
  const messages = [schema(), frames([1, 'x'])];
  t.like(await raw.put('blobs', messages, { 'flightrec-kind': 'table' }), { code: 'OK' });
  t.like(await raw.put('blobs', messages), { code: 'OK' });
  t.deepEqual(await sql.query('SELECT decode(data) AS v FROM blobs'), [{ v: 'x' }, { v: 'x' }]);
  await server.coordinator.write('readings', [{ time: 1n, v: 1 }]);
  t.regex((await raw.put('readings', messages)).message, /table/);
  for (const kind of ['stream', 'view']) {
    const outcome = await raw.put('blobs', messages, { 'flightrec-kind': kind });
    t.like(outcome, { code: 'INVALID_ARGUMENT' });
  }
});

test('a table is listed beside the streams, with a ticket that reads it', async (t) => {
  const { coordinator, raw } = server;
  const [database, name] = ['listed', 'odd "name"; --'];
  await coordinator.write(name, [{ time: 5n, camelCase: 'x' }], { database, key: ['camelCase'] });
  await record(coordinator, 'door', [[1, 'x']], { database });
  const sql = server.sql.with({ database });
  const { responses } = await sql.call('ListFlights', {});
  t.deepEqual(
    responses.map((info) => info.flight_descriptor.path[1]),
    ['door', name],
  );
  const path = { type: 'PATH', path: [name] };
  const [info] = (await sql.call('GetFlightInfo', path)).responses;
  t.deepEqual(info, responses[1]);
  const table = await sql.table(info);
  t.is(table.numRows, 1);
  t.deepEqual(schemaOf(info.schema), table.schema);
  t.deepEqual((await sql.call('GetSchema', path)).responses[0].schema, info.schema);
  const described = JSON.parse(info.app_metadata);
  t.like(described, {
    time_column: 'time',
    key: ['camelCase'],
    rows: 1,
    min_time: '1970-01-01T00:00:00.000000005Z',
  });
  const { tables } = (await raw.action('stats')).result;
  t.deepEqual(
    tables.find((each) => each.name === name),
    described,
  );
});

test('a table’s ticket selects by time to the nanosecond, in order', async (t) => {
  const { sql, coordinator } = server;
  const start = 1_767_225_600_000_000_000n;
  const rows = [3, 0, 2, 1].map((v) => ({ time: start + BigInt(v), v }));
  await coordinator.write('ranged', rows);
  const read = (ticket) => valuesOf({ stream: 'ranged', ...ticket });
  t.deepEqual(await read({ from: `${start + 1n}`, to: `${start + 3n}` }), [1, 2]);
  t.deepEqual(await read({ limit: 3, follow: false }), [0, 1, 2]);
  t.deepEqual(await read({ reverse: true, limit: 1 }), [3]);
  t.deepEqual(await read({ to: '2026-01-01T00:00:00Z' }), []);
  for (const ticket of [{ follow: true }, { keyframe: true }, { after_seq: 0 }]) {
    await t.throwsAsync(read(ticket), { code: 'INVALID_ARGUMENT', message: /is for frames/ });
  }
  await sql.update('CREATE TABLE lookup AS SELECT 1 AS v');
  t.deepEqual(await valuesOf({ stream: 'lookup', limit: 5 }), [1]);
  await t.throwsAsync(valuesOf({ stream: 'lookup', from: 0 }), { message: /no time column/ });
});
