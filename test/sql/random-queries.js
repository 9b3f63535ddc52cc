/** Seeded rows and queries for the differential test. Every query has one right set of rows. */
import { range } from '../support/payloads.js';
import { SECOND, T0 } from './support.js';

export const quote = (name) => `"${name.replaceAll('"', '""')}"`;

/** Each has `time`, `k`, `v` and the columns of `LATER`. */
export const TABLES = [
  { name: 'plain' },
  { name: 'site 1/"温度"', key: ['k'] },
  { name: 'select', key: [] },
];
export const COLUMNS = { time: 'TIMESTAMP_NS', k: 'VARCHAR', v: 'BIGINT' };
const LATER = { "it's.x": 'DOUBLE', order: 'VARCHAR[]' };
export const ALL_COLUMNS = { ...COLUMNS, ...LATER };

const HOUR = 3600n * SECOND;
/** Around midnight, so that rows fall on two days. */
const [START, HOURS] = [T0 - 6n * HOUR, 12];

/** Few and close together, so that keys meet and bounds fall on rows or a nanosecond beside them. */
function timeIn(random, hour) {
  return START + BigInt(hour) * HOUR + random.pick([-1n, 0n, 0n, 1n, 1000n, 1800n * SECOND]);
}

export function randomBatch(random) {
  const [hour, spread] = [random.below(HOURS), random.pick([1, 1, 2, 5])];
  const values = {
    k: () => random.pick(['a', 'b', 'a key that is not short']),
    v: () => BigInt(random.below(7) - 2),
    "it's.x": () => random.below(40) / 4,
    order: () => range(0, 1 + random.below(2)).map((item) => `item ${item}${random.below(3)}`),
  };
  const carried = Object.keys(values).filter(() => random.chance(0.7));
  return range(0, 1 + random.below(5)).map(() => ({
    time: timeIn(random, hour + random.below(spread)),
    ...Object.fromEntries(
      carried.map((name) => [name, random.chance(0.2) ? null : values[name]()]),
    ),
  }));
}

export function timeText(time, offsetHours = 0) {
  const shifted = time + BigInt(offsetHours) * HOUR;
  const clock = new Date(Number(shifted / SECOND) * 1000).toISOString().slice(0, 19);
  const zone = offsetHours === 0 ? 'Z' : `+0${offsetHours}:00`;
  return `'${clock}.${String(shifted % SECOND).padStart(9, '0')}${zone}'`;
}

function grammar(random) {
  const pick = (...makers) => random.pick(makers)();
  const table = () => quote(random.pick(TABLES).name);
  const moment = () => {
    const hour = random.below(HOURS);
    return pick(
      () => timeText(timeIn(random, hour), random.pick([0, 2])),
      () => `${timeText(timeIn(random, hour))}::timestamp_ns`,
      () => `timestamptz ${timeText(START + BigInt(hour) * HOUR, 3)}`,
      () => `timestamp '2025-12-31 18:00:00' + interval ${hour} hour`,
      () => `to_timestamp(${START / SECOND} + ${hour} * 3600)`,
      () => random.pick(["date '2026-01-01'", 'NULL']),
    );
  };
  const operator = () => random.pick(['<', '<=', '>', '>=', '<', '>', '=', '<>']);
  const maybeNot = () => random.pick(['', '', 'NOT ']);
  const filter = (prefixes, depth = 2) => {
    const [of, inner] = [random.pick(prefixes), () => filter(prefixes, depth - 1)];
    if (depth > 0 && random.chance(0.55)) {
      return `${maybeNot()}(${inner()} ${random.pick(['AND', 'AND', 'OR'])} ${inner()})`;
    }
    const bound = () => `${of}time ${operator()} ${moment()}`;
    return pick(
      ...[bound, bound, bound],
      () => `${moment()} ${operator()} ${of}time`,
      () => `${of}time ${maybeNot()}BETWEEN ${moment()} AND ${moment()}`,
      () => `${of}time ${maybeNot()}IN (${moment()}, ${moment()})`,
      () => `(${bound()}) IS ${random.pick(['NULL', 'NOT TRUE'])}`,
      () =>
        random.pick([`${of}v ${operator()} 1`, `${of}k ${operator()} 'a'`, `${of}time IS NULL`]),
      () => `${of}v ${maybeNot()}IN (SELECT v FROM ${table()} WHERE v > 0 AND ${filter([''], 0)})`,
    );
  };
  return { pick, table, moment, operator, filter };
}

export function randomFilter(random) {
  return grammar(random).filter(['']);
}

export function randomQuery(random) {
  const { pick, table, moment, operator, filter } = grammar(random);
  const source = (depth = 2) => {
    const from = () => source(depth - 1);
    if (depth === 0 || random.chance(0.5)) return pick(table, table, table, () => 'c');
    return pick(
      () => `(FROM ${from()} WHERE ${filter([''], 1)})`,
      () => `(SELECT k, v, time FROM ${from()})`,
      () => `(SELECT k, v, time + interval 2 hour AS time, time AS was FROM ${from()})`,
      () => `(SELECT k, sum(v)::bigint AS v, max(time) AS time FROM ${from()} GROUP BY k)`,
      () => `(SELECT time, k, count(*) OVER (ORDER BY time) AS v FROM ${from()})`,
      () => `(SELECT time, k, v FROM ${from()} ORDER BY time, k, v LIMIT 9)`,
      () => `(SELECT DISTINCT ON (k) time, k, v FROM ${from()} ORDER BY k, time, v)`,
      () => `(SELECT time, k, v FROM ${from()} UNION ALL SELECT time, k, v FROM ${from()})`,
    );
  };
  const kind = () => random.pick(['', 'LEFT', 'RIGHT', 'FULL']);
  const on = (a, b) =>
    `ON ${a}.v = ${b}.v AND ${filter([`${a}.`, `${b}.`], 0).replace(/^.*SELECT.*$/, 'true')}`;
  const both = ['x.', 'y.'];
  const body = pick(
    () => `FROM ${table()} WHERE ${filter([''])}`,
    () => `SELECT time, k, v FROM ${source()} WHERE ${filter([''])}`,
    () =>
      `SELECT k, count(*), sum(v), sum("it's.x"), max("order") FROM ${table()} WHERE ${filter([''])} GROUP BY k`,
    () =>
      `SELECT x.time, y.time, y.k FROM ${source()} x ${kind()} JOIN ${source()} y ${on('x', 'y')} WHERE ${filter(both)}`,
    () => `SELECT x.time, y.time, z.time FROM ${source(1)} x ${kind()} JOIN ${source(1)} y ${on('x', 'y')}
      ${kind()} JOIN ${source(1)} z ${on('y', 'z')} WHERE ${filter([...both, 'z.'], 1)}`,
    () => `SELECT time, x.v, y.v FROM ${source(1)} x ${kind()} JOIN ${source(1)} y USING (time)
      WHERE ${filter(both)} AND time ${operator()} ${moment()}`,
    () => `SELECT x.time, y.time FROM ${source(1)} x ASOF ${random.pick(['', 'LEFT'])} JOIN ${source(1)} y
      ON x.k = y.k AND x.time >= y.time WHERE ${filter(both)}`,
    () => `SELECT time, v FROM ${source(1)} x ${random.pick(['SEMI', 'ANTI'])} JOIN ${source(1)} y ${on('x', 'y')}
      WHERE ${filter([''])}`,
    () =>
      `SELECT time, (SELECT count(*) FROM ${source(1)} y WHERE y.k = x.k AND ${filter(both, 1)}) FROM ${source(1)} x`,
  );
  return `WITH c AS (FROM ${table()}) ${body}`;
}
