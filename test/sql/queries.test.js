import { tableFromIPC } from 'apache-arrow';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { range } from '../support/payloads.js';
import { record, SECOND, shareStore, speaker, T0 } from './support.js';

shareStore(test);

const at = (seconds) => T0 + BigInt(seconds) * SECOND;
const cpu = range(0, 120).map((second) => ({
  time: at(second),
  host: `h${second % 2}`,
  v: second,
}));

test('joins, windows, CTEs and percentiles span tables and frame streams', async (t) => {
  const { db, coordinator } = t.context;
  await db.write('cpu', cpu);
  await db.write('alarms', [{ time: at(25) + 5n }, { time: at(47) }]);
  await record(coordinator, 'site 1/door', 50, db.database);
  t.deepEqual(
    await db.lists(`
      WITH keyframes AS (SELECT * FROM "site 1/door" WHERE flags & 1 = 1)
      SELECT k.seq, k.size, k.aux, c.v FROM alarms a
      ASOF JOIN keyframes k ON a.time >= k.time JOIN cpu c ON c.time = k.time ORDER BY 1`),
    [
      [20n, 21, -20n, 20],
      [40n, 41, -40n, 40],
    ],
  );
  t.deepEqual(
    await db.rows(`
      SELECT time_bucket(interval '1 minute', time) AS minute,
        percentile_cont(0.5) WITHIN GROUP (ORDER BY v) AS median,
        sum(count(*)) OVER (ORDER BY minute) AS so_far
      FROM cpu GROUP BY 1 ORDER BY 1`),
    [
      { minute: at(0), median: 29.5, so_far: 60n },
      { minute: at(60), median: 89.5, so_far: 120n },
    ],
  );
});

test('frames() adds the payloads, and deleted frames are in neither form', async (t) => {
  const { db, coordinator } = t.context;
  await record(coordinator, 'door', 30, db.database);
  await coordinator.delete('door', { database: db.database, from: at(2), to: at(20) });
  t.deepEqual(await db.rows('FROM door WHERE seq = 1'), [
    { time: at(1), seq: 1n, flags: 0, aux: -1n, size: 2 },
  ]);
  const frames = await db.lists("SELECT seq, data FROM frames('door')");
  t.deepEqual(
    frames.map(([seq, data]) => [Number(seq), [...data]]),
    [0, 1, ...range(20, 30)].map((seq) => [seq, Array(seq + 1).fill(seq)]),
  );
  t.is(await db.value('SELECT count(*) FROM frames(?, ?)', [db.database, 'door']), 12n);
});

test('a table is found in another database, in any letter case, and under iox', async (t) => {
  const { db, coordinator } = t.context;
  await db.write('Cpu', cpu.slice(0, 3));
  await speaker(coordinator, 'far-away').write('Cpu', cpu.slice(1, 9));
  const own = db.database;
  for (const name of ['cpu', '"CPU"', 'iox.cpu', 'public.cpu', `${own}.cpu`, `${own}.iox.Cpu`]) {
    t.is(await db.value(`SELECT count(${name}.v) FROM ${name}`), 3n, name);
  }
  t.deepEqual(
    await db.lists(`SELECT count(${own}.cpu.v), count("far-away".cpu.v) FROM cpu
      FULL JOIN "far-away".cpu ON ${own}.cpu.time = "far-away".cpu.time`),
    [[3n, 8n]],
  );
  await t.throwsAsync(db.rows('FROM nowhere.cpu'), {
    code: 'NOT_FOUND',
    message: /"cpu" of database nowhere/,
  });
});

test('streams whose names differ in case are told apart by their spelling', async (t) => {
  const { db, coordinator } = t.context;
  await record(coordinator, 'Door', 1, db.database);
  await record(coordinator, 'door', 2, db.database);
  t.deepEqual(await db.lists('SELECT (SELECT count(*) FROM Door), count(*) FROM door'), [[1n, 2n]]);
  await t.throwsAsync(db.rows('FROM DOOR'), { message: /could be "Door" or "door"/ });
});

test('a CTE hides a table only where it is in scope', async (t) => {
  const { db } = t.context;
  await db.write('n', [{ time: T0, i: 1 }]);
  t.deepEqual(
    await db.lists(
      `SELECT * FROM (WITH n AS (SELECT i + 1 AS i FROM n) FROM n) a, (SELECT i AS j FROM n) b`,
    ),
    [[2, 1]],
  );
  t.is(
    await db.value(`WITH RECURSIVE n AS (SELECT i FROM n UNION ALL SELECT n.i + 1 FROM n WHERE i < 4)
      SELECT sum(i) FROM n`),
    10,
  );
});

test('SHOW, DESCRIBE and information_schema list tables and streams', async (t) => {
  const { db, coordinator } = t.context;
  await db.write('cpu', cpu, ['host']);
  await record(coordinator, 'door', 1, db.database);
  await speaker(coordinator, 'listed').write('other', cpu);
  t.deepEqual(await db.rows('SHOW TABLES'), [{ name: 'cpu' }, { name: 'door' }]);
  t.deepEqual(await db.lists('SHOW TABLES FROM listed'), [['other']]);
  const databases = (await db.lists('SHOW DATABASES')).flat();
  t.true(['default', 'listed', db.database].every((name) => databases.includes(name)));
  t.deepEqual(await db.lists("FROM (SHOW ALL TABLES) WHERE database = 'listed'"), [
    ['listed', 'other', 'table', ['time', 'host', 'v'], ['TIMESTAMP_NS', 'VARCHAR', 'DOUBLE']],
  ]);
  const columns = [
    ['time', 'TIMESTAMP_NS'],
    ['host', 'VARCHAR'],
    ['v', 'DOUBLE'],
  ];
  t.deepEqual(
    (await db.lists('DESCRIBE cpu')).map((row) => row.slice(0, 2)),
    columns,
  );
  const listed = (what, table, where = "table_schema = 'iox'") =>
    db.lists(`SELECT ${what} FROM information_schema.${table} WHERE ${where}`);
  t.deepEqual(await listed('table_name', 'tables'), [['cpu'], ['door']]);
  t.deepEqual(await listed('table_name', 'tables', "table_schema = 'listed'"), [['other']]);
  t.deepEqual((await listed('column_name, data_type', 'columns')).slice(0, 3), columns);
  t.deepEqual(await listed('column_name', 'key_column_usage'), [['host'], ['time']]);
  t.deepEqual(await listed('*', 'views'), []);
  t.deepEqual(await db.lists('SELECT database(), current_database(), current_schema'), [
    [db.database, db.database, 'iox'],
  ]);
});

test('nanosecond times mix with the clock', async (t) => {
  const { db } = t.context;
  const now = BigInt(Date.now()) * 1_000_000n;
  const minutes = [-90n, -30n, 30n].map((minute) => ({ time: now + minute * 60n * SECOND }));
  await db.write('m', minutes);
  for (const [filter, count] of [
    ["time > now() - interval '1 hour'", 2n],
    ["time BETWEEN current_timestamp - interval '1 hour' AND current_timestamp", 1n],
    ["now() - time > interval '1 hour'", 1n],
    ["date_diff('minute', time, now() + interval 1 minute) > 0", 2n],
    ["age(now(), time) < interval '0 second'", 1n],
    ['time < to_timestamp(epoch(now()))', 2n],
    ['time > (SELECT now())', 1n],
  ]) {
    t.is(await db.value(`SELECT count(*) FROM m WHERE ${filter}`), count, filter);
  }
});

test('every spelling of a zoned time keeps its offset and its nanoseconds', async (t) => {
  const { db } = t.context;
  await db.write('z', [
    { time: T0, text: '2026-01-01T02:00:00+02:00' },
    { time: T0 + 1n, text: null },
  ]);
  const found = (value, params) => db.lists(`SELECT time FROM z WHERE time = ${value}`, params);
  for (const [text, time] of [
    ['2026-01-01T02:00:00+02:00', T0],
    ['2025-12-31 18:30:00.000000001-05:30', T0 + 1n],
    ['2026-01-01T00:00:00.000000001Z', T0 + 1n],
    ['2026-01-01', T0],
  ]) {
    for (const form of ['%', 'timestamp %', 'cast(% as timestamp)', '%::timestamptz']) {
      t.deepEqual(await found(form.replace('%', `'${text}'`)), [[time]], `${form} ${text}`);
    }
    t.deepEqual(await found('?', [text]), [[time]]);
    t.deepEqual(await found('$at::timestamp', { at: text }), [[time]]);
  }
  t.deepEqual(await found("timestamp '2026-01-01 01:00:00 Europe/Berlin'"), [[T0]]);
  t.deepEqual(await found('text::timestamp'), [[T0]]);
});

test('a time is compared with the nanoseconds that it is given as, and with any year', async (t) => {
  const { db } = t.context;
  await db.write(
    'n',
    [T0, T0 + 1n].map((time, v) => ({ time, v })),
  );
  const [, { time }] = await db.rows('FROM n');
  t.deepEqual(await db.lists('SELECT v FROM n WHERE time = ?', [time]), [[1]]);
  t.deepEqual(await db.lists(`SELECT v FROM n x WHERE NOT x.time IN (${time}, 5) AND v < 5`), [
    [0],
  ]);
  const always = "time BETWEEN '0001-01-01T00:00:00Z' AND timestamp '9999-12-31' AND time < ?";
  t.is(await db.value(`SELECT count(*) FROM n WHERE ${always}`, ['9999-12-31']), 2n);
  t.is(await db.value('SELECT count(*) FROM (SELECT v AS time FROM n) WHERE time = 1'), 1n);
});

test('every kind of quantile takes a fraction as it is written', async (t) => {
  const text = `SELECT approx_quantile(i, 0.5), approx_quantile(i, [0.5])[1], reservoir_quantile(i, 0.5),
    percentile_disc(0.55) WITHIN GROUP (ORDER BY i) FROM range(1, 101) r(i)`;
  t.deepEqual(await t.context.db.lists(text), [[50n, 50n, 50n, 55n]]);
});

test('the default database needs no quotes', async (t) => {
  const { db, coordinator } = t.context;
  await coordinator.write('home', [{ time: T0, s: 'default.' }]);
  t.deepEqual(await db.lists('SHOW TABLES FROM default'), [['home']]);
  t.is(await db.value("SELECT default.home.s FROM DEFAULT.home WHERE s = 'default.'"), 'default.');
});

test('date_bin counts from its origin, and a width of zero changes nothing', async (t) => {
  const { db } = t.context;
  await db.write('b', [{ time: at(3599) + 999_999_999n }]);
  t.deepEqual(
    await db.lists(`SELECT
      date_bin(interval '10 second', time, timestamp '1970-01-01T00:00:00Z'),
      date_bin('7 days', time), date_bin('1 hour', time, '2000-01-01T00:15:00+00:30'),
      date_bin(interval '0 second', time), time_bucket(interval '0 second', time),
      time_bucket(interval '1 day', time, 'Europe/Berlin') FROM b`),
    [[at(3590), at(0), at(2700), at(3599) + 999_999_999n, at(3599) + 999_999_999n, at(-3600)]],
  );
});

test('rewriting leaves a result the column names that DuckDB would give it', async (t) => {
  const { db } = t.context;
  await db.write('cpu', cpu);
  const [row] = await db.rows(
    'SELECT max(v) * 1.5, 2.5, (SELECT count(*) FROM cpu), database(), $1, min(cpu.v) FROM cpu',
    [7],
  );
  t.deepEqual(Object.keys(row), [
    '(max(v) * 1.5)',
    '2.5',
    '(SELECT count_star() FROM cpu)',
    '"database"()',
    '$1',
    'min(cpu.v)',
  ]);
});

test('parameters are values of any type, and never SQL', async (t) => {
  const { db } = t.context;
  const texts = ["'; DROP TABLE t; --", 'a\\', "\\'", '$1 ?', 'nul\0l', '温度\n', ''];
  const values = [...texts, -(2n ** 63n), 2n ** 64n - 1n, 0.1, -Infinity, NaN, 5e-324, true, null];
  for (const value of [...values, ['a', null], { 'x"y': [1.5] }, new Map([['k', 2n]])]) {
    t.deepEqual(await db.value('SELECT ?', [value]), value);
  }
  t.deepEqual([...(await db.value('SELECT ?', [Uint8Array.of(0, 39, 255)]))], [0, 39, 255]);
  t.is(await db.value('SELECT $b - $A + $b', { a: 1, b: 10, unused: 0 }), 19n);
  t.is(await db.value('SELECT round($2, $1) LIMIT $1', [1, 2.26]), 2.3);
  t.is(await db.value('SELECT ?', [new Date(1)]), 1_000_000n);
  await t.throwsAsync(db.rows('SELECT ?, ?', [1]), { message: /2 parameters, but 1/ });
  await t.throwsAsync(db.rows('SELECT $from', { form: 1 }), { message: /"\$from" has no value/ });
});

test('a statement is described without its values', async (t) => {
  const { db, coordinator } = t.context;
  await db.write('cpu', cpu);
  const describe = async (text) => {
    const found = await coordinator.statements.describe({ text, database: db.database });
    const kinds = (fields) => fields.map(({ name, type }) => `${name} ${type.kind}`);
    return [found.isQuery, kinds(found.fields), kinds(found.parameters)];
  };
  t.deepEqual(await describe('SELECT v + ? AS w FROM cpu WHERE time > ? AND host = ?'), [
    true,
    ['w float64'],
    ['1 null', '2 timestamp', '3 utf8'],
  ]);
  t.deepEqual(await describe('INSERT INTO cpu (v, time) VALUES ($v, $at)'), [
    false,
    [],
    ['v float64', 'at timestamp'],
  ]);
  t.deepEqual(await describe('DROP TABLE cpu'), [false, [], []]);
  t.is(await db.value('SELECT count(*) FROM cpu'), 120n);
});

test('a mistake is named, with no trace of the rewritten query', async (t) => {
  const { db } = t.context;
  await db.write('cpu', cpu);
  for (const [text, message] of [
    ['', /empty/],
    ['selec 1', /Syntax error at or near "selec"/],
    ["select 'a", /never ends/],
    ['select hots from cpu', /"hots" not found.*"host"/],
    ['select avgg(v) from cpu', /no function "avgg". Did you mean avg\?/],
    ['select host::int from cpu', /Could not convert string 'h0'/],
    [`select ${'('.repeat(20_000)}1${')'.repeat(20_000)}`, /memory exhausted|depth|deeply/i],
    [`select ${'1 + '.repeat(5000)}1`, /depth|deeply/],
  ]) {
    const error = await t.throwsAsync(db.rows(text), { code: 'INVALID_ARGUMENT', message });
    t.notRegex(error.message, /flightrec_scan|LINE 1/);
  }
});

test('a failure deep in a result is an error, and never a short result', async (t) => {
  const text = "SELECT if(i = 900000, error('boom'), i) FROM range(1000000) r(i)";
  const pieces = (await t.context.coordinator.sql(text)).arrow();
  let bytes = 0;
  const drain = async () => {
    for await (const piece of pieces) bytes += piece.length;
  };
  await t.throwsAsync(drain, { code: 'INVALID_ARGUMENT', message: 'boom' });
  t.true(bytes > 1_000_000);
});

test('a result is also an Arrow stream, and is read once', async (t) => {
  const result = await t.context.coordinator.sql(
    "SELECT i, repeat('x', 5000) s FROM range(2000) r(i)",
  );
  const pieces = [];
  for await (const piece of result.arrow()) pieces.push(piece);
  const table = tableFromIPC(Buffer.concat(pieces));
  t.deepEqual([table.numRows, table.getChild('i').get(1999)], [2000, 1999n]);
  t.true(pieces.every((piece) => piece.length < 4 << 20));
  await t.throwsAsync(result.toArray(), { code: 'FAILED_PRECONDITION' });
});

test('a read-only coordinator queries beside the writer, and changes nothing', async (t) => {
  const { db, directory } = t.context;
  const reader = await Coordinator.open(directory, { readOnly: true });
  t.teardown(() => reader.close());
  const beside = speaker(reader, db.database);
  for (const count of [120n, 240n]) {
    await db.write('cpu', cpu);
    t.is(await beside.value('SELECT count(*) FROM cpu'), count);
  }
  await t.throwsAsync(beside.run('DROP TABLE cpu'), { message: /read-only/ });
});
