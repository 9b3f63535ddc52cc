import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { realDisk } from '#dist/store/disk.js';
import { Store } from '#dist/store/store.js';
import { findTable } from '#dist/table/catalog.js';
import { releasedSeq, RowsMoved, tableEndSeq } from '#dist/table/ring-scan.js';
import { StoredTable } from '#dist/table/stored-table.js';
import { openInline } from '../support/inline.js';
import { openSteppedStore } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import {
  ALL_TIME,
  named,
  openCoordinator,
  openView,
  readings,
  scanOf,
  WIDE,
  withView,
} from './support.js';

const ROWS = readings(0, 200, WIDE);

/** A closed store with `ROWS` in four blocks. */
async function filledStore(t) {
  const { coordinator, directory } = await openCoordinator(t);
  await coordinator.write('cpu', ROWS);
  await coordinator.close();
  return withView(directory, (view) => {
    const table = findTable(view, named('cpu'));
    const starts = new StoredTable(view, table).blocks().refs.map(({ firstSeq }) => firstSeq);
    return { directory, table, starts, endSeq: tableEndSeq(view, table) };
  });
}

const from = (seq) => ({ from: seq, to: Infinity });
const ringHas = (directory, text) => fs.readFileSync(join(directory, 'data.ring')).includes(text);

test('a release erases whole blocks, and a scan that needed them says so', async (t) => {
  const { directory, table, starts, endSeq } = await filledStore(t);
  const { store, background } = openInline(directory, {});
  t.teardown(() => store.close());
  const view = openView(t, directory);
  const seq = starts[2] + 1;
  const [unread, begun, later] = [0, 0, seq].map((at) => scanOf(view, 'cpu', ALL_TIME, from(at)));
  const rest = later.rows();
  const batches = begun.scan.read([0]);
  background.call('releaseTable', table.id, 1);
  assert.deepEqual(unread.rows(), ROWS, 'a scan goes on for as long as its blocks are there');

  background.call('releaseTable', table.id, seq);
  t.is(releasedSeq(view, table), seq);
  t.is(store.stats().usedBlocks, 2);
  t.false(ringHas(directory, ROWS[0].text));
  t.throws(() => unread.rows(), { instanceOf: RowsMoved });
  t.throws(() => [...batches], { instanceOf: RowsMoved });
  t.throws(() => scanOf(view, 'cpu', ALL_TIME, from(seq - 1)), { instanceOf: RowsMoved });
  assert.deepEqual(later.rows(), rest);

  background.call('releaseTable', table.id, 1);
  background.call('releaseTable', table.id, endSeq);
  t.deepEqual([releasedSeq(view, table), tableEndSeq(view, table)], [endSeq, endSeq]);
  t.deepEqual(scanOf(view, 'cpu', ALL_TIME, from(endSeq)).rows(), []);
  store.close();
  t.like(Store.repair(directory), { blocks: 0, damage: [] });
  t.is(
    withView(directory, (repaired) => releasedSeq(repaired, table)),
    endSeq,
  );
});

test('a release that stops at any write is finished or undone, with or without the catalog', async (t) => {
  const { directory, table, starts } = await filledStore(t);
  const seq = starts[2];
  const kept = withView(directory, (view) => scanOf(view, 'cpu', ALL_TIME, from(seq)).rows());
  const images = [];
  let isWatching = false;
  const takeImage = () => {
    if (!isWatching) return;
    images.push(tempDirectory(t));
    for (const name of ['data.ring', 'catalog.db', 'catalog.db-wal']) {
      fs.copyFileSync(join(directory, name), join(images.at(-1), name));
    }
  };
  const watched = (name) => [name, (...args) => (takeImage(), realDisk[name](...args))];
  const disk = { ...realDisk, ...Object.fromEntries(['commit', 'flush'].map(watched)) };
  const { store, background } = openInline(directory, {}, disk);
  isWatching = true;
  background.call('releaseTable', table.id, seq);
  isWatching = false;
  store.close();
  t.true(images.length >= 7);

  const lost = tempDirectory(t);
  fs.copyFileSync(join(images.at(-1), 'data.ring'), join(lost, 'data.ring'));
  for (const image of [...images, lost]) {
    const reopened = openSteppedStore(t, {}, image);
    reopened.settle();
    reopened.store.close();
    const isReleased = image !== images[0];
    withView(image, (view) => {
      t.is(releasedSeq(view, table), isReleased ? seq : 0);
      assert.deepEqual(scanOf(view, 'cpu', ALL_TIME, from(seq)).rows(), kept);
    });
    t.is(ringHas(image, ROWS[0].text), !isReleased);
    t.like(Store.verify(image), { blocks: isReleased ? 2 : 4, damage: [] });
  }
});

test("a backup's jump in seq is no damage, even once the catalog is lost", async (t) => {
  const { directory, table, endSeq } = await filledStore(t);
  const copy = tempDirectory(t);
  const source = Store.open(directory, { readOnly: true });
  source.backup(copy);
  source.close();
  const { coordinator } = await openCoordinator(t, {}, copy);
  await coordinator.write('cpu', readings(200, 201));
  await coordinator.close();
  fs.rmSync(join(copy, 'catalog.db'));
  withView(copy, (view) => {
    t.is(tableEndSeq(view, table), endSeq + 2 ** 40 + 1);
    t.is(scanOf(view, 'cpu').rows().length, 201);
  });
});
