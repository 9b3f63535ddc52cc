import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { Store } from '#dist/store/store.js';
import { S3Server } from '../../archive/support/s3-server.js';
import { tempDirectory } from '../../support/temp.js';
import { readings, watch } from '../../table/support.js';
import { batch as frames } from '../support.js';
import { dataFiles, onS3, open, upTo } from './support.js';

test.serial('a backup beside archiving and compaction has a prefix of the rows', async (t) => {
  const { coordinator, directory } = await open(t, { archive: tempDirectory(t) });
  let [written, isDone] = [0, false];
  const step = async () => {
    await coordinator.write('cpu', readings(written, written + 10));
    written += 10;
    await coordinator.archive({ table: 'cpu' });
    if (written % 30 === 0) await coordinator.compact({ table: 'cpu' });
  };
  await step();
  const turmoil = watch(
    (async () => {
      while (!isDone) await step();
    })(),
  );
  const copies = [];
  while (copies.length < 2) {
    const [path, least] = [tempDirectory(t), written];
    t.like(await coordinator.backup(path), { archive: { copied: true } });
    copies.push({ path, least });
  }
  isDone = true;
  await turmoil;
  const inside = join((await coordinator.stats()).archive.url, 'copy');
  await t.throwsAsync(coordinator.backup(inside), { message: /inside the archive/ });
  await coordinator.close();
  const store = Store.open(directory, { readOnly: true });
  copies[0] = { path: store.backup(tempDirectory(t)).path, least: written };
  store.close();

  for (const { path, least } of copies) {
    const copy = await open(t, {}, path);
    const times = await copy.times('cpu');
    t.true(times.length >= least);
    await copy.coordinator.write('cpu', readings(times.length, times.length + 1));
    await copy.coordinator.archive();
    t.deepEqual(await copy.times('cpu'), upTo(times.length + 1));
    t.like((await copy.coordinator.stats()).archive, { url: join(path, 'archive') });
    await copy.coordinator.close();
    t.deepEqual(Store.verify(path).damage, []);
  }
});

test.serial('rows written after a restore are never taken for archived ones', async (t) => {
  const s3 = await S3Server.start(t);
  const { coordinator } = await open(t, onS3(s3));
  await coordinator.write('cpu', readings(0, 1));
  const backup = tempDirectory(t);
  const { archive } = await coordinator.backup(backup);
  t.deepEqual(archive, { url: 's3://archive/fleet', copied: false, files: 0, bytes: 0 });
  for (const time of [1, 2]) await coordinator.write('cpu', readings(time, time + 1));
  await coordinator.archive();
  await coordinator.close();

  for (const time of [3, 4]) {
    const directory = tempDirectory(t);
    fs.cpSync(backup, directory, { recursive: true });
    const restored = await open(t, {}, directory);
    await restored.coordinator.write('cpu', readings(time, time + 1));
    t.like(await restored.coordinator.archive(), { rows: 1 });
    t.like(await restored.info('cpu'), { rows: time + 1, blocks: 0 });
    await restored.coordinator.close();
  }
});

test.serial('a lost or stale catalog loses no row, and verify reads the archive', async (t) => {
  const first = await open(t);
  const { directory } = first;
  const catalog = join(directory, 'catalog.db');
  for (const name of ['mixed', 'moved']) await first.coordinator.write(name, readings(0, 1));
  await first.coordinator.close();
  const stale = fs.readFileSync(catalog);
  const second = await open(t, {}, directory);
  for (const name of ['mixed', 'moved']) await second.coordinator.write(name, readings(1, 2));
  await second.coordinator.archive();
  await second.coordinator.write('mixed', readings(2, 3));
  // The camera takes the released blocks, so that not even their headers tell of them.
  await (await second.coordinator.writer('door')).appendBatch(frames(0, 200, 10_000));
  await second.coordinator.close();

  for (const lose of [(path) => fs.rmSync(path), (path) => fs.writeFileSync(path, stale)]) {
    const copy = tempDirectory(t);
    fs.cpSync(directory, copy, { recursive: true });
    lose(join(copy, 'catalog.db'));
    Store.open(copy, { onWarning() {} }).close();
    const { coordinator, times } = await open(t, {}, copy);
    t.deepEqual((await coordinator.verify()).damage, []);
    await coordinator.write('moved', readings(2, 3));
    t.deepEqual(await coordinator.archive(), { rows: 2, files: 2 });
    t.deepEqual([await times('mixed'), await times('moved')], [upTo(3), upTo(3)]);
    await coordinator.close();
  }

  fs.rmSync(dataFiles(directory, 'moved')[0]);
  fs.appendFileSync(dataFiles(directory, 'mixed')[0], 'x');
  const { damage } = await Coordinator.verify(directory);
  t.deepEqual(
    damage.map(({ part, table }) => [part, table]),
    [
      ['archive', 'mixed'],
      ['archive', 'moved'],
    ],
  );
  fs.rmSync(join(directory, 'archive'), { recursive: true });
  const { coordinator } = await open(t, { readOnly: true }, directory);
  await t.throwsAsync(coordinator.backup(tempDirectory(t)), { message: /missing or empty/ });
});
