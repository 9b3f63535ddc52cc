import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import * as arrow from 'apache-arrow';
import test from 'ava';
import fc from 'fast-check';
import { batchOfRows } from '#dist/arrow/values.js';
import { saveFile } from '#dist/files/write-file.js';
import { tempDirectory } from '../support/temp.js';
import { read, tableOf, write } from './support.js';

const NOON = '2026-01-01T12:00:00.000000001Z';
/** Each column's type, and a value as JSON. */
const COLUMNS = {
  at: ['TIMESTAMP_NS', `"${NOON}"`],
  host: ['VARCHAR', '"12"'],
  seen: ['TIMESTAMP_NS', '"1969-12-31T23:59:59.999999999Z"'],
  ok: ['BOOLEAN', 'true'],
  small: ['TINYINT', '-128'],
  huge: ['UBIGINT', '18446744073709551615'],
  single: ['FLOAT', '0.1'],
  whole: ['DOUBLE', '2'],
  money: ['DECIMAL(30,2)', '-1234567890123456789012.50'],
  bytes: ['BLOB', '"+/8="'],
  day: ['DATE', '"2026-02-28"'],
  clock: ['TIME', '"08:00:00.000001"'],
  took: ['INTERVAL', '"-PT36H0.000001S"'],
  list: ['INTERVAL[]', '["PT0.000001S",null]'],
  pair: ['STRUCT("a b" INTEGER, "t" TIMESTAMP_NS)', `{"a b":1,"t":"${NOON}"}`],
  map: ['MAP(BIGINT, VARCHAR)', '{"1":"=x"}'],
};
const types = Object.fromEntries(Object.entries(COLUMNS).map(([name, [type]]) => [name, type]));
const into = tableOf(types, { time: 'at', key: ['host'] });
const members = Object.entries(COLUMNS).map(([name, [, json]]) => `"${name}":${json}`);
const original = await read(`{${members}}\n{"at":"${NOON}"}`, { into });

test('Parquet and Arrow carry every type, the key and the time column', async (t) => {
  for (const format of ['parquet', 'arrow', 'arrows']) {
    const bytes = await write(into, original.batch(), format);
    const expected = { types, rows: original.rows, table: { time: 'at', key: ['host'] } };
    t.like(await read(gzipSync(bytes), { timezone: 'Asia/Tokyo' }), expected, format);
    await t.throwsAsync(read(bytes.subarray(0, -20)), { message: /cut short/ });
  }
});

test('CSV and JSON Lines carry every value back into the same table', async (t) => {
  t.is(original.rows[0][8], COLUMNS.money[1]);
  for (const format of ['csv', 'tsv', 'jsonl']) {
    const bytes = await write(into, original.batch(), format);
    t.deepEqual((await read(bytes, { into })).rows, original.rows, format);
    const { host, whole, huge, day, clock, took } = types;
    t.like((await read(bytes, { timeColumn: 'at' })).types, {
      host,
      whole,
      huge,
      day,
      clock,
      took,
    });
  }
});

test('any text comes back, with null apart from empty text and formulas defused', async (t) => {
  const scrap = fc.constantFrom(...'\'"=+-@,;|\t\r\n #1温', 'n/a', 'true', 'Total', 'time');
  const text = fc.option(fc.array(scrap, { maxLength: 4 }).map((parts) => parts.join('')));
  const table = tableOf({ time: 'TIMESTAMP', a: 'TEXT', b: 'TEXT' });
  const pairs = fc.array(fc.tuple(text, text), { maxLength: 5 });
  const property = fc.asyncProperty(
    pairs,
    fc.constantFrom('csv', 'tsv', 'jsonl'),
    async (some, format) => {
      const all = [...some, ['', "'=x"], ['x', 'x']];
      const batch = batchOfRows(all.map(([a, b]) => ({ time: NOON, a, b })));
      const { rows } = await read(await write(table, batch, format));
      t.deepEqual(
        rows,
        all.map((pair) => [NOON, ...pair]),
      );
    },
  );
  await fc.assert(property, { seed: 7, numRuns: 150 });
});

test("another program's Arrow gets a time column from text, counts or local times", async (t) => {
  const local = arrow.vectorFromArray([Date.UTC(2026, 0, 1, 13)], new arrow.TimestampMillisecond());
  const others = ['01.01.2026 13:00', 1767268800n].map((time) => arrow.vectorFromArray([time]));
  for (const time of [...others, local]) {
    const table = new arrow.Table({ v: arrow.vectorFromArray([1]), time });
    const bytes = arrow.tableToIPC(table);
    const { rows } = await read(bytes, { timezone: 'Europe/Berlin' });
    t.deepEqual(rows, [['1', '2026-01-01T12:00:00Z']]);
  }
});

test('an export that fails leaves the old file, and no other', async (t) => {
  const path = join(tempDirectory(t), 'out.csv');
  writeFileSync(path, 'old');
  async function* failing() {
    yield 'new';
    throw new Error('The query failed');
  }
  await t.throwsAsync(saveFile(failing(), path, new AbortController().signal), {
    message: /query/,
  });
  t.deepEqual(readdirSync(join(path, '..')), ['out.csv']);
  t.is(readFileSync(path, 'utf8'), 'old');
});
