import { readFileSync } from 'node:fs';
import test from 'ava';
import { describeFailure } from '#dist/cli/failure.js';
import { timeValue } from '#dist/cli/values.js';
import { fileKeyOf, flagOf, SETTING_KEYS } from '#dist/server/settings.js';
import { workspace } from './command.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

test('--version prints the version of the package', async (t) => {
  t.is(await workspace(t).ok('--version'), `${JSON.parse(read('package.json')).version}\n`);
});

test('every command has examples in its help, and all its flags in the manual', async (t) => {
  const shell = workspace(t);
  const manual = read('docs/cli.md');
  const listed = (await shell.ok('--help')).split('Record and replay:')[1].split('Help:')[0];
  const commands = listed.match(/(?<=^ {2})[a-z]+/gm);
  t.is(commands.length, 20);
  for (const command of [...commands, 'hold add', 'rollup save', 'rollup run']) {
    const help = await shell.ok(`${command} --help`);
    t.regex(help, new RegExp(`Examples:\n.*flightrec ${command}`, 's'));
    t.true(manual.includes(`flightrec ${command}`), command);
    for (const flag of help.match(/--[a-z][a-z-]+/g)) t.true(manual.includes(flag), flag);
  }
});

test('the manual lists every setting', (t) => {
  const manual = read('docs/cli.md');
  for (const key of SETTING_KEYS) {
    t.true(manual.includes(`\`${fileKeyOf(key)}\``) && manual.includes(flagOf(key)), key);
  }
});

test('a slip in the command gets one line, a suggestion and exit status 2', async (t) => {
  const shell = workspace(t);
  await shell.fails('stream', /unknown command.*streams/, { code: 2 });
  await shell.fails('get door --form now', /unknown option.*--from/, { code: 2 });
  await shell.fails('get', /missing required argument 'stream'/, { code: 2 });
  await shell.fails('hold add door --from now', /--to/, { code: 2 });
  await shell.fails('streams --data a --url b', /cannot be used with/, { code: 2 });
  const bare = await shell.run([]);
  t.is(bare.code, 2);
  t.regex(bare.stderr, /^Usage: flightrec/);
});

test('a malformed value is refused by the name of its flag', async (t) => {
  const shell = workspace(t);
  await shell.fails('get door --from yesterday', /--from must be now, -5m.*"yesterday"/);
  await shell.fails('get door --limit 1.5', /--limit must be an integer/);
  await shell.fails('put door --flags 4294967296', /--flags must be an integer/);
  await shell.fails('put door --metadata {codec}', /--metadata must be key=value/);
  await shell.fails('put door --chunk 0', /--chunk must be/);
  await shell.fails('policy --max-age 5', /--max-age must be a duration/);
  await shell.fails('streams --database a.b', /--database.*"a\.b"/);
  await shell.fails('streams --url ftp://127.0.0.1:0', /grpc:\/\//);
});

test('times are relative to one instant, and a bare integer is nanoseconds', (t) => {
  const now = timeValue('now', '--from');
  t.is(now - timeValue('-5m', '--from'), 300_000_000_000n);
  t.is(timeValue('+1.5s', '--to') - now, 1_500_000_000n);
  t.is(timeValue('now-1h', '--from'), timeValue('-60m', '--from'));
  t.is(timeValue('-5', '--from'), -5n);
  for (const text of ['5m', '-5y', '+99999w', '2026-01-01T00:00:00', '']) {
    t.throws(() => timeValue(text, '--from'), { message: /^--from must be/ }, text);
  }
});

test("a message names an option by its flag, and leaves the user's own words alone", (t) => {
  t.is(
    describeFailure(new Error('"a blockSize" in ./maxSize exceeds blockSize. Raise maxSize.')),
    '"a blockSize" in ./maxSize exceeds --block-size. Raise --max-size.',
  );
  t.is(
    describeFailure(new Error('The size is small. Raise size, or lower blockSize (--block-size).')),
    'The size is small. Raise --size, or lower --block-size.',
  );
});
