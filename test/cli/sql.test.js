import { readFileSync, statSync } from 'node:fs';
import test from 'ava';
import { shareServer } from '../flight/support/harness.js';
import { ENDLESS, HUGE } from '../flight/support/sql-client.js';
import { until } from '../support/wait.js';
import { workspace } from './command.js';

const server = shareServer(test);
const remote = (...words) => ['sql', ...words, '--url', server.url];

test.before(() =>
  server.coordinator.write('cpu', [
    { time: 1_767_225_600_000_000_001n, host: '温度', n: 2n ** 60n + 1n },
    { time: 1_767_225_601_000_000_000n, host: '=a\x1b[2J\n', n: null },
  ]),
);

test('a result prints as a table, as CSV and as JSON', async (t) => {
  const shell = workspace(t);
  const query = 'SELECT host, n, time FROM cpu ORDER BY time';
  const [table, csv, raw, json] = await Promise.all(
    [[], ['--format=csv'], ['--format=csv', '--raw'], ['--format=json']].map((flags) =>
      shell.ok(remote(query, ...flags)),
    ),
  );
  t.deepEqual(table.split('\n'), [
    'host                             n  time',
    '-------------  -------------------  ------------------------------',
    '温度           1152921504606846977  2026-01-01T00:00:00.000000001Z',
    '=a\\u001b[2J\\n                 NULL  2026-01-01T00:00:01Z',
    '(2 rows)',
    '',
  ]);
  t.true(csv.endsWith(`\n"'=a\x1b[2J\n",,2026-01-01T00:00:01Z\n`));
  t.is(raw, csv.replace("'", ''));
  t.true(json.includes('"n":1152921504606846977,"time":"2026-01-01T00:00:00.000000001Z"'));
  t.is(JSON.parse(json)[1].host, '=a\x1b[2J\n');
  t.false((await shell.onTerminal(remote(query, '--format=csv'))).includes('\x1b'));
  await shell.fails(remote(query, '--raw'), /--format csv/, { code: 2 });
});

test('statements from standard input run in a folder, up to the first that fails', async (t) => {
  const shell = workspace(t);
  await shell.fails(['sql', 'SELECT 1'], /no store/);
  const input = `-- A comment; with a semicolon.
    CREATE TABLE t (s VARCHAR); INSERT INTO t
      VALUES ('a;
b'); FROM t; SELEC 1; DROP TABLE t`;
  const { stdout } = await shell.fails('sql --format json', /3 statements ran/, { input });
  t.is(stdout, '{"rows_affected":0}\n{"rows_affected":1}\n[\n{"s":"a;\\nb"}\n]\n');
  t.regex(await shell.ok('streams'), /TABLE +COLUMNS +ROWS.*\ndefault +t +1 +1 /);
  t.like(await shell.json('streams'), [{ name: 't', rows: 1, columns: [{ name: 's' }] }]);
  t.regex(await shell.ok('stats'), /\ndefault +t /);
});

test('in a server’s folder a query works, and a write is sent to --url', async (t) => {
  const shell = workspace(t);
  const folder = ['--data', `${server.directory}/data`, '--format', 'csv'];
  const input = 'SELECT count(*) AS n FROM cpu;\nDROP TABLE cpu';
  const { stdout } = await shell.fails(['sql', ...folder], /--url/, { input });
  t.is(stdout, 'n\n2\n');
});

test('a long result streams, and ends with a closed pipe or with Ctrl-C', async (t) => {
  const shell = workspace(t);
  const [piped, interrupted] = [shell.start(remote(HUGE)), shell.start(remote(HUGE))];
  await until(() => piped.stdout.includes('\n2000\n') && interrupted.stdout);
  piped.child.stdout.destroy();
  const stopped = interrupted.stop('SIGINT');
  t.like(await piped.ended, { code: 0, stderr: '' });
  t.like(await stopped, { code: 130, stderr: '' });
});

test('the prompt takes many lines, outlives errors and Ctrl-C, and keeps a private history', async (t) => {
  const shell = workspace(t);
  function open() {
    const env = { XDG_STATE_HOME: shell.path('state'), TERM: 'xterm' };
    const terminal = shell.startOnTerminal(remote(), { env });
    let seen = 0;
    /** Types, and waits for each pattern in turn. */
    async function type(keys, ...patterns) {
      terminal.child.stdin.write(keys);
      for (const pattern of patterns) {
        const match = await until(() => pattern.exec(terminal.stdout.slice(seen))).catch(() =>
          t.fail(`No ${pattern} in ${JSON.stringify(terminal.stdout.slice(seen))}`),
        );
        seen += match.index + match[0].length;
      }
    }
    return { terminal, type };
  }
  const READY = /flightrec> /;
  const first = open();
  await first.type('', READY);
  await first.type('SELECT 40 +\r', /\.\.\.> /);
  await first.type('2 AS answer;\r', /42\r\n\(1 row\)/, READY);
  await first.type('FROM nowhere;\r', /flightrec: .*nowhere/, READY);
  await first.type("SELECT 'never\r", /\.\.\.> /);
  await first.type('ended\x03', /\^C/, READY);
  await first.type(`SELECT 'be' || 'gun'; ${ENDLESS};\rSELECT 'drop' || 'ped';\r`, /begun/);
  await first.type('\x03', /Cancelled/, READY);
  await first.type('EXPLAIN SELECT 1;\r', /│\r\n/, READY);
  await first.type('SELECT 6 * 9;\r', /54/, READY);
  await first.type('\x04');
  t.like(await first.terminal.ended, { code: 0 });
  t.notRegex(first.terminal.stdout, /dropped/);

  const file = shell.path('state', 'flightrec', 'sql-history');
  t.is(statSync(file).mode & 0o777, 0o600);
  t.regex(readFileSync(file, 'utf8'), /^SELECT 40 \+\n2 AS answer;\n/);
  const second = open();
  await second.type('', READY);
  await second.type('\x1b[A\r', /54/, READY);
  await second.type('exit\r');
  t.like(await second.terminal.ended, { code: 0 });
});
