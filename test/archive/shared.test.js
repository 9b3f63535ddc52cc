import test from 'ava';
import { openCoordinator } from '../coordinator/support.js';
import { range } from '../support/payloads.js';
import { speaker, T0 } from '../sql/support.js';
import { tempDirectory } from '../support/temp.js';

async function twoServers(t) {
  const archive = tempDirectory(t);
  const open = async () => speaker((await openCoordinator(t, { archive })).coordinator, 'default');
  return Promise.all([open(), open()]);
}

test('servers that archive, compact and overwrite one table at once leave each row once', async (t) => {
  const servers = await twoServers(t);
  await Promise.all(
    servers.map(async (server, at) => {
      for (const round of range(0, 8)) {
        const time = T0 + BigInt(round);
        const rows = ['both', `only ${at}`].map((k) => ({ time, k, [`v${at}`]: round }));
        await server.write('m', rows, ['k']);
        await server.archive('m');
        if (round % 3 === 2) await server.compact('m');
      }
    }),
  );
  for (const server of servers) {
    t.deepEqual(
      await server.lists('SELECT k, count(*), sum(v0), sum(v1) FROM m GROUP BY 1 ORDER BY 1'),
      [
        ['both', 8n, 28, 28],
        ['only 0', 8n, 28, null],
        ['only 1', 8n, null, 28],
      ],
    );
  }
});

test('servers that disagree on a type lose nothing, and on a key are told', async (t) => {
  const [first, second] = await twoServers(t);
  await first.write('t', [{ time: T0, v: 1.5 }]);
  await second.write('t', [{ time: T0 + 1n, v: 'high' }]);
  await first.write('k', [{ time: T0 }], []);
  await second.write('k', [{ time: T0 }]);
  await first.archive();
  await second.archive('t');
  t.deepEqual(await first.rows('SELECT * EXCLUDE time FROM t ORDER BY time'), [
    { v: 1.5, 'v (VARCHAR)': null },
    { v: null, 'v (VARCHAR)': 'high' },
  ]);
  t.deepEqual(await second.lists('SELECT v, "v (DOUBLE)" FROM t ORDER BY time'), [
    [null, 1.5],
    ['high', null],
  ]);
  await t.throwsAsync(second.archive('k'), {
    code: 'FAILED_PRECONDITION',
    message: /having a key/,
  });
});

test('a reader follows a table that is made again with another shape, or dropped', async (t) => {
  const archive = tempDirectory(t);
  const open = async (role) =>
    speaker((await openCoordinator(t, { archive, role })).coordinator, 'default');
  const [writer, reader] = await Promise.all([open('writer'), open('reader')]);
  for (const [row, key] of [
    [{ time: T0, a: 1, b: 2 }],
    [{ time: T0, a: 3 }],
    [{ time: T0, a: 'text' }, ['a']],
  ]) {
    await writer.run('DROP TABLE IF EXISTS t');
    await writer.write('t', [row], key);
    await writer.archive('t');
    t.deepEqual(await reader.rows('FROM t'), [row]);
  }
  await writer.run('DROP TABLE t');
  await t.throwsAsync(reader.rows('FROM t'), { code: 'NOT_FOUND' });
});
