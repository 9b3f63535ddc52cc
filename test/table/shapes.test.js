import assert from 'node:assert/strict';
import { tableFromArrays, tableToIPC } from 'apache-arrow';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { range } from '../support/payloads.js';
import { SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import { batch, columnsOf, field, named, readings, storedRows } from './support.js';

let coordinator, directory, tables;
const cleanUps = [];

test.before(async () => {
  directory = tempDirectory({ teardown: (cleanUp) => cleanUps.push(cleanUp) });
  const options = { ...SMALL, size: '16MiB', maxColumns: 300, maxNesting: 3, maxShards: 1 };
  coordinator = await Coordinator.open(directory, options);
  tables = coordinator.tableSet;
});

test.after.always(async () => {
  await coordinator.close();
  for (const cleanUp of cleanUps) cleanUp();
});

const refusal = (message) => ({ code: 'INVALID_ARGUMENT', message });
const infoOf = async (name) => (await coordinator.tables()).find((table) => table.name === name);

test('a column appears at its first write, and reads null wherever it is absent', async (t) => {
  t.is(await coordinator.write('grows', [{ time: 3n, a: 1.5 }]), 1);
  await coordinator.write('grows', [{ b: 'x', time: 1n, unknown: null }]);
  await coordinator.write('grows', [{ c: { d: [1n, 2n] }, a: 2n, time: 2n }]);
  t.deepEqual(await columnsOf(coordinator, 'grows'), [
    'time TIMESTAMP_NS',
    'a DOUBLE',
    'b VARCHAR',
    'c STRUCT("d" BIGINT[])',
  ]);
  t.deepEqual(storedRows(directory, 'grows'), [
    { time: 3n, a: 1.5, b: null, c: null },
    { time: 1n, a: null, b: 'x', c: null },
    { time: 2n, a: 2, b: null, c: { d: [1n, 2n] } },
  ]);
  t.like(await infoOf('grows'), { rows: 3, blocks: 1, minTime: 1n, maxTime: 3n, key: null });
});

test('a refused batch stores none of its rows and none of its new columns', async (t) => {
  const writer = await coordinator.tableWriter('strict');
  await writer.append([{ time: 1n, n: 1n }]);
  const good = { time: 2n, n: 2n, fresh: 1 };
  const wide = Object.fromEntries(range(0, 299).map((n) => [`c${n}`, 1]));
  const wordy = Object.fromEntries(range(0, 40).map((n) => [`${n}`.padEnd(200, 'c'), 1]));
  for (const [rows, message] of [
    [
      [
        { ...good, n: 2 },
        { time: 3n, n: 2.5 },
      ],
      /"n".*(DOUBLE.*BIGINT|BIGINT.*DOUBLE)/,
    ],
    [[good, { n: 3n }], /time column "time" of the table "strict" is null in row 1/],
    [[{ n: 3n, fresh: 1 }], /time column "time" .* is missing/],
    [[{ ...good, N: 1n }], /"n" and "N" differ only in letter case/],
    [[{ time: 2n, N: null }], /"n" and "N" differ only in letter case/],
    [[{ ...good, s: { a: 1, A: 2 } }], /fields "a" and "A" of the column "s" differ/],
    [[{ ...good, '': 1 }], /column is named ""/],
    [[{ ...good, 'a\0': 1 }], /has no NUL/],
    [[{ ...good, s: {} }], /struct without fields/],
    [[{ ...good, l: [] }], /new column "l" has the type "NULL"\[\]/],
    [[{ ...good, l: [[[[1]]]] }], /"l" is nested more than 3 deep.*maxNesting/],
    [[{ time: 2n, ...wide }], /301 columns, and the limit is 300.*maxColumns/],
    [[{ time: 2n, ...wordy }], /names and types of the 42 columns .* here 8KiB/],
    [[good, good, { ...good, text: 'x'.repeat(65_000) }], /Row 2 takes \d+ bytes.*blockSize/],
  ]) {
    t.throws(() => tables.check(named('strict'), batch(rows)), refusal(message));
    await t.throwsAsync(writer.append(rows), refusal(message));
  }
  const twice = batch([{ time: 1n, n: 1n, m: 1n }]);
  twice.fields[2] = twice.fields[1];
  t.throws(() => tables.check(named('strict'), twice), refusal(/"n" is given twice/));
  tables.check(named('strict'), batch([good]));

  await writer.append([{ time: 4n, n: 4 }]);
  await writer.close();
  t.like(writer, { written: 2, durable: 2 });
  t.deepEqual(storedRows(directory, 'strict'), [
    { time: 1n, n: 1n },
    { time: 4n, n: 4n },
  ]);
});

test('the time column is `time`, or else the only timestamp', async (t) => {
  await coordinator.write('only', [{ at: new Date(5), v: 1 }]);
  await coordinator.write('only', [{ at: 7n }, { at: 8n }]);
  await coordinator.write('only', [{ at: '1970-01-01T01:00:01+01:00' }]);
  t.like(await infoOf('only'), { timeColumn: 'at', minTime: 7n, maxTime: 1_000_000_000n });
  await coordinator.write('nanos', tableFromArrays({ time: BigInt64Array.of(-5n, 9n) }));
  t.deepEqual(await columnsOf(coordinator, 'nanos'), ['time TIMESTAMP_NS']);
  t.like(await infoOf('nanos'), { minTime: -5n, maxTime: 9n });

  for (const [data, message] of [
    [[{ v: 1 }], /needs a time column.*CREATE TABLE or bulk ingest/],
    [[{ a: new Date(1), b: new Date(2) }], /needs a time column/],
    [[{ time: null, at: new Date(1) }], /"time" .* is null in row 0/],
    [tableFromArrays({ time: Float64Array.of(1) }), /"time" is DOUBLE, but it must be a timestamp/],
  ]) {
    await t.throwsAsync(coordinator.write('timeless', data), refusal(message));
  }
  t.is(await coordinator.write('timeless', []), 0);
  t.is(await infoOf('timeless'), undefined);
});

test('a look-up table has no time, and may require columns', async (t) => {
  const shape = { columns: [field('id', 'int32'), field('place', 'utf8')], required: ['id'] };
  t.true(await tables.create(named('places'), { ...shape, key: ['id'] }, 'fail'));
  t.false(await tables.create(named('places'), shape, 'keep'));
  await t.throwsAsync(tables.create(named('places'), shape, 'fail'), { code: 'ALREADY_EXISTS' });
  await coordinator.write('places', [{ id: 1, place: 'gate' }, { id: 2 }]);
  await t.throwsAsync(
    coordinator.write('places', [{ id: 3 }, { place: 'yard' }]),
    refusal(/required column "id" of the table "places" is null in row 1/),
  );
  t.like(await infoOf('places'), { timeColumn: null, key: ['id'], rows: 2, minTime: null });

  await tables.create(named('blank'), { columns: [field('a', 'bool')] }, 'fail');
  await coordinator.write('blank', [{}, { a: null }]);
  t.deepEqual(storedRows(directory, 'blank'), [{ a: null }, { a: null }]);
});

test('a table keeps the key that it was made with', async (t) => {
  const row = { time: 1n, host: 'a', rack: 1n, v: 1 };
  await coordinator.write('keyed', [row], { key: ['host', 'time', 'rack'] });
  await coordinator.write('keyed', [{ time: 1n, host: null }], { key: ['rack', 'host'] });
  const ipc = tableFromArrays({ time: BigInt64Array.of(2n) });
  await coordinator.write('keyed', ipc);
  ipc.schema.metadata.set('flightrec:key', '["host"]');
  const both = refusal(/names the key \["host"\], but .*"keyed" has the key \["host", "rack"\]/);
  await t.throwsAsync(coordinator.write('keyed', tableToIPC(ipc)), both);
  await t.throwsAsync(coordinator.tableWriter('keyed', { key: ['host'] }), both);
  t.like(await infoOf('keyed'), { key: ['host', 'rack'], rows: 3 });

  await coordinator.write('unkeyed', [row]);
  await t.throwsAsync(coordinator.write('unkeyed', [row], { key: [] }), refusal(/has no key/));
  for (const [key, message] of [
    [['hots'], /key names "hots", but there is no such column/],
    [['l'], /key column "l" is DOUBLE\[\]/],
    ['host', /key must be a list of column names/],
  ]) {
    await t.throwsAsync(coordinator.write('bad', [{ ...row, l: [1] }], { key }), refusal(message));
  }
});

test('under growsKey, new columns join the key and old ones cannot', async (t) => {
  const send = async (key, row) => {
    const sender = await tables.sender(named('lines'), { key, growsKey: true });
    await sender.append(batch([{ time: 1n, ...row }])).finally(() => sender.close());
  };
  await send(['host', 'rack'], { host: 'a', v: 1 });
  await send(['rack'], { rack: 'r', w: 1 });
  await send([], { v: 2 });
  await t.throwsAsync(send(['v'], { v: 3 }), refusal(/\["v"\], but .* \["host", "rack"\]/));
  t.like(await infoOf('lines'), { key: ['host', 'rack'], rows: 3 });
});

test('a batch larger than a block is split, and fills its blocks well', async (t) => {
  const rows = readings(0, 20_000, 30);
  t.is(await coordinator.write('large', rows), 20_000);
  assert.deepEqual(storedRows(directory, 'large'), rows);
  const { blocks, bytes } = await infoOf('large');
  t.true(blocks > 10 && bytes > 0.85 * (blocks - 1) * 65_536, `${bytes} bytes in ${blocks}`);
});

test('a sender that brings fields makes its table at its first batch, or at its close', async (t) => {
  const fields = [field('id', 'int64')];
  const mode = (ifAbsent, ifPresent) => ({
    fields,
    mode: { ifAbsent, ifPresent, needsTime: false },
  });
  const open = (opening) => tables.sender(named('bulk'), opening);
  await t.throwsAsync(open({ fields }), refusal(/needs a time column/));
  await t.throwsAsync(open(mode('fail', 'append')), { code: 'NOT_FOUND' });
  await (await open(mode('create', 'fail'))).abandon();
  t.is(await infoOf('bulk'), undefined);

  const [first, second] = [await open(mode('create', 'fail')), await open(mode('create', 'fail'))];
  await first.append(batch([{ id: 1n }]));
  await first.append(batch([{ id: 2n }]));
  await t.throwsAsync(second.append(batch([{ id: 3n }])), { code: 'ALREADY_EXISTS' });
  await Promise.all([first.close(), second.close()]);

  const refused = await open(mode('create', 'replace'));
  await t.throwsAsync(refused.append(batch([{ id: 1n, ID: 1n }])), refusal(/letter case/));
  await refused.close();
  t.is((await infoOf('bulk')).rows, 2);
  const replacing = await open(mode('create', 'replace'));
  await Promise.all([replacing.append(batch([{ id: 5n }])), replacing.append(batch([{ id: 6n }]))]);
  await replacing.close();
  t.deepEqual(storedRows(directory, 'bulk'), [{ id: 5n }, { id: 6n }]);
  await (await open(mode('create', 'replace'))).close();
  t.like(await infoOf('bulk'), { rows: 0, blocks: 0 });
});

test('a name is a stream or a table, and tables differ in more than case', async (t) => {
  const row = [{ time: 1n }];
  const door = await coordinator.writer('door');
  await coordinator.write('cpu', row);
  await t.throwsAsync(coordinator.write('door', row), refusal(/"door" is a frame stream/));
  await t.throwsAsync(coordinator.write('Door', row), refusal(/"Door" .* the stream "door"/));
  await t.throwsAsync(coordinator.write('CPU', row), refusal(/"CPU" .* the table "cpu"/));
  await t.throwsAsync(coordinator.writer('cpu'), refusal(/"cpu" is a table/));
  await t.throwsAsync(coordinator.writer('Cpu'), refusal(/"Cpu" .* the table "cpu"/));
  await t.throwsAsync(coordinator.write('', row), refusal(/A table name is/));
  await coordinator.write('door', row, { database: 'other' });
  await door.close();
  t.is(await coordinator.write('door', row), 1, 'a stream that was never written leaves no name');

  const race = await Promise.allSettled([
    coordinator.write('race', row),
    coordinator.write('RACE', row),
    coordinator.writer('race'),
  ]);
  t.is(race.filter(({ status }) => status === 'fulfilled').length, 1);
});

test('no call on frames reaches a table', async (t) => {
  await coordinator.write('apart', [{ time: 1n }], { database: 'apart' });
  const options = { database: 'apart' };
  const isTable = { code: 'NOT_FOUND', message: /the name of a table/ };
  await t.throwsAsync(coordinator.read('apart', options).next(), isTable);
  await t.throwsAsync(coordinator.hold('apart', { ...options, from: 0, to: 5 }), isTable);
  await t.throwsAsync(
    coordinator.policy({ ...options, stream: 'apart' }, { maxBytes: '1MiB' }),
    refusal(/is a table.*maxAge/),
  );
  t.false((await coordinator.streams()).some(({ name }) => name === 'apart'));
  t.like(await coordinator.tables(options), [{ name: 'apart' }]);
});
