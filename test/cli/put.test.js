import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, utimesSync } from 'node:fs';
import test from 'ava';
import { until } from '../support/wait.js';
import { launch, workspace } from './command.js';
import { record, SECOND, stored, storedTexts } from './stores.js';

test('each file becomes a frame, in order, with standard input in the place of -', async (t) => {
  const shell = workspace(t);
  shell.write('a', 'first');
  shell.write('empty', '');
  const before = BigInt(Date.now()) * 1_000_000n;
  const summary = await shell.ok('put door a - empty', { input: 'two\nlines\n' });
  t.is(summary, 'Stored 3 frames (15B) as seq 0 to 2.\n');
  t.deepEqual(storedTexts(shell, 'door'), ['first', 'two\nlines\n', '']);
  t.true(stored(shell, 'door').every(({ time }) => time >= before));
});

test('flags give frames their time, key-frame mark, aux, metadata and database', async (t) => {
  const shell = workspace(t);
  await shell.ok(
    'put door --lines --database site --time 1970-01-01T01:00:01.000000001+01:00 --interval 2s ' +
      '--keyframe --flags 0x80000000 --aux -9223372036854775808 ' +
      '--metadata codec=h264 --metadata {"fps":30}',
    { input: 'a\nb\n' },
  );
  t.like(stored(shell, 'door', { database: 'site' }), [
    { time: SECOND + 1n, flags: 0x80000001, metadata: { codec: 'h264', fps: 30 } },
    { time: 3n * SECOND + 1n, aux: -(2n ** 63n) },
  ]);
});

test('--time mtime gives each frame the time of its file', async (t) => {
  const shell = workspace(t);
  for (const second of [20, 10]) {
    shell.write(`at-${second}`, '');
    utimesSync(shell.path(`at-${second}`), second, second);
  }
  await shell.ok('put door at-20 at-10 --time mtime');
  t.like(stored(shell, 'door'), [{ time: 20n * SECOND }, { time: 10n * SECOND }]);
  await shell.fails('put door --time mtime', /needs files/);
});

test('a missing file or a folder stores nothing, and creates no store', async (t) => {
  const shell = workspace(t);
  shell.write('a', 'a');
  mkdirSync(shell.path('folder'));
  await shell.fails('put door a absent', /Cannot read "absent"/);
  await shell.fails('put door a folder', /"folder" is a folder/);
  t.false(existsSync(shell.path('data')));
});

test('a file too big for a block is refused before anything is stored, by setting', async (t) => {
  const shell = workspace(t);
  shell.write('small', 'small');
  shell.write('big', Buffer.alloc(70_000));
  const { stderr } = await shell.fails('put door small big', /"big" is too big.*--block-size/);
  t.false(existsSync(shell.path('data')));

  const largest = Number(/up to (\d+) bytes/.exec(stderr)[1]);
  await shell.ok('put door', { input: Buffer.alloc(largest) });
  await shell.fails('put door small big', /"big" is too big/);
  await shell.fails('put door', /standard input.*too big/, { input: Buffer.alloc(largest + 1) });
  t.deepEqual(
    stored(shell, 'door').map(({ data }) => data.length),
    [largest],
  );
});

test('input that never ends is refused once it outgrows a frame', async (t) => {
  await workspace(t).fails('put door /dev/zero', /too big.*--block-size/);
});

test('--chunk cuts a large input so that get --raw gives it back', async (t) => {
  const shell = workspace(t);
  const input = randomBytes(700_001);
  t.regex(await shell.ok('put dump --chunk 10kB', { input }), /^Stored 71 frames/);
  t.true((await shell.run('get dump --raw')).bytes.equals(input));
});

test('--lines takes LF, CRLF, empty and unfinished lines, at rising times', async (t) => {
  const shell = workspace(t);
  const long = 'x'.repeat(50_000);
  await shell.ok('put log --lines --order strict', { input: `a\r\n\n${long}\n${long}\r\nlast` });
  t.deepEqual(storedTexts(shell, 'log'), ['a', '', long, long, 'last']);
});

test('lines are stored as they arrive, and Ctrl-C keeps them', async (t) => {
  const shell = workspace(t);
  record(shell, 'log', 1);
  const put = shell.start('put log --lines', { input: null });
  put.child.stdin.write('whole\nunfinished');
  await until(() => stored(shell, 'log').length === 2);
  t.like(await put.stop('SIGINT'), { code: 130, stdout: 'Stored 1 frame (5B) as seq 1.\n' });
  t.deepEqual(storedTexts(shell, 'log'), ['frame 0', 'whole']);
});

test('a named pipe is read to its end, and SIGTERM ends the wait on a quiet one', async (t) => {
  const shell = workspace(t);
  record(shell, 'log', 1);
  execFileSync('mkfifo', [shell.path('first'), shell.path('quiet')]);
  const put = shell.start('put log first quiet');
  launch(t, 'sh', ['-c', 'printf piped > first'], { cwd: shell.path() });
  await until(() => stored(shell, 'log').length === 2);
  t.is((await put.stop()).code, 143);
  t.deepEqual(storedTexts(shell, 'log'), ['frame 0', 'piped']);
});

test('a bad line ends the put, which names it and says what was stored', async (t) => {
  const shell = workspace(t);
  const input = `a\nb\n${'x'.repeat(70_000)}\nc\n`;
  await shell.fails('put log --lines', /line 3: .*too big.* Stored 2 frames/, { input });
  t.deepEqual(storedTexts(shell, 'log'), ['a', 'b']);
});

test('get --json piped into put --json copies frames and segments exactly', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 3, { metadata: { codec: 'h264', frameRate: 30 } });
  await shell.ok('put door --time -9007199254740993 --aux 9223372036854775807', { input: '\xff' });
  await shell.ok('put door --json --data copy', { input: await shell.ok('get door --json') });
  t.deepEqual(stored(shell, 'door', { data: 'copy' }), stored(shell, 'door'));
});

test('--json keeps every digit of a time, and refuses what it cannot read exactly', async (t) => {
  const shell = workspace(t);
  const input = '\uFEFF{"time":1767225660000000001,"data":"aGk="}\r\n\r\n';
  await shell.ok('put door --json', { input });
  for (const [line, reason] of [
    ['{"data":"hello!"}', /line 1: data must be .*base64/],
    ['{"data":"","tiem":1}', /line 1: .*"tiem"/],
    ['{"data":"","time":1.5}', /line 1: time must be/],
    ['hello', /line 1: .*JSON object/],
  ]) {
    await shell.fails('put door --json', reason, { input: line });
  }
  t.like(stored(shell, 'door'), { length: 1, 0: { time: 1767225660000000001n, text: 'hi' } });
});

test('put obeys the settings of the store that it writes to', async (t) => {
  const shell = workspace(t);
  const options = { input: Buffer.alloc(3_000_000), env: { FLIGHTREC_RECYCLE: 'false' } };
  await shell.fails('put dump --chunk 10kB', /full/, options);
  t.is(stored(shell, 'dump')[0].seq, 0);
});

test('on a terminal, put with no input says so instead of waiting', async (t) => {
  t.regex(await workspace(t).onTerminal('put door'), /Name the files to store/);
});
