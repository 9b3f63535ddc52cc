import test from 'ava';
import {
  add,
  append,
  CREATE,
  EVERYTHING,
  intercept,
  LOG,
  logKey,
  logNames,
  METADATA,
  openLog,
  paths,
  PREFIX,
  PROTOCOL,
  remove,
  sql,
  stored,
} from '../support/delta.js';
import { openFolder } from '../support/objects.js';

const FORGET = { ...EVERYTHING, forgetsHistory: true };

async function start(t) {
  const { objects } = await openFolder(t);
  return { objects, log: openLog(objects) };
}

/** A commit as another engine writes it. */
function writeCommit(objects, version, actions) {
  const text = actions.map((action) => JSON.stringify(action)).join('\n');
  return objects.write(logKey(version), Buffer.from(text));
}

/** Runs `meanwhile` once, before or after the first call of a method on `key`. */
function interrupt(objects, when, method, key, meanwhile) {
  let isDone = false;
  const pause = async (moment, called) => {
    if (isDone || moment !== when || (called[0]?.key ?? called) !== key) return;
    isDone = true;
    await meanwhile();
  };
  return intercept(objects, {
    async [method](first, ...rest) {
      await pause('before', first);
      const result = await objects[method](first, ...rest);
      await pause('after', first);
      return result;
    },
  });
}

test('commits add up, and an earlier snapshot stays as it was', async (t) => {
  const { objects, log } = await start(t);
  t.like(await log.refresh(), { version: -1, metadata: undefined });
  const first = await append(log, add('a'), add('b'), { txn: { appId: 'ring', version: 7 } });
  const second = await append(log, remove('a', 5), add('c'));
  t.deepEqual(paths(first), ['a', 'b']);
  t.is(second.files.get('b'), first.files.get('b'));
  for (const snapshot of [second, await openLog(objects).refresh()]) {
    t.is(snapshot.version, 1);
    t.deepEqual(snapshot.metadata, METADATA);
    t.deepEqual(paths(snapshot), ['b', 'c']);
    t.deepEqual([...snapshot.tombstones.values()], [remove('a', 5).remove]);
    t.deepEqual([...snapshot.transactions], [['ring', 7]]);
  }
});

test('a refresh with nothing new is one listing, and many at once read a commit once', async (t) => {
  const { objects, log } = await start(t);
  const calls = [];
  const counted = (name) => (key, after) => (calls.push(name), objects[name](key, after));
  const reader = openLog(intercept(objects, { list: counted('list'), read: counted('read') }));
  await append(log, add('a'));
  const snapshots = await Promise.all([1, 2, 3].map(() => reader.refresh()));
  t.is(calls.splice(0).filter((name) => name === 'read').length, 1);
  t.is(new Set([...snapshots, await reader.refresh()]).size, 1);
  t.deepEqual(calls, ['list']);
});

test('the loser of a race commits nothing', async (t) => {
  const { objects, log } = await start(t);
  const base = await append(log);
  const slow = openLog(
    interrupt(objects, 'before', 'create', logKey(1), () => append(log, add('a'))),
  );
  t.is(await slow.commit(base, [add('b')], 'WRITE'), undefined);
  t.is(await log.commit(base, [add('c')], 'WRITE'), undefined);
  t.deepEqual(paths(await slow.refresh()), ['a']);
});

test('a commit into a slot that was cleaned away does not count', async (t) => {
  const { objects, log } = await start(t);
  const base = await append(log);
  const slow = interrupt(objects, 'before', 'create', logKey(1), async () => {
    await append(log, add('a'));
    await append(log, add('b'));
    await log.tidy(FORGET);
  });
  t.is(await openLog(slow).commit(base, [add('late')], 'WRITE'), undefined);
  t.deepEqual(paths(await log.refresh()), ['a', 'b']);
  t.deepEqual(await logNames(objects), ['2.checkpoint.parquet', '2.json', '_last_checkpoint']);
});

test('a commit counts though it is undone and cleaned away before its writer looks', async (t) => {
  const { objects, log } = await start(t);
  const base = await append(log);
  const slow = interrupt(objects, 'after', 'create', logKey(1), async () => {
    await append(log, remove('mine'));
    await log.tidy(FORGET);
  });
  const snapshot = await openLog(slow).commit(base, [add('mine')], 'WRITE');
  t.deepEqual([snapshot.version, paths(snapshot)], [1, ['mine']]);
});

test('a writer that can no longer tell whether its commit counted says so', async (t) => {
  const { objects, log } = await start(t);
  const base = await append(log);
  const slow = interrupt(objects, 'after', 'create', logKey(1), async () => {
    for (let n = 0; n < 64; n++) await append(log);
    await log.tidy(FORGET);
  });
  await t.throwsAsync(openLog(slow).commit(base, [add('a')], 'WRITE'), { code: 'UNAVAILABLE' });
});

test('a reader does not believe a file that is put into a cleaned slot as it reads', async (t) => {
  const { objects, log } = await start(t);
  await append(log);
  const reader = openLog(
    interrupt(objects, 'before', 'read', logKey(1), async () => {
      await append(log, add('b'));
      await log.tidy(FORGET);
      await writeCommit(objects, 1, [add('late')]);
    }),
  );
  await reader.refresh();
  await append(log, add('a'));
  t.deepEqual(paths(await reader.refresh()), ['a', 'b']);
});

test('a reader goes on when its checkpoint is cleaned away under it', async (t) => {
  for (const when of ['before', 'after']) {
    const { objects, log } = await start(t);
    await append(log, add('a'));
    await log.tidy(FORGET);
    const slow = interrupt(objects, when, 'borrow', logKey(0, 'checkpoint.parquet'), async () => {
      await append(log, add('b'));
      await log.tidy(FORGET);
    });
    t.deepEqual(paths(await openLog(slow).refresh()), ['a', 'b']);
  }
});

test('a log with a hole, or one that goes backwards, is data loss', async (t) => {
  const { objects, log } = await start(t);
  for (const name of 'abc') await append(log, add(name));
  await objects.remove([logKey(1)]);
  await t.throwsAsync(openLog(objects).refresh(), { code: 'DATA_LOSS', message: /1.json is miss/ });
  await objects.remove([logKey(2)]);
  await t.throwsAsync(log.refresh(), { code: 'DATA_LOSS', message: /2.json is missing/ });
  await writeCommit(objects, 2 ** 50, [add('far')]);
  await t.throwsAsync(openLog(objects).refresh(), { code: 'DATA_LOSS' });
});

test('a commit that is changed, cut short or malformed is data loss', async (t) => {
  const { objects, log } = await start(t);
  await append(log);
  await append(log, add('a'), add('b'));
  const text = String(await objects.read(logKey(1)));
  for (const damaged of [
    '',
    text.replace('"size":1', '"size":3'),
    text.split('\n').slice(0, 2).join('\n'),
    text.slice(0, 30),
    '[]',
    '{"add":{"path":"a"}}',
  ]) {
    await objects.write(logKey(1), Buffer.from(damaged));
    await t.throwsAsync(openLog(objects).refresh(), { code: 'DATA_LOSS', message: /01\.json is/ });
  }
});

test('a checkpoint keeps every value, and one that is changed is data loss', async (t) => {
  const { objects, log } = await start(t);
  const awkward = 'quote \' " \\ \n \0 é 😀';
  const metaData = { ...METADATA, name: 'n', configuration: { z: awkward, 10: '', 2: 'two' } };
  const fields = { partitionValues: { date: null }, stats: awkward, size: 2 ** 53 - 1 };
  await log.commit(await append(log), [{ metaData }, add('marker-a', fields)], 'WRITE');
  await log.tidy(FORGET);
  const snapshot = await openLog(objects).refresh();
  t.deepEqual(snapshot.metadata, metaData);
  t.deepEqual(
    [...snapshot.files.values()],
    [add('marker-a', { ...fields, dataChange: false }).add],
  );

  const key = logKey(1, 'checkpoint.parquet');
  const bytes = await objects.read(key);
  const changed = Buffer.from(
    bytes.toString('latin1').replaceAll('marker-a', 'marker-b'),
    'latin1',
  );
  for (const damaged of [changed, bytes.subarray(0, 100)]) {
    await objects.write(key, damaged);
    await t.throwsAsync(openLog(objects).refresh(), { code: 'DATA_LOSS', message: /checkpoint/ });
  }
});

test("another engine's commits are read, whatever else they hold", async (t) => {
  const { objects, log } = await start(t);
  await writeCommit(objects, 0, [
    { commitInfo: { operation: 'WRITE' } },
    { protocol: { ...PROTOCOL, readerFeatures: null } },
    { metaData: { ...METADATA, name: null, createdTime: undefined } },
    add('d=1/a%20b.parquet', { tags: null, stats: null, baseRowId: null }),
    add('d=1/c.parquet'),
  ]);
  await writeCommit(objects, 1, [{ cdc: {} }, { remove: { path: 'd%3D1/c.parquet' } }]);
  for (const name of ['00000000000000000005.crc', '.00000000000000000006.json.crc', '_tmp/7']) {
    await objects.write(LOG + name, Buffer.from('junk'));
  }
  const snapshot = await log.refresh();
  t.is(snapshot.version, 1);
  t.deepEqual(
    [...snapshot.files.values()].map((file) => log.fileRef(file)),
    [{ key: `${PREFIX}d=1/a b.parquet`, size: 1 }],
  );
});

test('a checkpoint in parts counts once it has them all', async (t) => {
  const { objects, log } = await start(t);
  const writePart = async (part, query) => {
    const path = objects.scratchPath();
    await sql(`COPY (${query}) TO '${path}' (FORMAT parquet)`);
    await objects.publish(path, logKey(1, `checkpoint.000000000${part}.0000000002.parquet`));
  };
  await append(log);
  await append(log, add('a'));
  await writePart(
    2,
    `SELECT {path: 'a', size: 1, modificationTime: 1, dataChange: false,
             stats_parsed: {minValues: {n: 'nan'::DOUBLE}}} AS add, 1 AS sidecar`,
  );
  t.deepEqual(paths(await openLog(objects).refresh()), ['a']);
  await writePart(
    1,
    `SELECT {minReaderVersion: 1, minWriterVersion: 2} AS protocol UNION ALL BY NAME
     SELECT {id: 'id', format: {provider: 'parquet'}, schemaString: '{}',
             partitionColumns: ['d']} AS metaData`,
  );
  await objects.remove([logKey(0)]);
  const snapshot = await openLog(objects).refresh();
  t.deepEqual([snapshot.metadata.partitionColumns, paths(snapshot)], [['d'], ['a']]);
});

test('a table that needs more of a reader or a writer is refused', async (t) => {
  const refusal = (message) => ({ code: 'FAILED_PRECONDITION', message });
  const { objects, log } = await start(t);
  await append(log);
  const upgrade = (version, protocol) =>
    writeCommit(objects, version, [{ protocol: { ...PROTOCOL, ...protocol } }]);
  await upgrade(1, { minWriterVersion: 4 });
  t.is((await log.refresh()).version, 1);
  await t.throwsAsync(append(log), refusal(/writer version 4/));
  await t.throwsAsync(log.tidy(EVERYTHING), refusal(/writer version 4/));
  await upgrade(2, { minWriterVersion: 7, writerFeatures: ['appendOnly', 'rowTracking'] });
  await t.throwsAsync(append(log), refusal(/needs rowTracking/));
  await upgrade(3, { minReaderVersion: 2 });
  await t.throwsAsync(log.refresh(), refusal(/reader version 2/));
  await upgrade(4, { minReaderVersion: 3, readerFeatures: ['deletionVectors'] });
  await t.throwsAsync(log.refresh(), refusal(/deletionVectors/));
  await objects.write(logKey(9, `checkpoint.${METADATA.id}.json`), Buffer.of());
  await writeCommit(objects, 9, [{}]);
  await t.throwsAsync(log.refresh(), refusal(/v2Checkpoint/));
});

test("a table's owner can forbid deletes, and rows that flightrec cannot check", async (t) => {
  const { log } = await start(t);
  const configuration = { 'delta.appendOnly': 'true' };
  await append(log, add('a'), { metaData: { ...METADATA, configuration } });
  await t.throwsAsync(append(log, remove('a')), { message: /append-only/ });
  t.truthy(await append(log, { remove: { ...remove('a').remove, dataChange: false } }));
  const schemaString = METADATA.schemaString.replace('{}', '{"delta.invariants":"{}"}');
  await append(log, { metaData: { ...METADATA, schemaString } });
  await t.throwsAsync(append(log, add('b')), { message: /invariants/ });
});

test('a commit that could not be read back is not written', async (t) => {
  const { objects, log } = await start(t);
  const empty = await log.refresh();
  await t.throwsAsync(log.commit(empty, [add('a')], 'WRITE'), { message: /protocol/ });
  await t.throwsAsync(log.commit(empty, [...CREATE, add('a', { size: NaN })], 'WRITE'), {
    code: 'INTERNAL',
    message: /add.size/,
  });
  t.deepEqual(await objects.list(''), []);
});

test("a path that leads out of the table's data is refused", async (t) => {
  const { log } = await start(t);
  for (const path of [
    '../a',
    '%2e%2e/a',
    'a/..%2F..%2Fb',
    '/a',
    'file:/a',
    's3://b/a',
    '%',
    '_delta_log/a',
  ]) {
    t.throws(() => log.fileRef(add(path).add), { code: 'FAILED_PRECONDITION' });
  }
});

test('verify reads the log afresh, and names each bad file', async (t) => {
  const { objects, log } = await start(t);
  await append(log, ...(await Promise.all(['a', 'b', 'c'].map((name) => stored(objects, name)))));
  t.deepEqual(await log.verify(), { files: 3, problems: [] });
  await objects.write(`${PREFIX}a`, Buffer.from('x'));
  await objects.remove([`${PREFIX}b`]);
  t.regex(
    (await log.verify()).problems.join('\n'),
    /^.*\/a is damaged.*\n.*no file db\/table\/b.*$/,
  );
  await objects.write(logKey(0), Buffer.of());
  t.regex((await log.verify()).problems.join(), /0.json is empty/);
});

test('verify does not miss a file that is replaced meanwhile', async (t) => {
  const { objects, log } = await start(t);
  await append(log, await stored(objects, 'a'));
  const verify = async (file) => {
    await append(log, remove('a'));
    await log.tidy(EVERYTHING);
    await objects.verify(file);
  };
  t.deepEqual((await openLog(intercept(objects, { verify })).verify()).problems, []);
});
