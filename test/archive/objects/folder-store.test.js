import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import fs from 'node:fs/promises';
import { join, relative } from 'node:path';
import test from 'ava';
import { open, openFolder, publish } from '../support/objects.js';

/** Tests that use it are serial, since it changes the module for the whole process. */
function wrap(t, name, wrapper) {
  const original = fs[name];
  fs[name] = (...args) => wrapper(() => original(...args), ...args);
  t.teardown(() => (fs[name] = original));
}

function traceDisk(t, root) {
  const steps = [];
  const nameOf = (path) => relative(root, path).replace(/^\.scratch.*/, 'scratch') || '.';
  wrap(t, 'open', async (run, path) => {
    const handle = await run();
    const sync = handle.sync.bind(handle);
    handle.sync = () => sync().then(() => void steps.push(`sync ${nameOf(path)}`));
    return handle;
  });
  for (const name of ['link', 'rename']) {
    wrap(t, name, (run, _, to) => (steps.push(`name ${nameOf(to)}`), run()));
  }
  return steps;
}

test.serial('bytes reach the disk before their name, and every new name does too', async (t) => {
  const { objects, settings } = await openFolder(t);
  const steps = traceDisk(t, settings.url);
  await objects.create('a/b/1', Buffer.of(1));
  t.deepEqual(steps.splice(0), ['sync scratch', 'sync a', 'sync .', 'name a/b/1', 'sync a/b']);
  await publish(objects, 'a/b/2', 'two');
  t.deepEqual(steps.splice(0), ['sync scratch', 'name a/b/2', 'sync a/b']);

  // The writer of what another process finds may have died before it flushed.
  const other = await open(t, settings);
  await other.read('a/b/1');
  t.deepEqual(steps.splice(0), ['sync a/b']);
  await other.write('a/b/3', Buffer.of(3));
  t.deepEqual(steps.splice(0), ['sync scratch', 'sync a', 'sync .', 'name a/b/3', 'sync a/b']);
  await other.remove(['a/b/1']);
  t.deepEqual(steps, ['sync a/b']);
});

test.serial('a listing shows the successor of a file that vanishes under it', async (t) => {
  const { objects, settings } = await openFolder(t);
  await objects.write('t/old', Buffer.of());
  wrap(t, 'readdir', async (run) => {
    const names = await run();
    if (names.includes('old')) await fs.rename(`${settings.url}/t/old`, `${settings.url}/t/new`);
    return names;
  });
  t.like(await objects.list('t/'), [{ key: 't/new' }]);
});

test.serial('a full disk is reported, and leaves nothing behind', async (t) => {
  const { objects, settings } = await openFolder(t);
  wrap(t, 'link', () => Promise.reject(Object.assign(new Error('full'), { code: 'ENOSPC' })));
  await t.throwsAsync(objects.create('t/1', Buffer.of(1)), {
    code: 'RESOURCE_EXHAUSTED',
    message: /t\/1.*Free some disk space/,
  });
  const entries = readdirSync(settings.url, { recursive: true, withFileTypes: true });
  t.false(entries.some((entry) => entry.isFile() && !entry.name.endsWith('.lock')));
});

test('files and folders are private', async (t) => {
  const { objects, settings } = await openFolder(t);
  await publish(objects, 'a/1', 'one');
  await objects.create('a/2', Buffer.of());
  const modes = ['', 'a', 'a/1', 'a/2'].map(
    (key) => statSync(join(settings.url, key)).mode & 0o777,
  );
  t.deepEqual(modes, [0o700, 0o700, 0o600, 0o600]);
});

test('empty folders go, and a writer is not put off by that', async (t) => {
  const { objects, settings } = await openFolder(t);
  const churn = async (key) => {
    for (let round = 0; round < 20; round++) {
      await objects.write(key, Buffer.of());
      await objects.remove([key]);
    }
  };
  await Promise.all([churn('db/t/date=1/a'), churn('db/t/date=1/b'), churn('db/t/date=2/a')]);
  t.deepEqual(readdirSync(settings.url), ['.scratch']);
});

test('a file is read once, and again when it changes', async (t) => {
  const { objects, settings } = await openFolder(t);
  const file = await publish(objects, 't/1', 'right');
  const path = join(settings.url, 't/1');
  utimesSync(path, 1, 1);
  t.deepEqual((await objects.borrow([file])).paths, [path]);
  writeFileSync(path, 'wrong');
  utimesSync(path, 1, 1);
  await t.notThrowsAsync(objects.borrow([file]));
  utimesSync(path, 2, 2);
  await t.throwsAsync(objects.borrow([file]), { code: 'DATA_LOSS' });
});

test('damage that verify finds is not lent afterwards', async (t) => {
  const { objects, settings } = await openFolder(t);
  const file = await publish(objects, 't/1', 'right');
  const path = join(settings.url, 't/1');
  utimesSync(path, 1, 1);
  await objects.borrow([file]);
  writeFileSync(path, 'wrong');
  utimesSync(path, 1, 1);
  await t.throwsAsync(objects.verify(file), { code: 'DATA_LOSS' });
  await t.throwsAsync(objects.borrow([file]), { code: 'DATA_LOSS' });
});

test("a dead process's scratch files are cleared away, and a live one's are not", async (t) => {
  const { objects, settings } = await openFolder(t);
  const script = `
    import { writeFileSync } from 'node:fs';
    import { openObjects } from '#dist/archive/objects/open.js';
    const path = (await openObjects(${JSON.stringify(settings)})).scratchPath();
    writeFileSync(path, 'half');
    process.stdout.write(path);
    process.stdin.resume();`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script]);
  t.teardown(() => child.kill('SIGKILL'));
  const path = String(await once(child.stdout, 'data'));
  objects.scratchPath();
  t.true(existsSync(path));

  child.kill('SIGKILL');
  await once(child, 'exit');
  const next = await open(t, settings);
  next.scratchPath();
  t.false(existsSync(path));
  next.close();
  objects.close();
  t.deepEqual(readdirSync(join(settings.url, '.scratch')), []);
});
