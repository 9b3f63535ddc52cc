import { once } from 'node:events';
import * as arrow from 'apache-arrow';
import test from 'ava';
import { decode, pack, tryUnpack } from '#dist/flight/sql/messages.js';
import { methodOf } from '#dist/flight/protocol.js';
import { outcomeOf, shareServer } from '../support/harness.js';
import { batch, binaries, readWithArrow, schema, times } from '../support/ipc.js';
import { command, plainRows, schemaOf, signatureOf, tableMessages } from '../support/sql-client.js';

// A long head start makes "fails at GetFlightInfo" independent of the machine's speed.
const server = shareServer(test, { sqlLimits: { headStartMs: 60_000 }, maxMessageSize: 65_536 });
const TEXT = new arrow.Utf8();

test.before(() =>
  server.coordinator.write('cpu', [
    { time: 1_000_000_001n, host: 'a', v: 1.5 },
    { time: 2_000_000_002n, host: 'b', v: 2.5 },
  ]),
);

function any(type) {
  const url = Buffer.from(`type.googleapis.com/arrow.flight.protocol.sql.${type}`);
  return { type: 'CMD', cmd: Buffer.concat([Buffer.of(0x0a, url.length), url]) };
}

test('FlightInfo, GetSchema, a prepared statement and DoGet agree on the schema', async (t) => {
  const { sql } = server;
  const query = 'SELECT *, 1.25::DECIMAL(9,2) AS d FROM cpu ORDER BY time';
  const info = await sql.start(query);
  t.is(info.endpoint.length, 1);
  t.is(info.endpoint[0].location, undefined);
  t.like(info, { total_records: 2, total_bytes: -1 });
  const table = await sql.table(info);
  t.deepEqual(signatureOf(table.schema), [
    'time: Timestamp<NANOSECOND, UTC>',
    'host: Utf8',
    'v: Float64',
    'd: Decimal[9e+2]',
  ]);
  t.deepEqual([...table.getChild('time').data[0].values], [1_000_000_001n, 2_000_000_002n]);
  t.deepEqual(Object.fromEntries(table.schema.fields[3].metadata), {
    'ARROW:FLIGHT:SQL:TYPE_NAME': 'DECIMAL(9,2)',
    'ARROW:FLIGHT:SQL:PRECISION': '9',
    'ARROW:FLIGHT:SQL:SCALE': '2',
  });
  t.deepEqual(schemaOf(info.schema), table.schema);
  t.deepEqual(await sql.schema('CommandStatementQuery', { query }), table.schema);
  t.deepEqual((await sql.prepare(query)).dataset, table.schema);
});

test('an empty result has its endpoint and its schema', async (t) => {
  const info = await server.sql.start('SELECT host FROM cpu WHERE false');
  const messages = await server.sql.messages(info);
  t.is(messages.length, 1);
  t.deepEqual(signatureOf(readWithArrow(messages).schema), ['host: Utf8']);
});

test('a large result comes whole, in messages that a default gRPC client takes', async (t) => {
  const info = await server.sql.start("SELECT range AS n, repeat('x', 5000) FROM range(4000)");
  t.is(info.total_records, -1);
  const numbers = (await server.sql.table(info)).getChild('n').toArray();
  t.true(numbers.length === 4000 && numbers.every((n, row) => n === BigInt(row)));
});

test('errors of syntax, of names and of running all come from GetFlightInfo', async (t) => {
  const { sql } = server;
  await t.throwsAsync(sql.start('SELEC 1'), { code: 'INVALID_ARGUMENT' });
  await t.throwsAsync(sql.start('FROM nowhere'), { message: /nowhere/ });
  await t.throwsAsync(sql.start('SELECT host::INTEGER FROM cpu'), { message: /convert/i });
});

test('a write that comes as a query runs once, whether DoGet comes never or twice', async (t) => {
  const { sql } = server;
  await sql.start('CREATE TABLE once (n INTEGER)');
  const query = 'INSERT INTO once VALUES (1), (2)';
  t.deepEqual((await sql.schema('CommandStatementQuery', { query })).fields, []);
  const info = await sql.start(query);
  t.is(info.total_records, 2);
  t.deepEqual(schemaOf(info.schema).fields, []);
  for (let time = 0; time < 2; time++) t.is((await sql.messages(info)).length, 1);
  t.is(await sql.cancel(info), 'CANCEL_STATUS_NOT_CANCELLABLE');
  t.deepEqual(await sql.query('SELECT count(*) AS n FROM once'), [{ n: 2n }]);
});

test('the first DoGet has the rows of GetFlightInfo’s run, and a later one runs the query again', async (t) => {
  const { sql, coordinator } = server;
  await coordinator.write('again', [{ time: 1n }]);
  const info = await sql.start('FROM again');
  await coordinator.write('again', [{ time: 2n }]);
  t.is((await sql.table(info)).numRows, 1);
  t.is((await sql.table(info)).numRows, 2);
  await coordinator.write('again', [{ time: 3n, more: true }]);
  await t.throwsAsync(sql.table(info), { code: 'FAILED_PRECONDITION', message: /columns/ });
});

test('an update is answered before the client ends its side, and a count of 0 is not left out', async (t) => {
  const call = server.raw.start('DoPut');
  const query = 'CREATE TABLE early (n INTEGER)';
  call.write({ flight_descriptor: command('CommandStatementUpdate', { query }) });
  const [{ app_metadata }] = await once(call, 'data');
  t.deepEqual(app_metadata, Buffer.of(0x08, 0));
  t.like(await outcomeOf(call.end()), { code: 'OK' });
  t.is(await server.sql.update('INSERT INTO early VALUES (1), (2), (3)'), 3);
  t.is(await server.sql.update('SELECT 1'), 0);
});

test('a prepared query keeps its handle, and runs once for each row that was last bound', async (t) => {
  const { sql } = server;
  const prepared = await sql.prepare('SELECT v FROM cpu WHERE host = ? AND time > ?');
  t.false(prepared.isUpdate);
  t.deepEqual(signatureOf(prepared.parameters), ['1: Utf8', '2: Timestamp<MILLISECOND, UTC>']);
  await t.throwsAsync(prepared.start(), { code: 'INVALID_ARGUMENT' });
  const bind = (hosts, after) =>
    prepared.bind(
      tableMessages({ 0: [hosts, TEXT], 1: [after, new arrow.TimestampMillisecond()] }),
    );
  const answer = await bind(['b', 'a', 'a'], [0, 1000, 1001]);
  t.deepEqual(decode('DoPutPreparedStatementResult', answer), prepared.handle);
  const first = await prepared.start();
  t.is(first.total_records, -1);
  await bind(['a'], [0]);
  t.deepEqual(await sql.rows(await prepared.start()), [{ v: 1.5 }]);
  for (let time = 0; time < 2; time++) t.deepEqual(await sql.rows(first), [{ v: 2.5 }, { v: 1.5 }]);
  await prepared.close();
  await prepared.close();
  await t.throwsAsync(prepared.start(), { code: 'NOT_FOUND', message: /Prepare it again/ });
});

test('a parameter that SQL leaves open is advertised with a type that fits its place', async (t) => {
  const typesOf = async (query) =>
    (await server.sql.prepare(query)).parameters.fields.map(({ type }) => String(type));
  t.deepEqual(await typesOf('SELECT ?'), ['Utf8']);
  t.deepEqual(await typesOf('SELECT v + ?, ? FROM cpu'), ['Float64', 'Utf8']);
  t.deepEqual(await typesOf('SELECT ?::TIME'), ['Time32<MILLISECOND>']);
  t.deepEqual(await typesOf('SELECT 1'), []);
});

test('parameters may have any type, also a union, and the result has the bound types', async (t) => {
  const prepared = await server.sql.prepare('SELECT ? AS p');
  const members = [new arrow.Field('text', TEXT), new arrow.Field('big', new arrow.Int64())];
  const union = { rows: 1, nulls: 0, buffers: [Int8Array.of(1), Int32Array.of(0)] };
  await prepared.bind([
    schema({ param_0: new arrow.DenseUnion([0, 1], members) }),
    batch([{ ...union, children: [binaries([]), times([2n ** 60n + 1n])] }]),
  ]);
  const info = await prepared.start();
  t.deepEqual(signatureOf(schemaOf(info.schema)), ['p: Int64']);
  t.deepEqual(await server.sql.rows(info), [{ p: 2n ** 60n + 1n }]);
});

test('a prepared update has no columns, and takes many batches up to the message limit', async (t) => {
  const { sql } = server;
  t.is(await (await sql.prepare('CREATE TABLE many (n DOUBLE)')).update(), 0);
  const prepared = await sql.prepare('INSERT INTO many VALUES (?)');
  t.like(prepared, { isUpdate: true, dataset: { fields: [] } });
  const [head, rows] = tableMessages({ n: [1, 2, 3] });
  t.is(await prepared.update([head, rows, rows]), 6);
  t.is(await prepared.update([head]), 0);
  await t.throwsAsync(prepared.update([head, ...Array(1000).fill(rows)]), {
    code: 'RESOURCE_EXHAUSTED',
    message: /--max-message-size/,
  });
  t.deepEqual(await sql.query('SELECT sum(n) AS n FROM many'), [{ n: 12 }]);
});

test('bulk ingest creates, appends, replaces and fails as its mode says', async (t) => {
  const sql = server.sql.with({ database: 'bulk' });
  const ingest = (absent, present, columns, more) =>
    sql.count(
      'CommandStatementIngest',
      {
        table: 'places',
        table_definition_options: {
          if_not_exist: `TABLE_NOT_EXIST_OPTION_${absent}`,
          if_exists: `TABLE_EXISTS_OPTION_${present}`,
        },
        ...more,
      },
      Array.isArray(columns) ? columns : tableMessages(columns),
    );
  const stored = () => sql.query('FROM places ORDER BY ALL');
  await t.throwsAsync(ingest('FAIL', 'APPEND', { n: [1] }), { code: 'NOT_FOUND' });
  t.is(await ingest('CREATE', 'FAIL', { n: [1, 2] }), 2);
  await t.throwsAsync(ingest('CREATE', 'FAIL', { n: [9] }), { code: 'ALREADY_EXISTS' });
  t.is(await ingest('FAIL', 'APPEND', { n: [3] }), 1);
  t.is(await ingest('CREATE', 'APPEND', { n: [4] }, { schema: 'iox' }), 1);
  await t.throwsAsync(ingest('CREATE', 'APPEND', { n: ['five'] }), { code: 'INVALID_ARGUMENT' });
  // A replacement that never gets a good batch leaves the table as it was.
  const [head, rows] = tableMessages({ s: [['x'], TEXT] });
  const cut = { ...rows, data_body: Buffer.alloc(0) };
  await t.throwsAsync(ingest('CREATE', 'REPLACE', [head, cut]), { message: /Batch 1/ });
  t.deepEqual(await stored(), [{ n: 1 }, { n: 2 }, { n: 3 }, { n: 4 }]);
  t.is(await ingest('CREATE', 'REPLACE', [head, rows]), 1);
  t.deepEqual(await stored(), [{ s: 'x' }]);

  const elsewhere = { catalog: 'bulk2', options: { 'flightrec:key': '["s"]' } };
  t.is(await ingest('CREATE', 'FAIL', [head], elsewhere), 0);
  t.like(await server.coordinator.tables({ database: 'bulk2' }), [{ name: 'places', key: ['s'] }]);

  for (const [more, code, message] of [
    [{ temporary: true }, 'UNIMPLEMENTED', /temporary/],
    [{ transaction_id: Buffer.of(1) }, 'UNIMPLEMENTED', /auto-commit/],
    [{ schema: 'other' }, 'NOT_FOUND', /catalog/],
    [{ options: { speed: 'high' } }, 'INVALID_ARGUMENT', /"speed"/],
    [{ table: '' }, 'INVALID_ARGUMENT', /table name/],
  ]) {
    await t.throwsAsync(ingest('CREATE', 'APPEND', [head], more), { code, message });
  }
});

test('PollFlightInfo is complete at its first answer', async (t) => {
  const descriptor = command('CommandStatementQuery', { query: 'SELECT 7 AS n' });
  const [poll] = (await server.sql.call('PollFlightInfo', descriptor)).responses;
  t.like(poll, { progress: 1, flight_descriptor: undefined });
  t.deepEqual(await server.sql.rows(poll.info), [{ n: 7 }]);
});

test('a ticket that either action has cancelled gives no rows', async (t) => {
  const { sql } = server;
  const [first, second] = [await sql.start('SELECT 1'), await sql.start('SELECT 2')];
  t.is(await sql.cancel(first), 'CANCEL_STATUS_CANCELLED');
  const info = methodOf('GetFlightInfo').responseSerialize(second);
  const { body } = await sql.action('CancelQuery', pack('ActionCancelQueryRequest', { info }));
  t.deepEqual(tryUnpack(body).message, { result: 'CANCEL_RESULT_CANCELLED' });
  for (const each of [first, second]) await t.throwsAsync(sql.rows(each), { code: 'CANCELLED' });
  t.is(await sql.cancel(await sql.info('CommandGetCatalogs')), 'CANCEL_STATUS_NOT_CANCELLABLE');
  await t.throwsAsync(sql.cancel({}), { code: 'INVALID_ARGUMENT' });
});

test('an InfluxDB 3 ticket runs SQL in one call, and its parameters keep every digit', async (t) => {
  const { sql } = server;
  const ticket = `{"database": "default", "query_type": "sql",
    "sql_query": "SELECT v, $big_one AS n FROM cpu WHERE host = $host AND time > $since",
    "params": {"host": "b", "big_one": 9007199254740993, "since": "1970-01-01T00:00:02Z"}}`;
  t.deepEqual(await sql.with({ database: 'other' }).rows(ticket), [{ v: 2.5, n: 2n ** 53n + 1n }]);
  const plain = { sql_query: 'SELECT count(*) AS n FROM cpu', params: null };
  t.deepEqual(plainRows(await sql.table(plain)), [{ n: 2n }]);
  for (const [change, code, message] of [
    [{ query_type: 'influxql' }, 'UNIMPLEMENTED', /InfluxQL/],
    [{ query_type: 'flux' }, 'INVALID_ARGUMENT', /query_type/],
    [{ params: 'x' }, 'INVALID_ARGUMENT', /params/],
    [{ sql_query: 5 }, 'INVALID_ARGUMENT', /sql_query/],
    [{ stream: 'cpu' }, 'INVALID_ARGUMENT', /unknown key "stream"/],
  ]) {
    await t.throwsAsync(sql.rows({ ...plain, ...change }), { code, message });
  }
  t.like(await server.raw.get({ sql_query: 'SELECT host::INTEGER FROM cpu' }), { responses: [] });
});

test('Handshake answers with a token whatever comes, and DoGet’s headers have none', async (t) => {
  const { raw } = server;
  for (const [requests, headers] of [
    [[], { authorization: 'Basic dTpw' }],
    [[{}], { authorization: 'Bearer None' }],
    [[{ payload: Buffer.from('me') }], {}],
  ]) {
    const outcome = await raw.send('Handshake', requests, headers);
    t.like(outcome, { code: 'OK', responses: { length: requests.length } });
    t.regex(outcome.headers.authorization, /^Bearer \w+$/);
  }
  const { headers } = await raw.get({ sql_query: 'SELECT 1' }, { authorization: 'Bearer x' });
  t.false('authorization' in headers);
});

test('what is not supported, or is in the wrong call, is refused by name', async (t) => {
  const { sql, raw } = server;
  const inTransaction = { query: 'SELECT 1', transaction_id: Buffer.of(1) };
  for (const [call, code, message] of [
    [() => sql.action('BeginTransaction'), 'UNIMPLEMENTED', /auto-commit/],
    [() => sql.info('CommandStatementQuery', inTransaction), 'UNIMPLEMENTED', /auto-commit/],
    [() => sql.call('GetSchema', any('CommandStatementSubstraitPlan')), 'UNIMPLEMENTED', /Subs/],
    [() => sql.call('GetFlightInfo', any('CommandGetLunch')), 'UNIMPLEMENTED', /CommandGetLunch/],
    [() => sql.call('GetFlightInfo', { type: 'CMD' }), 'INVALID_ARGUMENT', /protobuf.Any/],
    [() => sql.info('CommandStatementUpdate'), 'INVALID_ARGUMENT', /CommandStatementUpdate/],
    [() => sql.put('CommandGetCatalogs'), 'INVALID_ARGUMENT', /DoPut/],
    [() => sql.rows(pack('CommandStatementQuery', {})), 'INVALID_ARGUMENT', /DoGet/],
    [() => sql.rows(pack('TicketStatementQuery', {})), 'NOT_FOUND', /ticket/],
    [() => sql.action('CreatePreparedStatement'), 'INVALID_ARGUMENT', /protobuf.Any/],
    [() => sql.action('SetSessionOptions', Buffer.of(0x0a, 9)), 'INVALID_ARGUMENT', /protobuf/],
    [() => sql.with({ database: 'a b' }).start('SELECT 1'), 'INVALID_ARGUMENT', /database name/],
  ]) {
    await t.throwsAsync(call, { code, message });
  }
  t.like(await raw.send('DoExchange', []), { code: 'INVALID_ARGUMENT' });
});
