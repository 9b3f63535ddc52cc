import test from 'ava';
import { range } from '../support/payloads.js';
import { SECOND, shareStore, speaker, T0 } from './support.js';

shareStore(test);

const HOUR = 3600n * SECOND;
const hour = (number) => `'2026-01-01T0${number}:00:00Z'`;

test.before(async (t) => {
  const { coordinator } = t.context;
  const writer = await coordinator.tableWriter('a');
  const camera = await coordinator.writer('door');
  for (const number of range(0, 10)) {
    const time = T0 + BigInt(number) * HOUR;
    await writer.append([{ time, v: number, unread: 'x' }]);
    await camera.append(time, new Uint8Array(100_000));
  }
  await Promise.all([writer.close(), camera.close()]);
});

const scans = (t, query, params) => speaker(t.context.coordinator).scans(query, params);

test('EXPLAIN shows the times, the batches and the columns that are read', async (t) => {
  const query = `SELECT v FROM a WHERE time >= ${hour(2)} AND time < ${hour(5)}`;
  t.deepEqual(await scans(t, query), [
    '"a", from 2026-01-01T02:00:00Z before 2026-01-01T05:00:00Z: 3 of 10 batches, 3 rows',
  ]);
  t.deepEqual(await scans(t, `FROM frames('door') WHERE time >= ${hour(8)}`), [
    '"door", from 2026-01-01T08:00:00Z: 2 of 10 blocks, 2 rows',
  ]);
  const [[, plan]] = await speaker(t.context.coordinator).lists(`EXPLAIN (FORMAT JSON) ${query}`);
  t.deepEqual(JSON.parse(/"Projections": (\[[^\]]*\])/.exec(plan)[1]).sort(), ['time', 'v']);
});

test('a bound reaches a table wherever that is safe, and nowhere else', async (t) => {
  const late = `time >= ${hour(7)}`;
  for (const [query, ...batches] of [
    [`FROM a WHERE ${hour(7)} < time AND v > 0`, 2],
    [`FROM a WHERE time BETWEEN ${hour(1)} AND timestamp '2026-01-01 04:00:00+02'`, 2],
    [`FROM a WHERE time IN (${hour(3)}, ${hour(4)})`, 2],
    [`FROM a WHERE time = ${hour(3)} OR (time = ${hour(4)} AND v = 4)`, 2],
    [`FROM a WHERE NOT (${late} OR v = 0)`, 7],
    [`FROM a WHERE time < ${hour(1)} AND ${late}`, 0],
    ["FROM a WHERE time > now() + interval '100 years'", 0],
    ["FROM a WHERE time > current_timestamp + interval '100 years'", 0],
    [`FROM a WHERE time >= ${hour(0)}::timestamp + interval 9 hour`, 1],
    [`FROM (SELECT time AS t FROM a ORDER BY v) s WHERE s.t >= ${hour(7)}`, 3],
    [`WITH c AS (FROM a), d AS (FROM c) FROM d WHERE ${late}`, 3],
    [`FROM a x LEFT JOIN a y ON x.v = y.v AND y.${late} AND x.${late}`, 10, 3],
    [`FROM a x FULL JOIN a y ON x.v = y.v AND y.${late} WHERE x.${late}`, 3, 10],
    [`FROM a x ASOF JOIN a y USING (time) WHERE ${late} AND y.${late}`, 3, 10],
    [`FROM a WHERE v IN (SELECT v FROM a WHERE ${late})`, 10, 3],
    [`FROM a WHERE ${late} OR v = 0`, 10],
    [`FROM a WHERE NOT (${late} AND v = 0)`, 10],
    [`FROM a WHERE time > ${hour(7)}::timestamp - to_hours((random() * 9)::int)`, 10],
    [`FROM a x(v, time) WHERE x.v >= ${hour(7)}`, 10],
    [`FROM a x POSITIONAL JOIN a y WHERE x.${late}`, 10, 10],
    [`FROM (FROM a LIMIT 8) WHERE ${late}`, 10],
    [`FROM (SELECT *, lag(v) OVER (ORDER BY time) FROM a) WHERE ${late}`, 10],
    [`FROM (SELECT * REPLACE (time + interval 5 hour AS time) FROM a) WHERE ${late}`, 10],
    [`WITH c AS (FROM a) FROM c WHERE ${late} UNION ALL FROM c`, 10],
  ]) {
    const read = (await scans(t, query)).map((scan) => Number(/(\d+) of 10/.exec(scan)[1]));
    t.deepEqual(read, batches, query);
  }
  t.regex(
    (await scans(t, 'FROM a WHERE time >= ?', [new Date('2026-01-01T09:00Z')]))[0],
    / 1 of 10/,
  );
});
