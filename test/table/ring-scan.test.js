import assert from 'node:assert/strict';
import test from 'ava';
import { rowsOf } from '#dist/arrow/values.js';
import { findTable } from '#dist/table/catalog.js';
import { RingScan, tableEndSeq } from '#dist/table/ring-scan.js';
import { range } from '../support/payloads.js';
import {
  ALL_TIME,
  batch,
  field,
  named,
  openCoordinator,
  openView,
  readings,
  scanOf,
  WIDE,
} from './support.js';

test('a scan keeps the frames that reach into its range, whole', async (t) => {
  const { coordinator, directory } = await openCoordinator(t);
  const view = openView(t, directory);
  const far = 2n ** 63n - 1n;
  for (const times of [[10n, 19n], [29n, 20n], [100n, -(2n ** 32n), 2n ** 31n], [far]]) {
    await coordinator.write(
      'cpu',
      times.map((time) => ({ time })),
    );
  }
  const kept = (from, to, seqs) =>
    scanOf(view, 'cpu', { from, to }, seqs)
      .rows()
      .map((row) => row.time);
  t.deepEqual(kept(19n, 20n, { from: 0, to: 2 }), [10n, 19n]);
  t.deepEqual(kept(20n, 21n, { from: 0, to: 2 }), [29n, 20n]);
  t.deepEqual(kept(30n, 31n), [100n, -(2n ** 32n), 2n ** 31n]);
  t.deepEqual(kept(15n, 15n), []);
  t.deepEqual(kept(0n, far + 1n, { from: 3, to: 9 }), [far]);
  t.like(scanOf(view, 'cpu', { from: 25n, to: 26n }).scan, {
    ...{ endSeq: 4, storedBatches: 4, batches: 2, rows: 5 },
    ...{ minTime: -(2n ** 32n), maxTime: 2n ** 31n },
  });

  await coordinator.tableSet.create(named('places'), { columns: [field('id', 'int64')] }, 'fail');
  t.like(scanOf(view, 'places').scan, { endSeq: 0, rows: 0, minTime: null });
  await coordinator.write('places', [{ id: 1n }]);
  t.deepEqual(scanOf(view, 'places', { from: 5n, to: 6n }).rows(), [{ id: 1n }]);
});

test('a scan is a snapshot that can be read many times at once, in any columns', async (t) => {
  const { coordinator, directory } = await openCoordinator(t, { size: '4MiB' });
  const view = openView(t, directory);
  const writer = await coordinator.tableWriter('cpu');
  const rows = readings(0, 3000);
  await Promise.all(rows.map((row) => writer.append([row])));
  const { table, scan } = scanOf(view, 'cpu');
  await writer.append([{ time: 0n, text: 'later', more: 1 }]);
  t.is(tableEndSeq(view, table), scan.endSeq + 1);

  const [left, right] = [scan.read([1, 0]), scan.read([0])];
  const turns = range(0, 2).map(() => [left.next().value, right.next().value]);
  t.deepEqual(
    turns.map(([{ length }]) => length),
    [2048, 952],
  );
  assert.deepEqual(
    turns.flatMap(([both]) => rowsOf(both)),
    rows,
  );
  assert.deepEqual(
    turns.flatMap(([, one]) => rowsOf(one)),
    rows.map(({ time }) => ({ time })),
  );
  t.true(left.next().done);
  t.deepEqual(
    [...scan.read([])].map(({ length }) => length),
    [2048, 952],
  );
  const byOldDefinition = [...new RingScan(view, table, ALL_TIME).read([1])].flatMap(rowsOf);
  t.deepEqual(byOldDefinition.at(-1), { text: 'later' });
});

test('a scan by an older key ends before the rows that need the newer', async (t) => {
  const { coordinator, directory } = await openCoordinator(t);
  const view = openView(t, directory);
  const opening = { key: ['host', 'rack'], growsKey: true };
  const sender = await coordinator.tableSet.sender(named('cpu'), opening);
  await sender.append(batch([{ time: 1n, host: 'a' }]));
  const table = findTable(view, named('cpu'));
  await sender.append(batch([{ time: 1n, host: 'a', v: 1 }]));
  await sender.append(batch([{ time: 1n, host: 'a', rack: 'r' }]));
  t.like(new RingScan(view, table, ALL_TIME), { endSeq: 2, rows: 2 });
  t.like(scanOf(view, 'cpu').scan, { endSeq: 3, rows: 3 });
});

test('a scan outlasts a restart of the writer, but not a drop', async (t) => {
  const first = await openCoordinator(t);
  const view = openView(t, first.directory);
  const rows = readings(0, 300, WIDE);
  await first.coordinator.write('cpu', rows);
  const before = scanOf(view, 'cpu');
  await first.coordinator.close();
  const { coordinator } = await openCoordinator(t, {}, first.directory);
  assert.deepEqual(before.rows(), rows);

  const reading = before.scan.read([1]);
  await coordinator.tableSet.drop(named('cpu'));
  await coordinator.write('cpu', rows);
  const dropped = { code: 'NOT_FOUND', message: /"cpu" was dropped/ };
  t.throws(() => [...reading], dropped);
  t.throws(() => [...before.scan.read([])], dropped);
  t.throws(() => new RingScan(view, before.table, ALL_TIME), dropped);
});
