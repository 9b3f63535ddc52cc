import { existsSync, readdirSync, truncateSync } from 'node:fs';
import test from 'ava';
import { Coordinator } from 'flightrec';
import { S3Server } from '../archive/support/s3-server.js';
import { SMALL, workspace } from './command.js';

const QUERY = 'SELECT $from AS time, count(*) AS n FROM cpu WHERE time >= $from AND time < $to';
const daysAgo = (days) => new Date(Date.now() - days * 86_400_000);

/** A store whose table `cpu` has an old row and a new one, both in the ring. */
async function withRows(t, options) {
  const shell = workspace(t);
  const coordinator = await Coordinator.open(shell.path('data'), { ...SMALL, ...options });
  await coordinator.write('cpu', [{ time: daysAgo(9) }, { time: daysAgo(2) }]);
  await coordinator.close();
  return shell;
}

test('through a server, tables are archived, listed, previewed and cut', async (t) => {
  const shell = await withRows(t);
  const { url } = await shell.serve();
  const ok = (command) => shell.ok(`${command} --url ${url}`);
  t.is(await ok('archive'), 'Archived 2 rows in 2 files.\n');
  t.is(await ok('compact cpu'), 'Nothing to merge in 2 files.\n');
  const stats = await ok('stats');
  t.regex(stats, /^Archive: +\S+archive\nArchived: 2 rows, \S+ in 2 files\nWaiting: +0 rows, 0B$/m);
  t.regex(stats, /IN RING +ARCHIVED +FILES.*\ndefault +cpu +1 +2 +0B +\S+B +2 /);
  // A dry run only reads, so it also works on the folder beside the server.
  t.regex(await shell.ok('policy --max-age 5d --dry-run'), /cpu +1\n1 row of tables would expire/);
  t.deepEqual(await shell.json('delete cpu --all --dry-run'), { would_delete: 2 });
  t.is(await ok('delete cpu --to -5d'), 'Deleted 1 row.\n');
  await shell.fails('archive', /--url/);
});

test('in a folder, backup copies the archive and verify reads it', async (t) => {
  const shell = await withRows(t);
  t.deepEqual(await shell.json('archive cpu'), { rows: 2, files: 2 });
  t.regex(await shell.ok('backup copy'), /\nIts archive has \d+ files/);
  const files = readdirSync(shell.path('data/archive'), { recursive: true });
  const parquet = files.find((file) => file.endsWith('.parquet'));
  truncateSync(shell.path('data/archive', parquet), 10);
  const { stdout } = await shell.fails('verify', /in 1 place\. Put the archive's damaged files/);
  t.regex(stdout, /archive of the table "cpu" is damaged/);
  await shell.ok('verify --data copy');
});

test('a reader answers from S3 with no store, as a command and as a server', async (t) => {
  const { url: archive, s3Endpoint } = (await S3Server.start(t)).location('plant');
  const shell = await withRows(t, { archive, s3Endpoint });
  await shell.ok('archive');
  t.regex(await shell.ok('backup copy'), /not copied\. The backup refers to s3:\/\/archive\/plant/);
  const flags = `--data none --role reader --archive ${archive} --s3-endpoint ${s3Endpoint}`;
  const query = ['sql', 'SELECT count(*) AS n FROM cpu', '--format', 'csv'];
  t.is(await shell.ok([...query, ...flags.split(' ')]), 'n\n2\n');
  const { url } = await shell.serve(flags);
  t.like(await shell.json(`streams --url ${url}`), [{ name: 'cpu', archived: { rows: 2 } }]);
  t.false(existsSync(shell.path('none')));
  await shell.fails(`stats --url ${url} --archive other`, /cannot be used with/, { code: 2 });
});

test('a server runs a rollup that is saved, listed and removed', async (t) => {
  const shell = await withRows(t);
  const at = ['--url', (await shell.serve()).url];
  const save = ['rollup', 'save', 'daily', '--target', 'cpu_1d', '--every', '1d', ...at];
  await shell.fails([...save, 'SELECT 1'], /must use both \$from and \$to/);
  const saved = await shell.ok([...save, '--start', '-3d', '--lag', '0s'], { input: QUERY });
  t.regex(saved, /^Saved\. It fills "cpu_1d" every 1d, from \S+T00:00:00Z on\.\n$/);
  t.is(await shell.ok(['rollup', 'run', 'daily', ...at]), 'No window is waiting.\n');
  t.regex(await shell.ok('rollup list'), /\ndefault +daily +cpu_1d +1d +0ms +(\S+) +\1 +ok\n$/);
  t.regex(await shell.ok(['rollup', 'history', 'daily', ...at]), /Z +3 +\d+ms +ok\n$/);
  await shell.ok(['rollup', 'remove', 'daily', ...at]);
  await shell.fails('rollup history daily', /There is no rollup "daily"/);
});
