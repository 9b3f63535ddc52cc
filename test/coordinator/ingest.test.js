import { gzipSync } from 'node:zlib';
import test from 'ava';
import { runScript } from '../support/child.js';
import { range } from '../support/payloads.js';
import { BLOCK } from '../support/stores.js';
import { until } from '../support/wait.js';
import {
  columnsOf,
  field,
  named,
  openCoordinator,
  storedRows,
  tableNames,
} from '../table/support.js';

const DEFAULTS = {
  format: 'line protocol',
  acceptsPartial: true,
  waitsForDisk: true,
  limit: 2 ** 24,
};

async function open(t, options) {
  const { coordinator, directory } = await openCoordinator(t, {
    size: '8MiB',
    maxShards: 1,
    ...options,
  });
  const ingest = (body, request) =>
    coordinator.ingest({ ...DEFAULTS, body: Buffer.from(body), ...request });
  const create = (name, shape) => coordinator.tableSet.create(named(name), shape, 'fail');
  return { coordinator, ingest, create, stored: (name) => storedRows(directory, name) };
}

const linesOf = ({ bad }) => bad.map(({ line }) => line);
const many = (count, line) => range(0, count).map(line).join('\n');

test('tags are the key, so a body that is sent twice changes nothing', async (t) => {
  const { coordinator, ingest } = await open(t);
  const body = many(3000, (n) => `cpu,host=h${n % 3} ${n % 2 ? 'a' : 'b'}=1i ${Math.floor(n / 6)}`);
  t.deepEqual(await ingest(body), { rows: 3000, bad: [], badCount: 0 });
  t.is((await ingest(gzipSync(body))).rows, 3000);
  await ingest('cpu,host=h0,zone=n a=1i 0');
  const result = await coordinator.sql('SELECT count(*) AS n, sum(a) AS a, sum(b) AS b FROM cpu');
  t.deepEqual(await result.toArray(), [{ n: 1501n, a: 1501n, b: 1500n }]);
  t.deepEqual(coordinator.findTable(named('cpu')).key, ['host', 'zone']);
});

test("the table's types decide which lines of a body are bad", async (t) => {
  const { ingest, create, stored } = await open(t);
  const decimal = { kind: 'decimal', precision: 4, scale: 2 };
  const columns = [
    field('at', 'timestamp'),
    field('f', 'float64'),
    field('i', 'int8'),
    field('d', decimal),
  ];
  await create('m', { columns, required: ['f'] });
  const result = await ingest(
    [
      'f=1i,i=127',
      'f=2.5,i=-128i,d=1.25',
      'f=1,i=128i,x=1',
      'f=1,i=0.5',
      'f="1"',
      'f=1,d=1.255',
      'i=1i',
      'f=1,at=1i',
    ]
      .map((fields, n) => `m ${fields} ${n}`)
      .join('\n'),
  );
  t.deepEqual([result.rows, linesOf(result)], [2, range(3, 9)]);
  t.regex(result.bad[0].cause, /"i" of "m" is TINYINT, and the BIGINT value 128/);
  t.regex(result.bad[4].cause, /"f" is NOT NULL/);
  t.deepEqual(stored('m'), [
    { at: 0n, f: 1, i: 127, d: null },
    { at: 1n, f: 2.5, i: -128, d: '1.25' },
  ]);
});

test('a table with no key appends, and so does one that is made by column', async (t) => {
  const { coordinator, ingest } = await open(t);
  const columns = { time: [1, 1], host: ['a', 'b'], v: [1, 2] };
  await ingest(
    JSON.stringify([
      { m: 'plain', columns },
      { m: 'keyed', columns, tags: ['host'] },
    ]),
    { format: 'json' },
  );
  t.is((await ingest('plain,host=a,zone=n v=3 1\nplain host="a" 1')).rows, 2);
  t.is((await ingest(JSON.stringify({ m: 'keyed', columns }), { format: 'json' })).rows, 2);
  t.deepEqual(
    ['plain', 'keyed'].map((name) => coordinator.findTable(named(name)).key),
    [null, ['host']],
  );
});

test('a name that no table can have, and a row that has no room, cost only their lines', async (t) => {
  const { coordinator, ingest, create } = await open(t, { maxColumns: 4 });
  const camera = await coordinator.writer('door');
  await camera.append(1n, Buffer.from('frame'));
  await create('places', { columns: [field('v', 'float64')] });
  await ingest('old v=1');
  const cases = [
    ['door v=1', /is a frame stream/],
    ['places v=1', /look-up table/],
    ['OLD v=1', /letter case/],
    ['old v=2'],
    ['new v=1'],
    ['NEW v=1', /letter case/],
    ['new a=1,b=1,c=1', /--max-columns/],
    [`new s="${'x'.repeat(BLOCK)}"`, /--block-size/],
    [`new ${'n'.repeat(BLOCK / 8)}=1`, /--block-size/],
    [`new t="${'x'.repeat(BLOCK * 0.75)}"`],
    ['none a=1,b=1,c=1,d=1', /--max-columns/],
  ];
  const { rows, bad } = await ingest(cases.map(([line]) => line).join('\n'));
  t.deepEqual([rows, bad.length], [3, 8]);
  for (const { line, cause } of bad) t.regex(cause, cases[line - 1][1]);
  t.deepEqual(await columnsOf(coordinator, 'new'), ['time TIMESTAMP_NS', 'v DOUBLE', 't VARCHAR']);
  t.deepEqual(await tableNames(coordinator), ['default/new', 'default/old', 'default/places']);
});

test('without acceptsPartial, one bad line leaves no row, table or column', async (t) => {
  const { coordinator, ingest, stored } = await open(t);
  await ingest('a v=1i 1');
  for (const last of ['a v=1.5 3', 'a v= 3', 'A v=1 3']) {
    const result = await ingest(`b v=1 2\na w=1 2\n${last}`, { acceptsPartial: false });
    t.deepEqual([result.rows, linesOf(result)], [0, [3]]);
  }
  t.deepEqual(await tableNames(coordinator), ['default/a']);
  t.deepEqual(stored('a'), [{ time: 1n, v: 1n }]);
  t.is((await ingest('b v=1 2\na w=1 2', { acceptsPartial: false })).rows, 2);
});

test('of racing requests, one gives a column its type, and the others lose only what is at odds', async (t) => {
  const { ingest, stored } = await open(t);
  const values = ['1.5', '"text"', 'true'];
  const partial = await Promise.all(values.map((value) => ingest(`m v=${value} 1\nm w=1 2`)));
  t.deepEqual(partial.map(linesOf).sort(), [[], [1], [1]]);
  t.is(stored('m').length, 4);
  const whole = await Promise.all(
    values.map((value, n) => {
      const lines = [`a v=${value}`, `b v=${value}`, `own${n} v=1`];
      return ingest((n % 2 ? lines.reverse() : lines).join('\n'), { acceptsPartial: false });
    }),
  );
  t.deepEqual(whole.map(({ rows }) => rows).sort(), [0, 0, 3]);
  t.deepEqual([stored('a').length, stored('b').length], [1, 1]);
});

test('bodies without times do not overwrite each other, however close they come', async (t) => {
  const { ingest, stored } = await open(t);
  await Promise.all(range(0, 50).map((n) => ingest(`m v=${n}`)));
  t.is(new Set(stored('m').map(({ time }) => time)).size, 50);
});

test('a body stays with its caller, and its faults come back from the pool', async (t) => {
  const { coordinator, ingest } = await open(t);
  const body = Buffer.from(`${many(5000, (n) => `m v=${n} ${n}`)}\nm`);
  const result = await coordinator.ingest({ ...DEFAULTS, body });
  t.deepEqual([result.rows, linesOf(result), body.toString('utf8', 0, 3)], [5000, [5001], 'm v']);
  await t.throwsAsync(ingest(body, { format: 'json' }), { code: 'INVALID_ARGUMENT' });
  await t.throwsAsync(ingest(gzipSync(body), { limit: 20_000 }), { code: 'RESOURCE_EXHAUSTED' });
  await t.throwsAsync(ingest('m v=1', { database: 'a/b' }), { code: 'INVALID_ARGUMENT' });
  await coordinator.close();
  await t.throwsAsync(ingest('m v=1'), { code: 'FAILED_PRECONDITION' });
});

test('an answer waits for the disk only if it is asked to', async (t) => {
  const { coordinator, ingest, stored } = await open(t, { syncInterval: '1h' });
  const watcher = await coordinator.tableSet.sender(named('m'));
  let flushes = 0;
  const { feed } = watcher.table;
  const requestFlush = feed.requestFlush.bind(feed);
  feed.requestFlush = () => requestFlush(flushes++);
  await ingest('m v=1 1', { waitsForDisk: false });
  t.deepEqual([stored('m').length, flushes], [1, 0]);
  await ingest('m v=1 2');
  t.deepEqual([stored('m').length, flushes], [2, 1]);
  t.is(coordinator.tableSet.senderCount, 1);
});

test('a full ring is UNAVAILABLE after a while, and a caller can give up sooner', async (t) => {
  const { coordinator, ingest } = await open(t, { size: 17 * BLOCK });
  const stalled = ingest(many(100, (n) => `m s="${'x'.repeat(10_000)}" ${n}`));
  const failure = t.throwsAsync(stalled, {
    code: 'UNAVAILABLE',
    message: /no space.*maxTableShare/,
  });
  await until(() => coordinator.tableSet.space.obstacle);
  const caller = new AbortController();
  const given = ingest('other v=1', { signal: caller.signal });
  await until(() => coordinator.findTable(named('other')));
  caller.abort();
  await t.throwsAsync(given, { code: 'CANCELLED' });
  await failure;
  t.is(coordinator.tableSet.senderCount, 0);
});

test('requests beyond the bound are turned away at once', async (t) => {
  const { ingest } = await open(t);
  const outcomes = await Promise.allSettled(range(0, 4100).map(() => ingest('')));
  t.deepEqual(
    outcomes.flatMap(({ reason }) => reason?.code ?? []),
    Array(4).fill('UNAVAILABLE'),
  );
  t.is((await ingest('m v=1')).rows, 1);
});

test('the pool keeps no process alive', async (t) => {
  const pool = new URL('../../dist/coordinator/ingest/parse-pool.js', import.meta.url).href;
  const { exited, nextLine } = runScript(
    t,
    `const { ParsePool } = await import(args[0]);
     const body = Buffer.alloc(60_000, 'm v=1\\n');
     const { drafts } = await new ParsePool().parse({ format: 'line protocol', body, limit: 1e6 });
     console.log(drafts[0].lines.length);
     setTimeout(() => process.exit(1), 60_000).unref();`,
    pool,
  );
  t.is(await nextLine(), '10000');
  t.deepEqual(await exited, [0, null]);
});
