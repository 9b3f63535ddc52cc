import { existsSync, rmSync } from 'node:fs';
import test from 'ava';
import { workspace } from './command.js';
import { damage, record, recordWithoutSpare, stored, storedTexts } from './stores.js';

/** Declares a test twice. Its `at` adds the flag for a folder, or for a server, to a command. */
function inBothPlaces(title, prepare, check) {
  for (const place of ['in a folder', 'through a server']) {
    test(`${title}, ${place}`, async (t) => {
      const shell = workspace(t);
      prepare(shell);
      const where = place === 'in a folder' ? '--data data' : `--url ${(await shell.serve()).url}`;
      await check(t, shell, (command) => `${command} ${where}`);
    });
  }
}

const fiveFrames = (shell) => record(shell, 'door', 5, { metadata: { frameRate: 30 } });

inBothPlaces(
  'streams lists every database, or one',
  (shell) => {
    record(shell, 'door', 5);
    record(shell, '温度', 1, { database: 'site' });
  },
  async (t, shell, at) => {
    t.deepEqual((await shell.ok(at('streams'))).split('\n'), [
      'DATABASE  STREAM  FRAMES  SIZE  EARLIEST              LATEST',
      'default   door         5   35B  1970-01-01T00:00:00Z  1970-01-01T00:00:04Z',
      'site      温度         1    7B  1970-01-01T00:00:00Z  1970-01-01T00:00:00Z',
      '',
    ]);
    t.like(await shell.json(at('streams --database site')), {
      length: 1,
      0: { name: '温度', frames: 1, next_seq: 1, max_time: '1970-01-01T00:00:00Z' },
    });
  },
);

inBothPlaces('delete needs a range, and leaves a gap', fiveFrames, async (t, shell, at) => {
  await shell.fails(at('delete door'), /--from, --to, or --all/);
  t.is(await shell.ok(at('delete door --from 1000000000 --to 3000000000')), 'Deleted 2 frames.\n');
  t.like(await shell.json(at('segments door')), [
    { first_seq: 0, last_seq: 0, metadata: { frameRate: 30 } },
    { first_seq: 3, last_seq: 4, gap: { from_seq: 1, to_seq: 3, reason: 'deleted' } },
  ]);
  t.regex(await shell.ok(at('segments door')), /3-4 .* seq 1 to 2 deleted +\{"frameRate":30\}/);
  t.deepEqual(await shell.json(at('delete door --all')), { deleted: 3 });
  t.deepEqual(stored(shell, 'door'), []);
});

inBothPlaces('a hold is placed, listed and released', fiveFrames, async (t, shell, at) => {
  const id = (await shell.ok(at('hold add door --from -5m --to +5m --expires 2d'))).trim();
  const [hold] = await shell.json(at('hold list door'));
  t.like(hold, { id, stream: 'door', cut_at_seq: null });
  t.is(Date.parse(hold.to) - Date.parse(hold.from), 10 * 60_000);
  t.is(Math.round((Date.parse(hold.expires) - Date.parse(hold.to)) / 86_400_000), 2);
  t.true((await shell.ok(at('hold list'))).includes(`\n${id}  `));
  await shell.fails(at('delete door --all'), /hold/);
  await shell.ok(at(`hold release ${id}`));
  t.deepEqual(await shell.json(at('hold list')), []);
  await shell.fails(at(`hold release ${id}`), /hold/);
});

inBothPlaces('a policy is set, inherited and lifted', fiveFrames, async (t, shell, at) => {
  await shell.ok(at('policy --max-age 30d --max-bytes 1MiB'));
  t.deepEqual(await shell.json(at('policy door --min-bytes 128KiB --max-age never')), {
    min_bytes: 131072,
    max_bytes: null,
    max_age: 'never',
    effective: { min_bytes: 131072, max_bytes: 1048576, max_age: 'never' },
  });
  await shell.ok(at('policy door --max-age inherit'));
  t.regex(await shell.ok(at('policy door')), /^Limits on "door".*max-age +- +30d\n$/s);
});

inBothPlaces('resize grows the ring, and never shrinks it', fiveFrames, async (t, shell, at) => {
  t.is(await shell.ok(at('resize 4MiB')), 'The ring is 4MiB.\n');
  await shell.fails(at('resize 1MiB'), /4MiB/);
  t.like(await shell.json(at('stats')), { size: 4194304, block_size: 65536, health: { ok: true } });
  t.regex(await shell.ok(at('stats')), /^Health: +ok\nRing: +4MiB.*default +door +5/s);
});

inBothPlaces('a backup is a store, and replaces nothing', fiveFrames, async (t, shell, at) => {
  const { path, frames } = await shell.json(at('backup monday'));
  t.is(frames, 5);
  t.regex(await shell.ok(['verify', '--data', path]), /^No damage: 5 frames/);
  await shell.fails(at('backup monday'), /monday/);
});

inBothPlaces(
  'verify exits 1 on damage, and lists it',
  (shell) => recordWithoutSpare(shell, 'door', 5),
  async (t, shell, at) => {
    t.deepEqual((await shell.json(at('verify'))).damage, []);
    damage(shell, 'frame 2');
    const { stdout } = await shell.fails(at('verify --json'), /damaged in 1 place.*repair/);
    t.like(JSON.parse(stdout), { frames: 4, damage: [{ stream: 'door', from_seq: 2, to_seq: 3 }] });
  },
);

test('repair brings back a store that has lost its catalog', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 2);
  for (const ending of ['', '-wal', '-shm']) {
    rmSync(shell.path(`data/catalog.db${ending}`), { force: true });
  }
  t.regex((await shell.fails('verify', /damaged/)).stdout, /catalog/);
  t.regex(await shell.ok('repair'), /Repaired: 2 frames/);
  await shell.ok('verify');
  t.deepEqual(storedTexts(shell, 'door'), ['frame 0', 'frame 1']);
});

test('in a folder, resize has no limit of 16 times the size', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  t.deepEqual(await shell.json('resize 40MiB'), { size: 40 * 1024 * 1024 });
});

test('beside a server, reads of its folder work and writes are sent to --url', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  await shell.serve();
  const reads = ['streams', 'get door', 'segments door', 'stats', 'hold list', 'policy', 'verify'];
  for (const command of [...reads, 'backup copy']) await shell.ok(command);
  for (const command of ['put door', 'delete door --all', 'policy --max-age 1d', 'resize 4MiB']) {
    await shell.fails(command, /--url/);
  }
  await shell.fails('repair', /already open for writing/);
});

test('only put and serve create a store', async (t) => {
  const shell = workspace(t);
  for (const command of [
    ...['streams', 'get door', 'tail door', 'verify', 'repair', 'backup copy', 'resize 4MiB'],
    ...['delete door --all', 'policy --max-age 1d', 'hold add door --from 0 --to 1'],
  ]) {
    await shell.fails(command, /no .*store/i);
  }
  t.false(existsSync(shell.path('data')));
});

test('long work shows progress on a terminal, and clears it', async (t) => {
  const shell = workspace(t);
  record(shell, 'door', 1);
  const shown = await shell.onTerminal('verify');
  t.true(shown.includes(`Verifying: [${'#'.repeat(24)}] 100%\r\x1b[KNo damage`), shown);
});
