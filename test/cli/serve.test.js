import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync } from 'node:fs';
import { createServer } from 'node:net';
import test from 'ava';
import { Client } from 'flightrec';
import { until } from '../support/wait.js';
import { workspace } from './command.js';
import { record, storedTexts } from './stores.js';

function logOf({ stderr }) {
  const lines = stderr.split('\n').slice(0, -1);
  return lines.map((line) => JSON.parse(line));
}

async function occupyPort(t, onConnection) {
  const server = createServer(onConnection).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.teardown(() => server.close());
  return server.address().port;
}

for (const signal of ['SIGTERM', 'SIGINT']) {
  test(`${signal} keeps an open writer's frames, and exits 0 even if it is echoed`, async (t) => {
    const shell = workspace(t);
    const server = await shell.serve('--sync-interval 1h');
    const client = new Client(server.url);
    t.teardown(() => client.close());
    const writer = await client.writer('door');
    await writer.append(1n, Buffer.from('kept'));

    server.child.kill(signal);
    const { code, stdout } = await server.stop(signal);
    t.is(code, 0);
    t.regex(stdout, /^flightrec listening on grpc:\/\/127\.0\.0\.1:[1-9]\d*\n$/);
    t.like(logOf(server)[0], { level: 'info', msg: 'listening', url: server.url });
    t.like(logOf(server).at(-1), { msg: 'stopped' });
    t.deepEqual(storedTexts(shell, 'door'), ['kept']);
  });
}

test('flags, variables and the file all reach the server', async (t) => {
  const shell = workspace(t);
  shell.write('other.toml', 'size = "1MiB"\nblock_size = "64KiB"\nbackup_dir = "copies"\n');
  const env = { FLIGHTREC_SIZE: '3MiB', FLIGHTREC_BLOCK_SIZE: '256KiB', FLIGHTREC_SAMPLES: 'x' };
  const server = await shell.serve('--config other.toml --block-size 128KiB --log-level warn', {
    env,
  });
  t.like(await shell.json(`stats --url ${server.url}`), { size: 3145728, block_size: 131072 });
  await shell.ok('backup monday', { env: { FLIGHTREC_URL: server.url } });
  t.true(existsSync(shell.path('copies/monday')));
  t.like(await server.stop(), { code: 0, stderr: '' });
});

test('an existing store keeps its layout when none is given, and refuses another', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  shell.write('flightrec.toml', '');
  await shell.fails(
    'serve --port 0 --block-size 128KiB',
    /64KiB.*--block-size|--block-size.*64KiB/,
  );
  const { url } = await shell.serve();
  t.like(await shell.json(`stats --url ${url}`), { size: 2097152, block_size: 65536 });
});

test('a folder that holds something else is refused, and left as it was', async (t) => {
  const shell = workspace(t);
  mkdirSync(shell.path('photos'));
  shell.write('photos/cat.jpg', 'cat');
  await shell.fails('serve --port 0 --data photos', /photos/);
  await shell.fails('put door --data photos', /photos/);
  await shell.fails('serve --port 0 --data photos/cat.jpg', /cat\.jpg/);
  t.deepEqual(readdirSync(shell.path('photos')), ['cat.jpg']);
});

test('a store larger than the disk is refused, and a smaller one then works', async (t) => {
  const shell = workspace(t);
  await shell.fails('serve --port 0 --size 1000TiB --block-size 1GiB', /1000TiB/);
  const { url } = await shell.serve();
  t.like(await shell.json(`stats --url ${url}`), { size: 2097152 });
});

test('a port in use is refused in one line that names it', async (t) => {
  const port = await occupyPort(t);
  await workspace(t).fails(`serve --port ${port}`, new RegExp(`${port}.*in use|in use.*${port}`));
});

test('a second server on one store is refused, and the first goes on', async (t) => {
  const shell = workspace(t);
  const { url } = await shell.serve();
  await shell.fails('serve --port 0', /already open for writing/);
  t.deepEqual(await shell.json(`streams --url ${url}`), []);
});

test('bad requests cost neither earlier frames nor the server', async (t) => {
  const shell = workspace(t);
  const server = await shell.serve('--max-message-size 16KiB');
  const at = `--url ${server.url}`;
  await shell.ok(`put door ${at}`, { input: 'kept' });
  await shell.fails(`get dor ${at}`, /"dor"/);
  await shell.fails(`put door ${at}`, /--block-size/, { input: Buffer.alloc(70_000) });
  await shell.fails(`put door ${at}`, /--max-message-size/, { input: Buffer.alloc(20_000) });
  await shell.fails(`backup ../outside ${at}`, /name/);
  t.is(await shell.ok(`get door --raw ${at}`), 'kept');
});

test('an address where no flightrec answers fails in one line that names it', async (t) => {
  const port = await occupyPort(t, (socket) => socket.destroy());
  await workspace(t).fails(`streams --url grpc://127.0.0.1:${port}`, new RegExp(`:${port}`));
});

test('a disk that refuses writes shows in the log and in stats, and reads go on', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  const server = await shell.serve();
  const at = `--url ${server.url}`;
  const limitFileSize = (bytes) =>
    execFileSync('python3', [
      '-c',
      `import resource as r; r.prlimit(${server.child.pid}, r.RLIMIT_FSIZE, (${bytes}, -1))`,
    ]);

  limitFileSize(0);
  await shell.fails(`put other ${at}`, /disk/);
  await until(() => logOf(server).some(({ msg }) => msg.startsWith('The store is unhealthy')));
  t.regex(await shell.ok(`stats ${at}`), /^Health: +failing/);
  t.is(await shell.ok(`get door --raw ${at}`), 'frame 0');

  limitFileSize(-1);
  await until(() => logOf(server).some(({ msg }) => msg === 'The store is healthy again.'));
  await shell.ok(`put other ${at}`);
});

test('a put that waits on a frozen server can still be ended', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  const server = await shell.serve();
  const put = shell.start(`put door --lines --url ${server.url}`, { input: null });
  put.child.stdin.write('a\n');
  await until(() => storedTexts(shell, 'door').length === 2);
  server.child.kill('SIGSTOP');
  await until(() => !put.child.kill('SIGINT'));
  t.is((await put.ended).signal, 'SIGINT');
});

test('a server outlives the readers of its output and its log', async (t) => {
  const shell = workspace(t);
  const server = await shell.serve();
  server.child.stdout.destroy();
  server.child.stderr.destroy();
  await shell.fails(`get absent --url ${server.url}`, /"absent"/);
  await shell.ok(`put door --url ${server.url}`);
  t.is((await server.stop()).code, 0);
});
