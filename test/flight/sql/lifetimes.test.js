/** The store runs one query at a time, so a query that runs proves that the one before has stopped. */
import { once } from 'node:events';
import test from 'ava';
import { openDoors } from '#dist/server/doors.js';
import { decode, encode } from '#dist/flight/sql/messages.js';
import { until } from '../../support/wait.js';
import { HOST, outcomeOf, RawClient, shareServer } from '../support/harness.js';
import { framed, openSession, startCall } from '../support/http2.js';
import { command, ENDLESS, HUGE, SqlClient, tableMessages } from '../support/sql-client.js';

const shared = shareServer(test, { store: { maxQueries: 1 } });
const HOUR = { count: 100, bytes: 1e6, lifetimeMs: 3_600_000 };

/** Another door to the same store. `answers` has every run that it starts, as the door sees it. */
async function openDoor(t, sqlLimits) {
  const { coordinator, backupDirectory } = shared;
  const answers = [];
  const { statements } = coordinator;
  statements.run = async (statement, signal) => {
    const answer = await Object.getPrototypeOf(statements).run.call(statements, statement, signal);
    const seen = { batches: 0, isClosed: false };
    answers.push(seen);
    return {
      fields: answer.fields,
      rowsAffected: answer.rowsAffected,
      next: () => answer.next().finally(() => seen.batches++),
      close() {
        seen.isClosed = true;
        answer.close();
      },
    };
  };
  const server = await openDoors(coordinator, {
    host: HOST,
    port: 0,
    backupDirectory,
    sqlLimits: { headStartMs: 1, parked: HOUR, ...sqlLimits },
  });
  t.teardown(() => server.close());
  const raw = new RawClient(t, server.port);
  return { server, raw, sql: new SqlClient(raw), answers };
}

async function setOptions(sql, options) {
  const request = encode('SetSessionOptionsRequest', { session_options: options });
  const { body, headers } = await sql.action('SetSessionOptions', request);
  const errors = Object.entries(decode('SetSessionOptionsResult', body).errors ?? {});
  return {
    refused: Object.fromEntries(errors.map(([name, { value }]) => [name, value])),
    session: headers['set-cookie'] && sql.with({ cookie: `a=b; ${headers['set-cookie']}` }),
  };
}

async function databaseOf(sql) {
  const { body } = await sql.action('GetSessionOptions');
  return decode('GetSessionOptionsResult', body).session_options.catalog.string_value;
}

/** Resolves once a handle is gone. Looking starts its lifetime again, so looks get further apart. */
async function expires(t, use) {
  let [next, gap] = [0, 5];
  const error = await until(() => {
    if (performance.now() < next) return false;
    return use().then(
      () => void (next = performance.now() + (gap *= 2)),
      (failure) => failure,
    );
  });
  t.like(error, { code: 'NOT_FOUND' });
  t.regex(error.message, /went unused for 20ms/);
}

test.serial('a small result that is complete holds no place, and is not run again', async (t) => {
  const { sql, answers } = await openDoor(t, { headStartMs: 60_000 });
  const infos = [];
  for (const n of [1, 2, 3]) infos.push(await sql.start(`SELECT ${n} AS n`));
  t.deepEqual(await Promise.all(infos.map((info) => sql.rows(info))), [
    [{ n: 1 }],
    [{ n: 2 }],
    [{ n: 3 }],
  ]);
  t.is(answers.length, 3);
});

test.serial(
  'an unclaimed query gives way to one that waits, and its DoGet runs it again',
  async (t) => {
    const { sql, answers } = await openDoor(t);
    const info = await sql.start('FROM range(2000000)');
    t.deepEqual(await sql.query('SELECT 1 AS n'), [{ n: 1 }]);
    t.true(answers[0].isClosed);
    t.is((await sql.table(info)).numRows, 2_000_000);
  },
);

test.serial('a query that starts while others wait is not left in their way', async (t) => {
  const { sql } = await openDoor(t);
  const infos = await Promise.all([sql.start(HUGE), sql.start(HUGE), sql.start(HUGE)]);
  t.is(infos.length, 3);
});

test.serial(
  'an unclaimed query is closed after its lifetime, or when the server closes',
  async (t) => {
    const brief = await openDoor(t, { parked: { count: 9, lifetimeMs: 20 } });
    await brief.sql.start(ENDLESS);
    await until(() => brief.answers[0].isClosed);
    const { sql, server, answers } = await openDoor(t);
    await sql.start(ENDLESS);
    await server.close();
    t.true(answers[0].isClosed);
  },
);

test.serial(
  'a query stops when its GetFlightInfo, its DoGet or its FlightInfo is cancelled',
  async (t) => {
    const patient = await openDoor(t, { headStartMs: 3_600_000 });
    const descriptor = command('CommandStatementQuery', { query: ENDLESS });
    const starting = patient.raw.start('GetFlightInfo', descriptor);
    await until(() => patient.answers.length === 1);
    starting.cancel();
    await until(() => patient.answers[0].isClosed);

    const { raw, sql } = await openDoor(t);
    const fetch = async (info) => {
      const call = raw.start('DoGet', info.endpoint[0].ticket);
      await once(call, 'data');
      return call;
    };
    const info = await sql.start(ENDLESS);
    (await fetch(info)).cancel();
    const ended = outcomeOf(await fetch(info));
    t.is(await sql.cancel(info), 'CANCEL_STATUS_CANCELLED');
    t.like(await ended, { code: 'CANCELLED' });
    t.deepEqual(await sql.query('SELECT 1 AS n'), [{ n: 1 }]);
  },
);

test.serial('a client that stops reading stops its query, which a cancel still ends', async (t) => {
  const { server, sql, answers } = await openDoor(t);
  const info = await sql.start(HUGE);
  const stalled = startCall(openSession(t, server.port), 'DoGet');
  stalled.end(framed('DoGet', info.endpoint[0].ticket));
  await once(stalled, 'readable');
  // Each of these takes the server through many turns, in which it would read on if it could.
  for (let turn = 0; turn < 50; turn++) await sql.metadata('CommandGetTableTypes');
  t.true(answers[0].batches < 30, `${answers[0].batches} batches were read`);
  await sql.cancel(info);
  t.deepEqual(await sql.query('SELECT 1 AS n'), [{ n: 1 }]);
});

test.serial('tickets, prepared statements and sessions expire when they go unused', async (t) => {
  const brief = { ...HOUR, lifetimeMs: 20 };
  const { sql } = await openDoor(t, { tickets: brief, prepared: brief, sessions: brief });
  const info = await sql.start('SELECT 1');
  await expires(t, () => sql.rows(info));
  await expires(t, (await sql.prepare('SELECT 1')).start);
  const { session } = await setOptions(sql, { catalog: { string_value: 'site' } });
  await expires(t, () => databaseOf(session));
  // A write must not go to another database in silence.
  await t.throwsAsync(session.update('CREATE TABLE stray (n INTEGER)'), { code: 'NOT_FOUND' });
  t.truthy((await setOptions(session, { catalog: { string_value: 'site' } })).session);
});

test.serial('the least recently used handle makes room, by number and by bytes', async (t) => {
  const { sql } = await openDoor(t, { prepared: { ...HOUR, count: 2, bytes: 10_000 } });
  const [first, second] = [await sql.prepare('SELECT ?'), await sql.prepare('SELECT ?')];
  const text = (length) => tableMessages({ p: ['x'.repeat(length)] });
  await first.bind(text(6000));
  const third = await sql.prepare('SELECT ?');
  await t.throwsAsync(second.bind(text(1)), { code: 'NOT_FOUND' });
  await t.throwsAsync(third.bind(text(20_000)), { code: 'RESOURCE_EXHAUSTED' });
  await third.bind(text(6000));
  await t.throwsAsync(first.start(), { code: 'NOT_FOUND' });
  await t.notThrowsAsync(third.start());
});

test.serial('a session’s database outranks the header until it is cleared or closed', async (t) => {
  await shared.coordinator.write('here', [{ time: 1n, at: 'site' }], { database: 'site' });
  const sql = (await openDoor(t)).sql.with({ database: 'header' });
  t.is(await databaseOf(sql), 'header');
  const { session, refused } = await setOptions(sql, {
    catalog: { string_value: 'site' },
    schema: { string_value: 'other' },
    database: { bool_value: true },
    colour: { string_value: 'red' },
  });
  t.deepEqual(refused, {
    schema: 'INVALID_VALUE',
    database: 'INVALID_VALUE',
    colour: 'INVALID_NAME',
  });
  t.deepEqual(await session.query('SELECT "at" FROM here'), [{ at: 'site' }]);
  await setOptions(session, { database: { string_value: 'third' } });
  t.is(await databaseOf(session), 'third');
  await setOptions(session, { catalog: {} });
  t.is(await databaseOf(session), 'header');

  const { body, headers } = await session.action('CloseSession');
  t.is(decode('CloseSessionResult', body).status, 'CLOSED');
  t.regex(String(headers['set-cookie']), /=; Max-Age=0/);
  await t.throwsAsync(databaseOf(session), { code: 'NOT_FOUND' });
  await t.notThrowsAsync(sql.action('CloseSession'));
});
