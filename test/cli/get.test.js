import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import test from 'ava';
import { until } from '../support/wait.js';
import { launch, MAIN, workspace } from './command.js';
import { damage, record, recordWithoutSpare } from './stores.js';

const seqsOf = (frames) => frames.map(({ seq }) => seq);

test('the listing shows metadata, and previews text and binary payloads', async (t) => {
  const shell = workspace(t);
  const payloads = ['hello', Buffer.of(0, 0, 1, 0xff), `a${'温'.repeat(20)}`];
  record(shell, 'door', 3, { payloadOf: (i) => payloads[i], metadata: { codec: 'h264' } });
  const lines = (await shell.ok('get door')).trim().split(/\s*\n\s*/);
  t.deepEqual(
    lines.map((line) => line.split(/ {2,}/)),
    [
      ['SEQ', 'TIME', 'SIZE', 'FLAGS', 'AUX', 'DATA'],
      ['# metadata {"codec":"h264"}'],
      ['0', '1970-01-01T00:00:00Z', '5B', 'key', '0', '"hello"'],
      ['1', '1970-01-01T00:00:01Z', '4B', '-', '0', '000001ff'],
      ['2', '1970-01-01T00:00:02Z', '61B', '-', '0', `"a${'温'.repeat(15)}"…`],
    ],
  );
});

test('--json, --raw and --lines give the payloads whole', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 2, { metadata: { frameRate: 30 } });
  const [first, second] = await shell.frames('get door');
  t.like(first, { seq: 0, flags: 1, metadata: { frameRate: 30 } });
  t.deepEqual(second, {
    seq: 1,
    time: '1970-01-01T00:00:01Z',
    flags: 0,
    aux: 0,
    data: btoa('frame 1'),
  });
  t.is(await shell.ok('get door --raw'), 'frame 0frame 1');
  t.is(await shell.ok('get door --lines'), 'frame 0\nframe 1\n');
  await shell.fails('get door --raw --json', /cannot be used with/, { code: 2 });
});

for (const place of ['a folder', 'a server']) {
  test(`every read option selects its frames, from ${place}`, async (t) => {
    const shell = workspace(t);
    record(shell, 'door', 10, { database: 'site' });
    const where = place === 'a server' ? `--url ${(await shell.serve()).url}` : '--data data';
    for (const [flags, seqs] of [
      ['--from 1970-01-01T00:00:06Z --to 8000000000', [6, 7]],
      ['--from 6000000000 --to 8000000000 --keyframe', [4, 5, 6, 7]],
      ['--after-seq 6 --limit 2', [7, 8]],
      ['--reverse --limit 2', [9, 8]],
      ['--from -5m --to now', []],
    ]) {
      const frames = await shell.frames(`get door --database site ${where} ${flags}`);
      t.deepEqual(seqsOf(frames), seqs, flags);
    }
    await shell.fails(`get door ${where}`, /"door"/);
  });

  test(`damage stops a read and says how to go on, from ${place}`, async (t) => {
    const shell = workspace(t);
    recordWithoutSpare(shell, 'door', 4);
    damage(shell, 'frame 1');
    const where = place === 'a server' ? `--url ${(await shell.serve()).url}` : '--data data';
    const stopped = await shell.fails(`get door --lines ${where}`, /--skip-damaged/);
    t.is(stopped.stdout, 'frame 0\n');
    const skipped = await shell.run(`get door --lines --skip-damaged --limit 2 ${where}`);
    t.like(skipped, { code: 1, stdout: 'frame 0\nframe 2\n' });
    t.regex(skipped.stderr, /Read 2 frames, and skipped damage in 1 place/);
  });

  test(`tail shows the newest frames, then new ones until Ctrl-C, from ${place}`, async (t) => {
    const shell = workspace(t);
    record(shell, 'door', 5);
    const { url } = await shell.serve();
    const where = place === 'a server' ? `--url ${url}` : '--data data';
    const tail = shell.start(`tail door -n 2 --lines ${where}`);
    await until(() => tail.stdout.endsWith('frame 4\n'));
    await shell.ok(`put door --url ${url}`, { input: 'live' });
    await until(() => tail.stdout.endsWith('live\n'));
    t.like(await tail.stop('SIGINT'), { code: 0, stdout: 'frame 3\nframe 4\nlive\n', stderr: '' });
  });
}

test('--out names files by seq, whatever the stream is called, and overwrites none', async (t) => {
  const shell = workspace(t);
  record(shell, '../escape', 2, { metadata: { file: '../escape' } });
  t.is(await shell.ok('get ../escape --out a/b --extension .jpg'), 'Saved 2 frames in a/b.\n');
  t.deepEqual(readdirSync(shell.path('a'), { recursive: true }).sort(), [
    'b',
    'b/000000000000.jpg',
    'b/000000000001.jpg',
    'b/frames.jsonl',
  ]);
  const index = readFileSync(shell.path('a/b/frames.jsonl'), 'utf8').split('\n');
  const { file, time } = JSON.parse(index[1]);
  t.is(time, '1970-01-01T00:00:01Z');
  t.is(readFileSync(shell.path('a/b', file), 'utf8'), 'frame 1');

  shell.write('a/b/000000000000.jpg', 'edited');
  await shell.fails('get ../escape --out a/b --extension jpg', /already exists/);
  t.is(readFileSync(shell.path('a/b/000000000000.jpg'), 'utf8'), 'edited');
  await shell.fails('get ../escape --out c --extension x/../y', /--extension must be/);
});

test('a gap is reported on standard error, and in JSON on the frame after it', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 5);
  await shell.ok('delete door --from 1000000000 --to 4000000000');
  const { code, stdout, stderr } = await shell.run('get door --json');
  t.is(code, 0);
  t.is(stderr, 'flightrec: Gap: seq 1 to 3 deleted.\n');
  t.deepEqual(JSON.parse(stdout.split('\n')[1]).gap, { from_seq: 1, to_seq: 4, reason: 'deleted' });
});

test('tail counts the frames that are left, and can stop by itself', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 15);
  t.deepEqual(seqsOf(await shell.frames('tail door --limit 2')), [5, 6]);
  t.is((await shell.frames('tail door --no-follow -n 99')).length, 15);
  t.deepEqual(await shell.frames('tail door --no-follow -n 0'), []);
  await shell.ok('delete door --from 11000000000 --to 14000000000');
  const { stdout } = await shell.run('tail door --no-follow -n 3 --lines');
  t.is(stdout, 'frame 9\nframe 10\nframe 14\n');
});

test('tail fails in one line when its server goes away', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  const server = await shell.serve();
  const tail = shell.start(`tail door --url ${server.url}`);
  await until(() => tail.stdout.includes('frame 0'));
  t.is((await server.stop()).code, 0);
  const { code, stderr } = await tail.ended;
  t.is(code, 1);
  t.regex(stderr, /^flightrec: [^\n]+\n$/);
});

test('a closed pipe ends a read quietly, even one that follows', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 10_000);
  for (const flag of ['--json', '--follow']) {
    const script = '{ "$@"; echo "exit $?" >&2; } | head -n 1';
    const args = ['-c', script, 'sh', process.execPath, MAIN, 'get', 'door', flag];
    const { stdout, stderr } = await launch(t, 'sh', args, { cwd: shell.path() }).ended;
    t.is(stdout.split('\n').length, 2);
    t.is(stderr, 'exit 0\n');
  }
});

test('a follower whose reader has stalled still obeys SIGTERM', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 25, { payloadOf: () => Buffer.alloc(50_000) });
  const { child } = shell.start('get door --follow --json');
  child.stdout.pause();
  await until(() => child.stdout.readableLength > 0);
  child.kill('SIGTERM');
  t.deepEqual(await once(child, 'exit'), [0, null]);
});

test('nothing that was recorded can send a control sequence to a terminal', async (t) => {
  const shell = workspace(t);
  const text = '\x1b[31m\x9b31m\u202e\x07';
  const name = 'door\u202e';
  record(shell, name, 1, { payloadOf: () => `${text}end`, metadata: { [text]: text } });
  const commands = [['streams'], ['segments', name], ['get', name], ['get', name, '--raw']];
  for (const command of [...commands, ['get', name, '--json'], ['get', text]]) {
    const shown = await shell.onTerminal(command);
    t.true(shown.includes('\\u202e'), shown);
    t.notRegex(shown.replaceAll('\r\n', ''), /[\p{Cc}\u202e]/u);
  }
  t.is(await shell.ok(['get', name, '--raw']), `${text}end`);
  t.deepEqual((await shell.frames(['get', name]))[0].metadata, { [text]: text });
});
