import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { S3Server } from '../../archive/support/s3-server.js';
import { until } from '../../support/wait.js';
import { readings, watch } from '../../table/support.js';
import { batch as frames } from '../support.js';
import { blocksOfRows, onS3, open, upTo } from './support.js';

test.serial('while S3 is down rows wait, then senders, and cameras go on', async (t) => {
  const s3 = await S3Server.start(t);
  const { coordinator, warnings, info, times, rows } = await open(t, onS3(s3));
  const writer = await coordinator.tableWriter('cpu');
  await writer.append(readings(0, 1));
  await coordinator.archive();
  await writer.append(readings(1, 2));
  s3.fail(Infinity, { status: 403, code: 'AccessDenied' });

  const denied = { code: 'PERMISSION_DENIED' };
  for (const time of [2, 3, 4]) {
    await t.throwsAsync(coordinator.archive({ table: 'cpu' }), denied);
    await writer.append(readings(time, time + 1));
  }
  t.is((await info('cpu')).blocks, 2, 'attempts that fail do not each give up a block');
  await t.throwsAsync(rows('DROP TABLE cpu'), denied);

  await s3.stop();
  const more = blocksOfRows(10, 5);
  const appended = watch(writer.append(more));
  await until(() => warnings.some((warning) => /waiting for space.*is failing/.test(warning)));
  const camera = await coordinator.writer('door');
  await camera.appendBatch(frames(0, 200, 10_000));
  t.false(appended.isSettled);
  const { archive } = await coordinator.stats();
  t.like(archive, { url: 's3://archive/fleet', rows: 1, pendingRows: writer.written - 1 });
  t.regex(archive.error, /^The archive is failing/);
  t.true(archive.lagMs > 0);

  s3.heal();
  await s3.restart();
  await appended;
  await until(async () => !(await coordinator.stats()).archive.error);
  t.deepEqual(await times('cpu'), upTo(5 + more.length));
  t.is(warnings.filter((warning) => warning.startsWith('The archive is failing')).length, 1);
  t.is(warnings.at(-1), 'The archive works again.');

  s3.hang();
  const abandoned = watch(coordinator.archive({ table: 'cpu' }));
  const asked = s3.requests.length;
  await until(() => s3.requests.length > asked);
  await coordinator.close();
  await t.throwsAsync(abandoned, { code: 'UNAVAILABLE', message: /closed/ });
});

test.serial('a table whose archive is lost fills the share, and others get by', async (t) => {
  const first = await open(t);
  const { directory } = first;
  await first.coordinator.write('lost', readings(0, 1));
  await first.coordinator.archive();
  await first.coordinator.close();
  const [folder, aside] = [join(directory, 'archive/default/lost'), join(directory, 'aside')];
  fs.renameSync(folder, aside);

  const { coordinator, warnings, info, times } = await open(t, {}, directory);
  const rows = blocksOfRows(10, 1);
  const stuck = watch(coordinator.write('lost', rows));
  await until(async () => (await info('lost')).blocks === 8);
  await coordinator.write('sound', blocksOfRows(5));
  t.is((await times('sound')).length, 280);
  t.false(stuck.isSettled);
  t.is(warnings.filter((warning) => /^The archive of the table "lost"/.test(warning)).length, 1);
  t.like((await coordinator.verify()).damage, [{ part: 'archive', table: 'lost' }]);
  await t.throwsAsync(coordinator.archive(), { message: /lacks rows that have left the ring/ });
  t.is((await info('sound')).blocks, 0, 'the other tables were archived all the same');

  fs.renameSync(aside, folder);
  await coordinator.archive();
  await stuck;
  t.deepEqual(await times('lost'), upTo(1 + rows.length));
});
