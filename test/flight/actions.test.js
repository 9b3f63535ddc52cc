import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import * as arrow from 'apache-arrow';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { damagePayload } from './support/damage.js';
import { bulk, record, startServer, stored } from './support/harness.js';
import { readWithArrow } from './support/ipc.js';

const at = (nanoseconds) => `1970-01-01T00:00:00.${String(nanoseconds).padStart(9, '0')}Z`;

async function withDoor(t) {
  const started = await startServer(t);
  const rows = [
    [1, 'a'],
    [2, 'to be damaged'],
    [3, 'c'],
  ];
  await record(started.coordinator, 'door', rows, { metadata: { frameRate: 30, from: 'roof' } });
  return started;
}

test('ListFlights describes each stream, with a ticket that reads it', async (t) => {
  const { raw, coordinator } = await withDoor(t);
  await record(coordinator, 'gate', bulk(2, 10), { database: 'site' });
  const list = async (expression, headers) =>
    (await raw.call('ListFlights', { expression: Buffer.from(expression) }, headers)).responses;
  t.is((await list('')).length, 2);
  t.is((await list('', { database: 'site' })).length, 1);
  const [info, ...others] = await list('{"database":"site"}');
  t.deepEqual(others, []);
  t.like(info, {
    flight_descriptor: { path: ['site', 'gate'] },
    total_records: 2,
    total_bytes: 20,
  });
  t.like(JSON.parse(info.app_metadata), { name: 'gate', next_seq: 2, max_time: at(1) });
  t.is(readWithArrow((await raw.get(info.endpoint[0].ticket.ticket)).responses).numRows, 2);
});

test('GetFlightInfo, GetSchema and DoGet agree on the schema', async (t) => {
  const { raw } = await withDoor(t);
  const descriptor = { type: 'PATH', path: ['door'] };
  const [info] = (await raw.call('GetFlightInfo', descriptor)).responses;
  const [{ schema }] = (await raw.call('GetSchema', descriptor)).responses;
  const read = readWithArrow((await raw.get({ stream: 'door' })).responses);
  t.deepEqual(info.schema, schema);
  t.deepEqual(arrow.RecordBatchReader.from(schema).open().schema.fields, read.schema.fields);
  for (const name of ['GetFlightInfo', 'GetSchema']) {
    t.like(await raw.call(name, { type: 'PATH', path: ['gate'] }), { code: 'NOT_FOUND' });
    t.like(await raw.call(name, { type: 'CMD' }), { code: 'INVALID_ARGUMENT' });
  }
});

test('every listed action exists, and refuses a key that it does not know', async (t) => {
  const { raw } = await startServer(t);
  const { responses } = await raw.call('ListActions', {});
  const own = responses.filter(({ type }) => /^[a-z]/.test(type));
  t.deepEqual(own.map(({ type }) => type).sort(), [
    ...['archive', 'backup', 'compact', 'delete', 'hold', 'holds', 'policy', 'release'],
    ...['remove_rollup', 'resize', 'rollup_history', 'rollups', 'run_rollup', 'save_rollup'],
    ...['segments', 'stats', 'verify'],
  ]);
  t.true(responses.some(({ type }) => type === 'CreatePreparedStatement'));
  for (const { type, description } of responses) {
    t.regex(description, /^[A-Z].+\.$/);
    t.not((await raw.call('DoAction', { type })).code, 'UNIMPLEMENTED');
  }
  for (const { type } of own) {
    t.regex((await raw.action(type, { strem: 'door' })).message, /unknown key "strem"/);
  }
  t.like(await raw.action('constructor'), { code: 'UNIMPLEMENTED' });
  t.like(await raw.action('segments'), {
    code: 'INVALID_ARGUMENT',
    message: 'The body of segments needs the key "stream".',
  });
});

test('delete removes a range, and segments shows the gap, with metadata keys untouched', async (t) => {
  const { raw } = await withDoor(t);
  t.deepEqual((await raw.action('delete', { stream: 'door', from: 2, to: at(3) })).result, {
    deleted: 1,
  });
  const { segments } = (await raw.action('segments', { stream: 'door' })).result;
  t.is(segments.length, 2);
  t.deepEqual(segments[1], {
    segment: 0,
    metadata: { frameRate: 30, from: 'roof' },
    first_seq: 2,
    last_seq: 2,
    frames: 1,
    bytes: 1,
    min_time: at(3),
    max_time: at(3),
    gap: { from_seq: 1, to_seq: 2, reason: 'deleted' },
  });
});

test('delete takes no null for a bound, and keeps to the header’s database', async (t) => {
  const { raw, coordinator } = await withDoor(t);
  t.like(await raw.action('delete', { stream: 'door', from: null, to: 9 }), {
    code: 'INVALID_ARGUMENT',
  });
  t.like(await raw.action('delete', { stream: 'door', from: 0, to: 9 }, { database: 'site' }), {
    code: 'NOT_FOUND',
  });
  t.is((await stored(coordinator, 'door')).length, 3);
});

test('a hold is placed, listed and released; an integer for its expiry is a time', async (t) => {
  const { raw } = await withDoor(t);
  const { result: hold } = await raw.action(
    'hold',
    '{"stream":"door","from":1,"to":2,"expires":7258118400000000001}',
  );
  t.like(hold, {
    from: at(1),
    to: at(2),
    expires: '2200-01-01T00:00:00.000000001Z',
    cut_at_seq: null,
  });
  t.deepEqual((await raw.action('holds')).result, { holds: [hold] });
  t.deepEqual((await raw.action('release', { id: hold.id })).result, {});
  t.like(await raw.action('release', { id: hold.id }), { code: 'NOT_FOUND' });
  const { result: week } = await raw.action('hold', {
    stream: 'door',
    from: 1,
    to: 2,
    expires: '7d',
  });
  t.is(Math.round((Date.parse(week.expires) - Date.now()) / 86_400_000), 7);
});

test('policy reads, sets, inherits and clears', async (t) => {
  const { raw } = await withDoor(t);
  const policy = async (body) => (await raw.action('policy', body)).result;
  await policy({ database: 'default', max_age: '36h' });
  await policy({ stream: 'door', max_bytes: '4MiB', max_age: 'never' });
  t.like(await policy({ stream: 'door' }), { max_bytes: 4 << 20, effective: { max_age: 'never' } });
  t.like(await policy({ stream: 'door', max_age: null }), {
    max_age: null,
    effective: { max_age: '36h' },
  });
  const { code, message } = await raw.action('policy', { min_bytes: 'much' });
  t.is(code, 'INVALID_ARGUMENT');
  t.regex(message, /^min_bytes must be a size/);
});

test('resize grows the ring, as stats shows', async (t) => {
  const { raw } = await withDoor(t);
  t.deepEqual((await raw.action('resize', { size: '20MiB' })).result, { size: 20 << 20 });
  t.like((await raw.action('stats')).result, {
    health: { ok: true },
    size: 20 << 20,
    frames_written: 3,
    streams: [{ name: 'door', min_time: at(1) }],
  });
});

test('verify reports damaged frames', async (t) => {
  const { raw, directory } = await withDoor(t);
  t.like((await raw.action('verify')).result, { frames: 3, damage: { length: 0 } });
  damagePayload(directory, 'to be damaged');
  t.like((await raw.action('verify')).result, {
    frames: 2,
    damage: [{ stream: 'door', from_seq: 1, to_seq: 2 }],
  });
});

test('backup writes a store that opens, and never over an earlier one', async (t) => {
  const { raw, backupDirectory } = await withDoor(t);
  const path = join(backupDirectory, 'monday-1.0');
  t.like((await raw.action('backup', { name: 'monday-1.0' })).result, { path, frames: 3 });
  t.not((await raw.action('backup', { name: 'monday-1.0' })).code, 'OK');
  const copy = await Coordinator.open(path, { readOnly: true });
  t.teardown(() => copy.close());
  t.deepEqual(await stored(copy, 'door'), ['a', 'to be damaged', 'c']);
});

test('a backup’s name can never be a path', async (t) => {
  const { raw, directory, backupDirectory } = await withDoor(t);
  for (const name of [
    '',
    '.',
    '..',
    '../out',
    'a/b',
    'a\\b',
    join(directory, 'out'),
    'a\0',
    'a\n',
    '.hidden',
    'x'.repeat(65),
    7,
  ]) {
    t.like(await raw.action('backup', { name }), { code: 'INVALID_ARGUMENT' });
  }
  t.false(existsSync(backupDirectory));
  t.deepEqual(readdirSync(directory), ['data']);
});
