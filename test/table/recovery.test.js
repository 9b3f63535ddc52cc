import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { Store } from '#dist/store/store.js';
import { listTables } from '#dist/table/catalog.js';
import { DIE, runScript } from '../support/child.js';
import { openInline } from '../support/inline.js';
import { range } from '../support/payloads.js';
import { Random } from '../support/random.js';
import { BLOCK, openSteppedStore, SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import {
  columnsOf,
  field,
  named,
  openCoordinator,
  readings,
  storedRows,
  TABLE_PRELUDE,
  tableNames,
  WIDE,
  withView,
} from './support.js';

const LAB = { database: 'lab' };
const CPU = named('cpu', 'lab');
const OLD_ROWS = readings(0, 200, WIDE);
const NEW_ROW = { time: 200n, text: null, load: 0.5 };
const ROWS = [...OLD_ROWS.map((row) => ({ ...row, load: null })), NEW_ROW];
const LOST = { code: 'DATA_LOSS', message: /table "cpu" of database lab is damaged.*repair/ };
const HELD = { holdsRows: true };
const saved = {};

const read = (directory, file) => fs.readFileSync(join(directory, file));

/** A closed store with `ROWS` in four blocks, and its catalog from before the last column came. */
test.before(async () => {
  const cleanUps = [];
  const directory = tempDirectory({ teardown: (cleanUp) => cleanUps.push(cleanUp) });
  let coordinator = await Coordinator.openWith(HELD, directory, { ...SMALL, size: 16 * BLOCK });
  await coordinator.write('cpu', OLD_ROWS, { ...LAB, key: ['text'] });
  await coordinator.write('again', [{ time: 1n, first: 1 }]);
  await coordinator.tableSet.create(named('empty'), { columns: [field('a', 'bool')] }, 'fail');
  await coordinator.close();
  saved.stale = read(directory, 'catalog.db');
  coordinator = await Coordinator.openWith(HELD, directory);
  await coordinator.write('cpu', [NEW_ROW], LAB);
  await coordinator.tableSet.drop(named('again'));
  await coordinator.write('again', [{ time: 2n, second: 'x' }]);
  await coordinator.close();
  Object.assign(saved, {
    ring: read(directory, 'data.ring'),
    catalog: read(directory, 'catalog.db'),
  });
  saved.blocks = range(1, 16)
    .map((number) => ({ number, bytes: blockOf(saved.ring, number) }))
    .filter(({ bytes }) => bytes.toString('utf8', 96, 96 + bytes[25]) === 'cpu')
    .sort((a, b) => a.bytes.readUInt32LE(16) - b.bytes.readUInt32LE(16))
    .map(({ number }) => number);
  for (const cleanUp of cleanUps) cleanUp();
});

function blockOf(ring, number) {
  return ring.subarray(number * BLOCK, (number + 1) * BLOCK);
}

/** A copy of that store. `change` gets its files, and the table's blocks in order. */
function copyOfStore(t, change = () => {}) {
  const directory = tempDirectory(t);
  const files = { ring: Buffer.from(saved.ring), catalog: Buffer.from(saved.catalog) };
  change(
    files,
    saved.blocks.map((number) => blockOf(files.ring, number)),
  );
  fs.writeFileSync(join(directory, 'data.ring'), files.ring);
  if (files.catalog) fs.writeFileSync(join(directory, 'catalog.db'), files.catalog);
  return directory;
}

const reopen = (t, directory) => openCoordinator(t, { size: undefined }, directory);

/** Spoils both copies of each segment record that has `text`. */
function spoilRecords(block, text) {
  for (let at = -1; (at = block.indexOf(text, at + 1)) >= 0;) block[at] ^= 1;
}

test('a killed process keeps every written row, and its new columns', async (t) => {
  const directory = tempDirectory(t);
  const script = `${TABLE_PRELUDE}
    const coordinator = await Coordinator.openWith({ holdsRows: true }, args[0], args[1]);
    const writer = await coordinator.tableWriter('cpu');
    for (let n = args[2]; ; n += 20) {
      await writer.append(readings(n, n + 20, 300).map((row) => ({ ...row, ['c' + args[2]]: 1 })));
      console.log(n + 20);
    }`;
  for (let round = 0, stored = 0; round < 3; round++) {
    const options = { ...SMALL, size: '32MiB', syncInterval: '1h' };
    const child = runScript(t, script, directory, options, stored);
    let acknowledged = 0;
    while (acknowledged < stored + 400) acknowledged = Number(await child.nextLine());
    await child.kill();
    const rows = storedRows(directory, 'cpu');
    t.true(rows.length >= acknowledged);
    t.is(rows.at(-1)[`c${stored}`], 1);
    assert.deepEqual(
      rows.map(({ time, text }) => ({ time, text })),
      readings(0, rows.length, 300),
    );
    stored = rows.length;
  }
});

for (const [what, spoil, names] of [
  ['whole', () => {}, ['default/again', 'default/empty', 'lab/cpu']],
  ['lost', (files) => delete files.catalog, ['default/again', 'lab/cpu']],
  [
    'stale',
    (files) => (files.catalog = saved.stale),
    ['default/again', 'default/empty', 'lab/cpu'],
  ],
  [
    'garbled in a definition',
    ({ catalog }) => spoilRecords(catalog, '"load"'),
    ['default/again', 'default/empty', 'lab/cpu'],
  ],
]) {
  test(`tables are as they were after a reopening with a catalog that is ${what}`, async (t) => {
    const directory = copyOfStore(t, spoil);
    assert.deepEqual(storedRows(directory, CPU), ROWS);
    const { coordinator, warnings } = await reopen(t, directory);
    t.is(warnings.length, what === 'whole' ? 0 : 1);
    t.deepEqual(await tableNames(coordinator), names);
    t.deepEqual(await columnsOf(coordinator, 'again'), ['time TIMESTAMP_NS', 'second VARCHAR']);
    await coordinator.write('cpu', [NEW_ROW], { ...LAB, key: ['text'] });
    t.like(await coordinator.tables(LAB), [{ rows: 202, blocks: 4 }]);
    await coordinator.close();
    assert.deepEqual(storedRows(directory, CPU), [...ROWS, NEW_ROW]);
    t.deepEqual(Store.verify(directory).damage, []);
  });
}

for (const [blocksErased, keepsCatalog] of [
  [0, true],
  [2, true],
  [2, false],
]) {
  const catalog = keepsCatalog ? '' : ', even without the catalog';
  test(`a drop that a crash stops after ${blocksErased} blocks is finished${catalog}`, async (t) => {
    const directory = copyOfStore(t);
    const [{ id }] = withView(directory, (view) => listTables(view, 'lab'));
    const script = `
      const { openInline } = await import(args[3]);
      const { keeper } = openInline(args[0], {}).background;
      keeper.dropTable(args[1]);
      const job = keeper.eraseDropped();
      for (let turn = 0; turn < args[2]; turn++) job.next();
      ${DIE}`;
    const inline = import.meta.resolve('../support/inline.js');
    await runScript(t, script, directory, id, blocksErased, inline).exited;
    for (const file of keepsCatalog ? [] : ['catalog.db', 'catalog.db-wal', 'catalog.db-shm']) {
      fs.rmSync(join(directory, file));
    }
    t.deepEqual(
      withView(directory, (view) => listTables(view, 'lab')),
      [],
    );
    t.true(read(directory, 'data.ring').includes('199;xxx'));

    const { store, settle } = openSteppedStore(t, { size: undefined }, directory);
    settle();
    t.is(store.stats().usedBlocks, 1);
    store.close();
    t.false(read(directory, 'data.ring').includes(';xxx'));
    const left = withView(directory, (view) =>
      view.query(({ tables, streams }) => [...tables.select(), ...streams.select()]),
    );
    t.false(left.some(({ name }) => name === 'cpu'));
  });
}

test('a flipped bit gives the same rows or DATA_LOSS, and a repair costs one batch', (t) => {
  const random = new Random(5);
  let losses = 0;
  for (let round = 0; round < 16; round++) {
    const directory = copyOfStore(t, (_, blocks) => {
      const at = round % 2 ? BLOCK - 1 - random.below(120) : 4096 + random.below(30_000);
      random.pick(blocks.slice(0, 3))[at] ^= 1 << random.below(8);
    });
    const [damage] = Store.verify(directory).damage;
    t.like(damage, { database: 'lab', table: 'cpu', stream: undefined });
    t.regex(damage.message, /^Block \d+ of table "cpu" of database lab/);
    if (damage.part !== 'frames') {
      assert.deepEqual(storedRows(directory, CPU), ROWS);
      continue;
    }
    t.throws(() => storedRows(directory, CPU), LOST);
    if (++losses > 4) continue;
    t.deepEqual(Store.repair(directory).damage, [damage]);
    const rows = storedRows(directory, CPU);
    t.true(rows.length >= 185 && rows.length < 201);
    assert.deepEqual(
      rows,
      rows.map(({ time }) => ROWS[time]),
    );
  }
  t.true(losses > 8);
});

for (const [what, spoil] of [
  ['a block is zeroed', (_, blocks) => blocks[1].fill(0)],
  [
    'the first block is lost with the catalog',
    (files, blocks) => (blocks[0].fill(0), delete files.catalog),
  ],
  ['the ring is cut short', (files) => (files.ring = files.ring.subarray(0, 3 * BLOCK))],
]) {
  test(`when ${what}, a table gives no answer until it is repaired`, async (t) => {
    const directory = copyOfStore(t, spoil);
    t.throws(() => storedRows(directory, CPU), LOST);
    const { coordinator } = await reopen(t, directory);
    t.like(await coordinator.tables(LAB), [{ name: 'cpu' }]);
    t.throws(() => storedRows(directory, CPU), LOST);
    t.true((await coordinator.verify()).damage.some(({ table }) => table === 'cpu'));
    await coordinator.close();

    t.true(Store.repair(directory).damage.some(({ table }) => table === 'cpu'));
    t.deepEqual(Store.verify(directory).damage, []);
    const rows = storedRows(directory, CPU);
    t.true(rows.length > 0 && rows.length < 201);
    assert.deepEqual(
      rows,
      rows.map(({ time }) => ROWS[time]),
    );
  });
}

test('rows whose definition is lost everywhere are never read by another', async (t) => {
  const directory = copyOfStore(t, (files, blocks) => {
    spoilRecords(blocks[3], '"load"');
    delete files.catalog;
  });
  const { coordinator } = await reopen(t, directory);
  const lost = { code: 'DATA_LOSS', message: /columns whose definition was lost/ };
  t.throws(() => storedRows(directory, CPU), lost);
  await coordinator.write('cpu', [{ time: 1n, other: 5n }], LAB);
  t.throws(() => storedRows(directory, CPU), lost);
});

test('a repair frees the blocks of a table that nothing defines', (t) => {
  const directory = copyOfStore(t, (files, blocks) => {
    for (const block of blocks) spoilRecords(block, '"columns"');
    delete files.catalog;
  });
  t.regex(Store.repair(directory).damage.at(-1).message, /definition of the table "cpu" is lost/);
  t.like(Store.verify(directory), { blocks: 1, damage: [] });
});

test('a backup has the tables and databases, but no part of one that is dropped meanwhile', async (t) => {
  const { store: source, background } = openInline(copyOfStore(t), {});
  t.teardown(() => source.close());
  background.call('createDatabase', 'spare');
  const [whole, raced] = [tempDirectory(t), tempDirectory(t)];
  source.backup(whole);
  assert.deepEqual(storedRows(whole, CPU), ROWS);
  t.like(
    withView(whole, (view) => view.query(({ databases }) => databases.select())),
    [{ name: 'spare' }],
  );

  const [{ id }] = withView(whole, (view) => listTables(view, 'lab'));
  const onProgress = (done) => {
    if (done !== 3) return;
    background.call('dropTable', id);
    background.call('eraseDropped');
  };
  source.backup(raced, { onProgress });
  t.deepEqual(Store.verify(raced).damage, []);
  const { coordinator } = await reopen(t, raced);
  t.deepEqual(await tableNames(coordinator), ['default/again', 'default/empty']);
});
