/** Everything that needs SQL shares one server, since each start of its process takes a second. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { InfluxDB, Point as PointV2 } from '@influxdata/influxdb-client';
import { InfluxDBClient, PartialWriteError, Point, setLogger } from '@influxdata/influxdb3-client';
import { tableFromIPC } from 'apache-arrow';
import test from 'ava';
import * as shapes from '#dist/http/shapes.js';
import { FlightrecError } from '#dist/store/error.js';
import { until } from '../support/wait.js';
import { ask, begin, curl, HOST, record, replyOf, rows, shareServer, urlOf } from './support.js';

const shared = shareServer(test, { store: { size: '64MiB' }, maxMessageSize: 4 << 20 });
const query = (body) => ask(shared, 'POST /api/v1/query', body);
const NOON = '2026-01-01T12:00:00Z';
const NOON_S = Date.parse(NOON) / 1000;

test('each line protocol route takes what its Telegraf output sends', async (t) => {
  const form = { 'content-type': 'application/x-www-form-urlencoded' };
  for (let start = 0; start < 2; start++) {
    const created = await ask(shared, 'POST /query', 'q=CREATE+DATABASE+%22tele-graf%22', form);
    t.like(created, { status: 200, json: { results: [{ statement_id: 0 }] } });
  }
  t.true(shared.coordinator.statements.databases().includes('tele-graf'));
  const requests = [
    ['/write?db=tele-graf&rp=&consistency=any', `Basic ${btoa('user:token')}`, '000000000'],
    ['/api/v1/write?db=tele-graf&precision=ms&u=me&p=secret', '', '000'],
    ['/api/v2/write?bucket=tele-graf&org=acme', 'Token token', '000000000'],
    ['/api/v2/write?bucket=tele-graf%2Fautogen&orgID=1&precision=s', 'Token token', ''],
    ['/api/v3/write_lp?db=tele-graf&no_sync=true', 'Bearer token', ''],
    ['/write?db=tele-graf&precision=', '', '000000000'],
  ];
  for (const [n, [url, authorization, zeros]] of requests.entries()) {
    const reply = await ask(shared, `POST ${url}`, gzipSync(`cpu,n=${n} v=1 ${NOON_S}${zeros}\n`), {
      authorization,
      'content-type': 'text/plain; charset=utf-8',
      'content-encoding': 'gzip',
      'transfer-encoding': 'chunked',
    });
    t.like(reply, { status: 204, text: '' }, url);
  }
  const sql = 'SELECT time, count(*) FROM cpu GROUP BY time';
  t.deepEqual(await rows(shared, 'tele-graf', sql), [[NOON, requests.length]]);
});

test('a 400 lists each bad line, and accept_partial=false keeps nothing', async (t) => {
  const body = 'm v=1 1\nm v= 2\nm v="text" 3\nm v=4 4';
  const whole = await ask(shared, 'POST /write?db=partial&accept_partial=false', body);
  t.regex(whole.json.error, /^Nothing was stored/);
  t.deepEqual(await shared.coordinator.tables({ database: 'partial' }), []);
  const { status, json } = await ask(shared, 'POST /write?db=partial', body);
  t.like({ status, ...json }, { status: 400, code: 'INVALID_ARGUMENT', bad_lines: 2 });
  t.deepEqual(
    json.data.map(({ line_number }) => line_number),
    [2, 3],
  );
  t.regex(json.error, /^partial write: 2 rows.*\nline 2: .*\nline 3: /);
  t.deepEqual(await rows(shared, 'partial', 'SELECT v FROM m ORDER BY time'), [[1], [4]]);
});

test('a write with a slip in its URL, or too much in its body, stores nothing', async (t) => {
  for (const slip of ['precison=s', 'precision=days', 'bucket=other', 'accept_partial=no']) {
    t.is((await ask(shared, `POST /write?db=slips&${slip}`, 'm v=1 1')).status, 400, slip);
  }
  const large = gzipSync('m v=1 1\n'.repeat(600_000));
  const gzip = { 'content-encoding': 'gzip' };
  t.is((await ask(shared, 'POST /write?db=slips', large, gzip)).status, 413);
  t.deepEqual(await shared.coordinator.tables({ database: 'slips' }), []);
});

test.serial('overload is 503 with Retry-After', async (t) => {
  shared.coordinator.ingest = () => Promise.reject(new FlightrecError('UNAVAILABLE', 'Busy.'));
  t.teardown(() => delete shared.coordinator.ingest);
  t.like(await ask(shared, 'POST /write', 'm v=1'), {
    status: 503,
    headers: { 'retry-after': '1' },
  });
});

test('MessagePack and JSON go to the database of the URL or the header', async (t) => {
  // {"m": "m", "t": 1, "fields": {"v": 1}}
  const packed = Buffer.from('83a16da16da17401a66669656c647381a17601', 'hex');
  const json = { 'content-type': 'application/json' };
  for (const [url, body, headers] of [
    ['msgpack', packed, { 'x-arc-database': 'records' }],
    ['msgpack?db=records', { m: 'm', t: 2, fields: { v: 2 } }, json],
    ['json?db=records', { batch: [{ m: 'm', t: 3, fields: { v: 3 } }] }],
  ]) {
    t.is((await ask(shared, `POST /api/v1/write/${url}`, body, headers)).status, 204, url);
  }
  t.deepEqual(await rows(shared, 'records', 'SELECT v FROM m ORDER BY time'), [[1], [2], [3]]);
});

test('a result comes as JSON, CSV or Arrow, and CSV runs no formula unless it is raw', async (t) => {
  const sql = `SELECT '${NOON}'::TIMESTAMP_NS AS time, 9007199254740993 AS n, '=1+1' AS s, -1 AS m`;
  t.is(
    (await query({ sql })).text,
    '{"columns":["time","n","s","m"],"types":["TIMESTAMP_NS","BIGINT","VARCHAR","INTEGER"],' +
      `"data":[\n["${NOON}",9007199254740993,"=1+1",-1]\n]}\n`,
  );
  const csv = async (raw) => (await query({ sql, format: 'csv', raw })).text;
  t.is(await csv(), `time,n,s,m\n${NOON},9007199254740993,'=1+1,-1\n`);
  t.is(await csv(true), `time,n,s,m\n${NOON},9007199254740993,=1+1,-1\n`);
  t.is(tableFromIPC((await query({ sql, format: 'arrow' })).bytes).get(0).n, 9007199254740993n);
  t.like((await query({ sql: `${sql} WHERE false` })).json, { columns: ['time', 'n'], data: [] });
  const objects = await ask(shared, 'POST /query', {
    query: 'SELECT $a AS a',
    params: { a: 'q=' },
  });
  t.deepEqual(objects.json, { results: [{ a: 'q=' }] });
});

test('parameters keep every digit', async (t) => {
  const values = '9223372036854775807,18446744073709551615,0.1,12345678901234567890.123456789';
  const { text } = await query(
    `\uFEFF{"sql": "SELECT ?, ?, ?, ?::DECIMAL(38,9)", "params": [${values}]}`,
  );
  t.true(text.includes(`[${values}]`), text);
});

test('a change reports its rows in every format', async (t) => {
  const change = (sql, format) => query({ sql, format, database: 'changes', params: {} });
  await change('CREATE TABLE t (n INT)');
  t.like((await change('INSERT INTO t VALUES (1), (2)')).json, { data: [], rows_affected: 2 });
  for (const format of ['csv', 'arrow']) {
    const headers = { 'flightrec-rows-affected': '1' };
    t.like(await change('INSERT INTO t VALUES (3)', format), { status: 200, headers });
  }
});

test('a request that is wrong, or fails before its first rows, gets a status and the cause', async (t) => {
  for (const [body, status, message] of [
    [{}, 400, /needs the key "sql"/],
    [{ query: 'SELECT 1' }, 400, /unknown key "query"/],
    [{ sql: 5 }, 400, /sql must be text, not 5/],
    [{ sql: 'SELECT 1', format: 'xml' }, 400, /json, csv, arrow/],
    [{ sql: 'SELECT 1', params: 1 }, 400, /a list or an object/],
    ['SELECT 1', 400, /JSON object/],
    [{ sql: 'FROM nowhere' }, 404, /nowhere/],
    [{ sql: `SELECT '${'x'.repeat(1 << 20)}'` }, 413, /--max-sql-size/],
    ...['json', 'csv', 'arrow'].map((format) => [
      { sql: "SELECT ('x' || range)::INT FROM range(3)", format },
      400,
      /x0/,
    ]),
  ]) {
    const reply = await query(body);
    t.is(reply.status, status, String(message));
    t.regex(reply.json.message, message);
  }
  t.is((await ask(shared, 'POST /query', 'q=SELECT+1')).status, 501);
});

test('a failure in mid-stream breaks the transfer, and spoils what was saved of it', async (t) => {
  const sql =
    "SELECT if(range < 40000, repeat('x', 100)::BLOB, error('too far')) FROM range(80000)";
  const [json, csv, arrow, objects] = await Promise.all([
    ...['json', 'csv', 'arrow'].map((format) => query({ sql, format })),
    ask(shared, 'POST /query', { query: sql }),
  ]);
  for (const { status, isWhole, text } of [json, csv, arrow, objects]) {
    t.deepEqual([status, isWhole], [200, false]);
    t.regex(text.slice(-300), /ERROR: .*too far/);
  }
  for (const { text } of [json, objects]) t.throws(() => JSON.parse(text));
  t.is(csv.text.match(/"/g).length % 2, 1);
  t.throws(() => tableFromIPC(arrow.bytes));
  const body = JSON.stringify({ sql, format: 'arrow' });
  await t.throwsAsync(
    curl(
      '--output',
      join(shared.directory, 'cut'),
      '--data',
      body,
      `${urlOf(shared)}/api/v1/query`,
    ),
    { code: 18 },
  );
});

test.serial(
  'a client that stops reading stops its query, and one that leaves ends it',
  async (t) => {
    const { statements } = shared.coordinator;
    const sql = "SELECT repeat('x', 1000) FROM range(1000000000)";
    const slow = begin(shared, 'POST /api/v1/query').end(JSON.stringify({ sql }));
    const [response] = await once(slow, 'response');
    t.deepEqual(await rows(shared, 'default', 'SELECT 1'), [[1]]);
    t.true(response.socket.bytesRead < 16 << 20);
    slow.destroy();
    t.false((await replyOf(response)).isWhole);
    await statements.earlier();

    const endless = JSON.stringify({ sql: 'SELECT max(hash(range)) FROM range(1000000000000)' });
    const waiting = begin(shared, 'POST /api/v1/query').end(endless);
    await until(() => Promise.race([statements.earlier(), setImmediate(true)]));
    waiting.destroy();
    await statements.earlier();
  },
);

test("InfluxDB 3's client for JavaScript writes and queries through one URL", async (t) => {
  const client = new InfluxDBClient({ host: urlOf(shared), token: 'any', database: 'js3' });
  t.teardown(() => client.close());
  setLogger({ error() {}, warn() {} });
  t.regex(await client.getServerVersion(), /^\d+\./);
  const point = Point.measurement('cpu').setTag('host', 'a b').setIntegerField('n', 1);
  await client.write(point.setTimestamp(new Date(NOON)));
  const v3 = { useV2Api: false, gzipThreshold: 0, noSync: true };
  await client.write('cpu,host=c n=2i', undefined, undefined, v3);
  const refusal = await t.throwsAsync(client.write('cpu n=3i\ncpu n=', undefined, undefined, v3), {
    instanceOf: PartialWriteError,
  });
  t.like(refusal.lineErrors, [{ lineNumber: 2 }]);
  const found = [];
  const sql = 'SELECT host, n FROM cpu WHERE n < $top ORDER BY n';
  for await (const row of client.query(sql, 'js3', { params: { top: 3 } })) found.push({ ...row });
  t.deepEqual(found, [
    { host: 'a b', n: 1n },
    { host: 'c', n: 2n },
  ]);
});

test("InfluxDB 2's client for JavaScript writes, and hears of a bad line", async (t) => {
  const influx = new InfluxDB({ url: urlOf(shared), token: 'any' });
  const writer = influx.getWriteApi('acme', 'js2', 'ms', {
    gzipThreshold: 0,
    writeFailed: (error) => Promise.reject(error),
  });
  writer.writePoint(new PointV2('cpu').floatField('v', 0.5).timestamp(new Date(NOON)));
  await writer.flush();
  writer.writeRecord('cpu v=');
  await t.throwsAsync(writer.close(), { message: /line 1: / });
  t.deepEqual(await rows(shared, 'js2', 'SELECT time, v FROM cpu'), [[NOON, 0.5]]);
});

test('a hold is made, listed and released', async (t) => {
  await record(shared.coordinator, 'door', [[5, 'a']], { database: 'holds' });
  const body = '{"stream": "door", "from": 0, "to": 1767225600000000001, "expires": "7d"}';
  const made = await ask(shared, 'POST /api/v1/holds?db=holds', body);
  t.like(made, { status: 201, json: { to: '2026-01-01T00:00:00.000000001Z' } });
  const { json } = await ask(shared, 'GET /api/v1/holds?db=holds&stream=door');
  t.deepEqual(shapes.HOLDS.parse(json).holds, [made.json]);
  for (const status of [204, 404]) {
    t.is((await ask(shared, `DELETE /api/v1/holds/${made.json.id}`)).status, status);
  }
});

test('a policy is previewed, set, read and cleared, and no slip widens it', async (t) => {
  await ask(shared, 'POST /write?db=aging&precision=s', 'm v=1 1\nm v=2');
  const put = async (body) =>
    (await ask(shared, 'PUT /api/v1/policies', { database: 'aging', ...body })).json;
  const read = async () => (await ask(shared, 'GET /api/v1/policies?db=aging')).json;
  t.deepEqual(shapes.POLICY_OUTCOME.parse(await put({ max_age: '1d', dry_run: true })), {
    would_expire: [{ database: 'aging', table: 'm', rows: 1 }],
  });
  for (const slip of [{ dryrun: true }, { dry_run: null }, { database: null }, { stream: null }]) {
    t.like(await put({ max_age: '1d', ...slip }), { code: 'INVALID_ARGUMENT' });
  }
  t.is((await ask(shared, 'GET /api/v1/policies?db=aging&max_age=1d')).status, 400);
  t.is((await ask(shared, 'PUT /api/v1/policies?dry_run', { max_age: '1d' })).status, 400);
  t.is((await read()).max_age, null);
  await put({ max_bytes: '8MiB' });
  t.is(shapes.POLICY.parse(await read()).max_bytes, 8 << 20);
  t.is((await put({ max_bytes: null })).max_bytes, null);
});

test('a rollup is saved, run and removed, and its source archived and compacted', async (t) => {
  const call = async (line, shape, body) => shape.parse((await ask(shared, line, body)).json);
  await ask(shared, 'POST /write?db=roll&precision=s', `m v=1 ${NOON_S}\nm v=2 ${NOON_S + 1}`);
  await call('POST /api/v1/rollups?db=roll', shapes.ROLLUP, {
    ...{ name: 'by/hour', target: 'hourly', every: '1h' },
    query: 'SELECT min(time) AS time, sum(v) AS v FROM m WHERE time >= $from AND time < $to',
  });
  const runs = '/api/v1/rollups/by%2Fhour/runs?db=roll';
  const run = await call(`POST ${runs}`, shapes.RUN, { from: NOON, to: '2026-01-01T13:00:00Z' });
  t.like(run, { rows: 1, error: null });
  t.like(await call(`GET ${runs}`, shapes.RUNS), { runs: [run] });
  t.is((await call('GET /api/v1/rollups?db=roll', shapes.ROLLUPS)).rollups.length, 1);
  t.is((await ask(shared, 'DELETE /api/v1/rollups/by%2Fhour?db=roll')).status, 204);

  t.is((await call('POST /api/v1/archive?db=roll', shapes.ARCHIVED, { table: 'm' })).rows, 2);
  await call('POST /api/v1/compact?db=roll', shapes.COMPACTED);
  t.true((await call('GET /api/v1/stats', shapes.STATS)).health.ok);
  t.deepEqual(await rows(shared, 'roll', 'SELECT sum(v) FROM m'), [[3]]);
});

const PAGE = readFileSync(new URL('../../docs/http.md', import.meta.url), 'utf8');

test('/openapi.json has the schemas that validate, and docs/http.md has each of its routes', async (t) => {
  const { paths } = (await ask(shared, 'GET /openapi.json')).json;
  const { schema } = paths['/api/v1/query'].post.requestBody.content['application/json'];
  t.like(schema, { required: ['sql'], additionalProperties: false });
  for (const [url, operations] of Object.entries(paths)) {
    t.true(PAGE.includes(`${url}\``), url);
    for (const { parameters } of Object.values(operations)) {
      const inPath = parameters.filter((each) => each.in === 'path').map(({ name }) => name);
      t.deepEqual(inPath, url.match(/(?<=\{)\w+/g) ?? []);
    }
  }
});

test('the examples in docs/http.md run, and print what the page says', async (t) => {
  writeFileSync(join(shared.directory, 'door.jpg'), Buffer.from('ffd8ffd9', 'hex'));
  const examples = [...PAGE.matchAll(/^```sh\n(.*?)^```\n(?:\n```(?:text|json)\n(.*?)^```)?/gms)];
  t.true(examples.length > 5);
  for (const [, commands, printed] of examples) {
    const script = commands.replaceAll('127.0.0.1:8815', `${HOST}:${shared.server.port}`);
    const options = { cwd: shared.directory, env: { ...process.env, no_proxy: '*' } };
    const { stdout } = await promisify(execFile)('sh', ['-ec', script], options);
    if (printed === undefined) t.notRegex(stdout, /"code":/, commands);
    else t.is(stdout.trimEnd(), printed.trimEnd());
  }
});
