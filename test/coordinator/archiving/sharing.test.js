import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { Store } from '#dist/store/store.js';
import { SMALL } from '../../support/stores.js';
import { tempDirectory } from '../../support/temp.js';
import { columnsOf, readings, tableNames } from '../../table/support.js';
import { open, upTo } from './support.js';

test.serial('a store remembers where its archive is, and the archive can be moved', async (t) => {
  const [here, there] = [join(tempDirectory(t), 'a'), join(tempDirectory(t), 'b')];
  const first = await open(t, { archive: here });
  const { directory } = first;
  await first.coordinator.write('cpu', readings(0, 2));
  await first.coordinator.archive();
  await first.coordinator.close();
  t.deepEqual(await (await open(t, { readOnly: true }, directory)).times('cpu'), upTo(2));

  fs.renameSync(here, there);
  await (await open(t, { archive: there }, directory)).coordinator.close();
  const moved = await open(t, {}, directory);
  t.like((await moved.coordinator.stats()).archive, { url: there, rows: 2 });
  await moved.coordinator.close();

  const file = join(directory, 'archive.json');
  const saved = JSON.parse(fs.readFileSync(file, 'utf8'));
  fs.writeFileSync(file, JSON.stringify({ ...saved, version: 2 }));
  await t.throwsAsync(Coordinator.open(directory), { message: /format version 2/ });
  fs.writeFileSync(file, '{"magic": "FLT');
  await t.throwsAsync(Coordinator.open(directory), { code: 'DATA_LOSS', message: /--archive/ });
  t.like((await Coordinator.verify(directory)).damage, [{ part: 'archive' }]);
  await open(t, { archive: join(directory, 'archive') }, directory);
  t.false(fs.existsSync(file), 'the default place needs no file, so the folder can be moved');
});

test.serial('options that make no sense are refused before anything is made', async (t) => {
  const parent = tempDirectory(t);
  const data = join(parent, 'data');
  const link = join(tempDirectory(t), 'link');
  fs.symlinkSync(parent, link);
  for (const [options, message] of [
    [{ archive: data }, /is the data directory, or contains it/],
    [{ archive: link }, /is the data directory, or contains it/],
    [{ archive: 'gs://bucket' }, /a folder or s3:/],
    [{ archive: 's3://key:hunter2@bucket/x' }, /^(?!.*hunter2).*Credentials/],
    [{ archive: 's3://bucket/../x' }, /a folder or s3:/],
    [{ s3Endpoint: 'http://key:hunter2@127.0.0.1' }, /^(?!.*hunter2).*no credentials/],
    [{ archiveAfter: 0 }, /archiveAfter must be above zero/],
    [{ role: 'reader' }, /Name it with archive/],
    [{ role: 'boss' }, /"writer" or "reader"/],
  ]) {
    await t.throwsAsync(Coordinator.open(data, options), { code: 'INVALID_ARGUMENT', message });
  }
  t.deepEqual(fs.readdirSync(parent), []);
});

test.serial("writers take in each other's tables, columns and keys", async (t) => {
  const archive = tempDirectory(t);
  const [a, b] = [await open(t, { archive }), await open(t, { archive })];
  await (await b.coordinator.writer('clash')).append(1n, Buffer.of(1));
  await a.coordinator.write('clash', readings(0, 1));
  await a.coordinator.write('cpu', [{ time: 1n, host: 'x', load: 1 }], { key: ['host'] });
  await a.coordinator.archive();

  await b.coordinator.write('cpu', [{ time: 1n, host: 'x', heat: 2 }]);
  t.like(await b.info('cpu'), { key: ['host'], archived: { rows: 1 } });
  await b.coordinator.archive();
  t.deepEqual((await columnsOf(a.coordinator, 'cpu')).at(-1), 'heat DOUBLE');
  t.deepEqual(await a.rows('SELECT load, heat FROM cpu'), [{ load: 1, heat: 2 }]);

  await a.coordinator.write('late', readings(0, 3));
  await a.coordinator.archive();
  t.like(await b.info('late'), { rows: 3, blocks: 0 });
  t.is(b.warnings.length, 1);
  t.regex(b.warnings[0], /table "clash" is left out.*is a frame stream/);
});

test.serial('a reader follows the archive, changes nothing, and leaves no store', async (t) => {
  const archive = tempDirectory(t);
  const writer = await open(t, { archive });
  await writer.coordinator.write('cpu', readings(0, 2));
  await writer.coordinator.write('old', readings(0, 1));
  await writer.coordinator.archive();

  const data = tempDirectory(t);
  Store.open(data, SMALL).close();
  const snapshot = () => fs.readdirSync(data).map((name) => fs.readFileSync(join(data, name)));
  const [before, scratch, { TMPDIR }] = [snapshot(), tempDirectory(t), process.env];
  process.env.TMPDIR = scratch;
  const options = { archive, role: 'reader', size: '1TiB' };
  const { coordinator, times, rows, jobs } = await open(t, options, data).finally(() => {
    if (TMPDIR === undefined) delete process.env.TMPDIR;
    else process.env.TMPDIR = TMPDIR;
  });
  t.deepEqual(await times('cpu'), upTo(2));
  for (const change of [
    () => coordinator.write('cpu', readings(2, 3)),
    () => coordinator.writer('door'),
    () => coordinator.archive(),
    () => coordinator.compact(),
    () => coordinator.delete('cpu', { from: 0 }),
    () => coordinator.policy({}, { maxAge: '1s' }),
    () => coordinator.resize('1GiB'),
    () => coordinator.backup(join(scratch, 'copy')),
    () => rows('DELETE FROM cpu'),
    () => rows('DROP TABLE cpu'),
    () => rows('CREATE DATABASE lab'),
  ]) {
    await t.throwsAsync(change(), { code: 'FAILED_PRECONDITION', message: /role "reader"/ });
  }

  await writer.rows('DROP TABLE old');
  t.deepEqual(await tableNames(coordinator), ['default/cpu']);
  t.deepEqual((await coordinator.verify()).damage, []);
  t.deepEqual(new Set(jobs), new Set(['discover', 'survey', 'verify']));
  t.is(fs.readdirSync(scratch).length, 1);
  await coordinator.close();
  t.deepEqual(fs.readdirSync(scratch), []);
  t.true(snapshot().every((bytes, at) => bytes.equals(before[at])));
});
