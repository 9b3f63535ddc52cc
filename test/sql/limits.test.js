import { execFileSync } from 'node:child_process';
import test from 'ava';
import { openCoordinator } from '../coordinator/support.js';
import { range } from '../support/payloads.js';
import { until } from '../support/wait.js';
import { record, speaker, T0 } from './support.js';

const ENDLESS = 'SELECT count(*) FROM range(1000000000000000) r(i) WHERE i % 7 = 8';
const ENDLESS_ROWS = 'FROM range(1000000000000000)';

/** The SQL processes that this process has started on a store. */
function sqlProcesses(directory) {
  const listing = execFileSync('ps', ['-ww', '-o', 'pid=,args=', '--ppid', process.pid], {
    encoding: 'utf8',
  });
  return listing
    .split('\n')
    .filter((line) => line.includes(directory))
    .map((line) => parseInt(line));
}

test('a query is cancelled by its signal, by close, or by leaving its loop', async (t) => {
  const { coordinator } = await openCoordinator(t, { maxQueries: 1 });
  const controller = new AbortController();
  const rows = (await coordinator.sql(ENDLESS, { signal: controller.signal })).toArray();
  const waiting = new AbortController();
  const inLine = coordinator.sql('SELECT 1', { signal: waiting.signal });
  waiting.abort();
  await t.throwsAsync(inLine, { code: 'CANCELLED' });
  controller.abort();
  await t.throwsAsync(rows, { code: 'CANCELLED' });
  (await coordinator.sql(ENDLESS)).close();
  for await (const row of await coordinator.sql(ENDLESS_ROWS)) if (row.range === 5n) break;
  // There is one place, so each of them has given it up.
  t.is(await speaker(coordinator).value('SELECT 1'), 1);
});

test('a statement that passes its time limit ends, and changes nothing', async (t) => {
  const { coordinator } = await openCoordinator(t, { queryTimeout: '300ms' });
  const failure = { code: 'DEADLINE_EXCEEDED', message: /300ms.*--query-timeout/ };
  await t.throwsAsync(speaker(coordinator).rows(ENDLESS), failure);
  await t.throwsAsync(speaker(coordinator).run(`CREATE TABLE t AS ${ENDLESS}`), failure);
  t.deepEqual(await coordinator.tables(), []);
});

test('a query that outgrows its memory or its text limit is refused, and the next one runs', async (t) => {
  const { coordinator } = await openCoordinator(t, { queryMemory: '64MiB', maxSqlSize: '1KiB' });
  const db = speaker(coordinator);
  const failure = { code: 'RESOURCE_EXHAUSTED', message: /64MiB.*--query-memory/ };
  await t.throwsAsync(db.rows('SELECT count(DISTINCT i) FROM range(1000000000) r(i)'), failure);
  // DuckDB does not count these strings.
  await t.throwsAsync(
    db.rows("SELECT max(len(repeat('x', 1000000 + i))) FROM range(2048) r(i)"),
    failure,
  );
  await t.throwsAsync(db.rows(`SELECT '${'x'.repeat(1024)}'`), { message: /1KiB.*--max-sql-size/ });
  t.is(await db.value('SELECT 1'), 1);
});

test('recording goes on while every place is taken, and when the SQL process is killed', async (t) => {
  const { coordinator, directory, warnings } = await openCoordinator(t, { maxQueries: 6 });
  const db = speaker(coordinator);
  const results = await Promise.all(range(0, 6).map(() => coordinator.sql(ENDLESS)));
  const failures = results.map((result) =>
    t.throwsAsync(result.toArray(), { code: 'UNAVAILABLE' }),
  );
  await record(coordinator, 'door', 200);
  await db.write('t', [{ time: T0 }]);
  const waiting = db.lists('SELECT count(*) FROM door, t');
  process.kill(sqlProcesses(directory)[0], 'SIGKILL');
  await Promise.all(failures);
  t.deepEqual(await waiting, [[200n]]);
  t.regex(warnings.join(), /SQL process ended \(SIGKILL\)/);
});

test('a query that heeds no interrupt loses its process, and closing leaves none', async (t) => {
  const { coordinator, directory } = await openCoordinator(t);
  const db = speaker(coordinator);
  await db.rows('SELECT 1');
  const [first] = sqlProcesses(directory);
  const stuck =
    "SELECT max(levenshtein(repeat('a', 300000 + i), repeat('b', 300000))) FROM range(9) r(i)";
  const result = await coordinator.sql(stuck);
  await db.rows('SELECT max(i % 7) FROM range(20000000) r(i)');
  result.close();
  await until(() => !sqlProcesses(directory).includes(first));
  const rows = t.throwsAsync((await coordinator.sql(ENDLESS)).toArray(), { code: 'UNAVAILABLE' });
  await coordinator.close();
  await rows;
  t.deepEqual(sqlProcesses(directory), []);
});

// It can be overtaken only because it waits for its reader, so this shows the back-pressure too.
test('a scan that the ring overtakes fails, and is never short', async (t) => {
  const { coordinator } = await openCoordinator(t, { size: '32MiB', blockSize: '1MiB' });
  const camera = await coordinator.writer('door');
  const fill = async () => {
    for (let seq = 0; seq < 200; seq++) await camera.append(T0, new Uint8Array(200_000));
    await camera.flush();
  };
  await fill();
  const batches = (await coordinator.sql("FROM frames('door') WHERE size > 0")).batches();
  await batches.next();
  await fill();
  const drain = async () => {
    while (!(await batches.next()).done);
  };
  await t.throwsAsync(drain, { code: 'OUT_OF_RANGE', message: /recycled/ });
});
