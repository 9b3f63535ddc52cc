import assert from 'node:assert/strict';
import test from 'ava';
import { batchBytes, concatBatches, sliceBatch, splitBatch } from '#dist/arrow/batches.js';
import {
  concatColumns,
  isNull,
  nullColumn,
  nullCount,
  sliceColumn,
  takeColumn,
} from '#dist/arrow/columns.js';
import { encodeBatch } from '#dist/arrow/ipc/batch-encoder.js';
import {
  batchOf,
  columnOf,
  forSeeds,
  randomTable,
  tableOf,
  type,
  valuesOf,
} from './support/model.js';

function encodedBytes(batch) {
  const { header, body } = encodeBatch(batch);
  return header.length + body.length;
}

test('any chain of slices, joins and takes gives the values that lists would', (t) => {
  forSeeds(t, 500, (random) => {
    const table = randomTable(random, { unions: true });
    const pool = [[batchOf(table, random).columns[0], table.values[0]]];
    const steps = [
      ([column, values]) => {
        const start = random.below(values.length + 1);
        const end = start + random.below(values.length - start + 1);
        return [sliceColumn(column, start, end), values.slice(start, end)];
      },
      (first) => {
        const parts = [first, ...random.list(random.below(3), () => random.pick(pool))];
        return [
          concatColumns(parts.map(([column]) => column)),
          parts.flatMap(([, values]) => values),
        ];
      },
      ([column, values]) => {
        const rows = random.list(random.below(20), () => random.below(values.length + 1) - 1);
        return [takeColumn(column, rows), rows.map((row) => values[row] ?? null)];
      },
      ([column]) => [nullColumn(column.type, 11), Array(11).fill(null)],
    ];
    for (let step = 0; step < 6; step++) pool.push(random.pick(steps)(random.pick(pool)));
    // Checking at the end also shows that no step changed what it was given.
    for (const [column, values] of pool) {
      assert.deepEqual(valuesOf(column), values);
      assert.equal(nullCount(column), values.filter((value) => value === null).length);
      assert.ok(values.every((value, row) => isNull(column, row) === (value === null)));
    }
  });
});

test('a split keeps every row, in pieces that fit and that could not hold one row more', (t) => {
  forSeeds(t, 250, (random) => {
    const table = randomTable(random, { unions: true });
    const batch = batchOf(table, random);
    const maxBytes = random.below(1.2 * encodedBytes(batch));
    const headerBytes = encodeBatch(batch).header.length;
    const pieces = splitBatch(batch, maxBytes);
    assert.deepEqual(tableOf(concatBatches(pieces)), table);
    let start = 0;
    for (const piece of pieces) {
      assert.ok(piece.length <= 1 || encodedBytes(piece) <= maxBytes);
      assert.ok(encodeBatch(piece).body.length <= batchBytes(piece));
      const end = start + piece.length;
      assert.ok(end > start || batch.length === 0);
      if (end < batch.length)
        assert.ok(headerBytes + batchBytes(sliceBatch(batch, start, end + 1)) > maxBytes);
      start = end;
    }
  });
});

test('rows that a column lacks, and columns of two types, are errors and not wrong values', (t) => {
  const column = columnOf(type('int8'), [1n, 2n]);
  for (const misuse of [
    () => sliceColumn(column, 1, 3),
    () => sliceColumn(column, 2, 1),
    () => takeColumn(column, [2]),
    () => takeColumn(column, [-2]),
    () => concatColumns([column, columnOf(type('uint8'), [1n])]),
  ]) {
    t.throws(misuse, { code: 'INTERNAL' });
  }
});

test('a column that would outgrow its offsets is refused', (t) => {
  const column = columnOf(type('utf8'), ['x'.repeat(1 << 20)]);
  const tooLarge = { code: 'RESOURCE_EXHAUSTED', message: /2GiB/ };
  t.throws(() => takeColumn(column, new Int32Array(2048)), tooLarge);
  t.throws(() => concatColumns(Array(2048).fill(column)), tooLarge);
});
