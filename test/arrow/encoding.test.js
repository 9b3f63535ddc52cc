import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import * as arrow from 'apache-arrow';
import test from 'ava';
import { concatBatches, sliceBatch } from '#dist/arrow/batches.js';
import { encodeBatch } from '#dist/arrow/ipc/batch-encoder.js';
import { readBatch } from '#dist/arrow/ipc/batch-reader.js';
import { encodeSchema } from '#dist/arrow/ipc/schema-encoder.js';
import { END_OF_STREAM, frameMessage, splitMessages } from '#dist/arrow/ipc/stream.js';
import { batchesOf } from '#dist/arrow/table-data.js';
import { rowsOf } from '#dist/arrow/values.js';
import { CODECS } from '../flight/support/ipc.js';
import {
  batchOf,
  childTypes,
  columnOf,
  decimal,
  forSeeds,
  list,
  map,
  randomTable,
  struct,
  tableOf,
  type,
  valuesOf,
} from './support/model.js';
import { callOf, decodeCall, ints } from './support/wire.js';

const INVALID = { code: 'INVALID_ARGUMENT' };

function streamOf(batch) {
  const { header, body } = encodeBatch(batch);
  const schema = frameMessage(encodeSchema(batch.fields));
  return Buffer.concat([schema, frameMessage(header), body, END_OF_STREAM]);
}

function decodeBytes(bytes) {
  const messages = Array.from(splitMessages(bytes), ({ header, body }) => ({
    data_header: header,
    data_body: body,
  }));
  return concatBatches(decodeCall(messages, { unions: true }));
}

/** A column of the buffers that apache-arrow found. */
function fromArrow(data, of) {
  const { length, nullBitmap, valueOffsets } = data;
  const source = (of.kind === 'union' ? data.typeIds : data.values) ?? new Uint8Array(0);
  const values = new Uint8Array(source.buffer, source.byteOffset, source.byteLength).slice();
  const offsets = valueOffsets?.subarray(0, length + 1);
  return {
    type: of,
    length,
    validity: nullBitmap?.length > 0 ? nullBitmap : undefined,
    values:
      of.kind === 'utf8' || of.kind === 'binary' ? values.subarray(0, offsets[length]) : values,
    offsets,
    children:
      childTypes(of).length > 0
        ? childTypes(of).map((child, index) => fromArrow(data.children[index], child))
        : undefined,
  };
}

test('an encoded batch reads back, whole or by column, wherever its bytes lie', (t) => {
  forSeeds(t, 300, (random) => {
    const table = randomTable(random, { unions: true });
    const { header, body, length } = encodeBatch(batchOf(table, random));
    assert.ok(header.length % 8 === 0 && body.length % 8 === 0);
    const memory = new (random.pick([ArrayBuffer, SharedArrayBuffer]))(body.length + 8);
    const moved = new Uint8Array(memory, random.pick([0, 3, 4]), body.length);
    moved.set(body);
    assert.deepEqual(tableOf(readBatch(table.fields, header, moved)), table);
    const wanted = random.list(random.below(4), () => random.below(table.fields.length));
    const some = readBatch(table.fields, header, moved, wanted);
    assert.equal(some.length, length);
    assert.deepEqual(
      tableOf(some).values,
      wanted.map((index) => table.values[index]),
    );
  });
});

test('apache-arrow reads what we write, and we read what it writes, as a stream or a file', (t) => {
  forSeeds(t, 250, (random) => {
    const table = randomTable(random, { unions: true, rows: random.pick([1, 9, 30]) });
    const stream = streamOf(batchOf(table, random));
    assert.deepEqual(tableOf(decodeBytes(stream)), table);
    const theirs = arrow.tableFromIPC(new Uint8Array(stream));
    const found = table.fields.map((field, index) =>
      valuesOf(fromArrow(theirs.data[0].children[index], field.type)),
    );
    assert.deepEqual(found, table.values);
    assert.deepEqual(
      tableOf(decodeBytes(arrow.tableToIPC(theirs, random.pick(['stream', 'file'])))),
      table,
    );
  });
});

test('a schema has one Arrow type for each of ours, and keeps its metadata', (t) => {
  const kinds = [
    'bool',
    'int8',
    'uint64',
    'float32',
    'float64',
    'utf8',
    'binary',
    'date',
    'time',
    'timestamp',
    'duration',
  ];
  const types = [
    ...kinds.map(type),
    decimal(9, 2),
    list(type('null')),
    map(type('utf8'), struct({ a: type('int16') })),
  ];
  const fields = types.map((of) => ({
    name: '温',
    type: of,
    metadata: new Map([['kind', of.kind]]),
  }));
  const message = frameMessage(encodeSchema(fields, new Map([['a', 'é']])));
  const { schema } = arrow.RecordBatchReader.from(message).open();
  t.deepEqual(
    schema.fields.map((field) => String(field.type)),
    [
      'Bool',
      'Int8',
      'Uint64',
      'Float32',
      'Float64',
      'Utf8',
      'Binary',
      'Date32<DAY>',
      'Time64<MICROSECOND>',
      'Timestamp<NANOSECOND, UTC>',
      'Duration<NANOSECOND>',
      'Decimal[9e+2]',
      'List<Null>',
      'Map<{key:Utf8, value:Struct<{a:Int16}>}>',
    ],
  );
  t.true(schema.fields.every(({ name, nullable }) => name === '温' && nullable));
  t.deepEqual(schema.metadata, new Map([['a', 'é']]));
  t.deepEqual(schema.fields[0].metadata, new Map([['kind', 'bool']]));
  const [entries] = schema.fields.at(-1).type.children;
  t.deepEqual(
    [entries, ...entries.type.children].map(({ nullable }) => nullable),
    [false, false, true],
  );
});

test('a body holds nothing but its rows, and is read without a copy', (t) => {
  const fields = [
    { name: 'a', type: type('bool') },
    { name: 'b', type: type('int8') },
  ];
  const batch = batchOf({
    fields,
    values: [
      [true, null, true, true],
      [1n, 2n, 3n, 4n],
    ],
  });
  const { header, body } = encodeBatch(sliceBatch(batch, 0, 3));
  t.is(
    Buffer.from(body).toString('hex'),
    ['05', '05', '010203'].map((hex) => hex.padEnd(16, '0')).join(''),
  );
  const { values } = readBatch(fields, header, body).columns[1];
  t.true(values.buffer === body.buffer && values.byteOffset === body.byteOffset + 16);
  t.throws(() => readBatch(fields.slice(1), header, body), INVALID);
});

test('a table takes rows, IPC bytes, and apache-arrow tables and batches alike', async (t) => {
  const rows = [
    { host: 'a', load: 0.5 },
    { host: 'b', load: 2 },
  ];
  const table = arrow.tableFromJSON(rows);
  table.schema.metadata.set('flightrec:key', '["host"]');
  for (const data of [
    rows,
    table,
    table.batches[0],
    arrow.tableToIPC(table),
    arrow.tableToIPC(table, 'file'),
  ]) {
    const { batches, metadata } = await batchesOf(data);
    t.deepEqual(batches.flatMap(rowsOf), rows);
    t.is(metadata.size, data === rows ? 0 : 1);
  }
  t.deepEqual(
    (await batchesOf(table.concat(table).slice(1, 3))).batches.flatMap(rowsOf),
    rows.toReversed(),
  );
  for (const data of [
    'text',
    null,
    {},
    new Uint8Array(0),
    Buffer.from('time,load\n1,2\n'),
    { schema: {}, numRows: 1 },
  ]) {
    await t.throwsAsync(batchesOf(data), INVALID);
  }
});

test('any slice of an apache-arrow table is read, also from another copy of the package', async (t) => {
  const other = createRequire(import.meta.url)('apache-arrow');
  const pending = [];
  forSeeds(t, 200, (random) => {
    const { fields, values } = randomTable(random, { rows: 20 });
    const whole = random
      .pick([arrow, other])
      .tableFromIPC(streamOf(batchOf({ fields, values }, random)));
    const [start, end] = [random.below(20), 20 + random.below(21)];
    const expected = { fields, values: values.map((each) => [...each, ...each].slice(start, end)) };
    pending.push([batchesOf(whole.concat(whole).slice(start, end)), expected]);
  });
  for (const [result, expected] of pending) {
    assert.deepEqual(tableOf(concatBatches((await result).batches)), expected);
  }
  const texts = ['a', null, 'more than twelve bytes'];
  const vectors = [new other.Utf8View(), new other.LargeUtf8(), undefined].map((of) =>
    other.vectorFromArray(texts, of).concat(other.vectorFromArray(texts.toReversed(), of)),
  );
  const { batches } = await batchesOf(new other.Table({ ...vectors }).slice(1, 5));
  t.deepEqual(
    tableOf(concatBatches(batches)).values,
    Array(3).fill([null, texts[2], texts[2], null]),
  );
  const uneven = other.tableFromArrays({ a: Int8Array.of(1, 2), b: Int8Array.of(1) });
  await t.throwsAsync(batchesOf(uneven), { ...INVALID, message: /"b".*one length/ });
});

test('data is taken as it was at the call, whatever the caller does with it next', async (t) => {
  const fields = [{ name: 'a', type: type('float64') }];
  const bytes = streamOf({ fields, length: 1, columns: [columnOf(type('float64'), [1])] });
  const floats = Float64Array.of(1);
  const pending = [bytes, arrow.tableFromArrays({ a: floats })].map((data) => batchesOf(data));
  bytes.fill(0);
  floats.fill(0);
  for (const { batches } of await Promise.all(pending)) t.deepEqual(rowsOf(batches[0]), [{ a: 1 }]);
});

test('a stream may be compressed or have no batch, but may not be cut short or run on', async (t) => {
  const parts = callOf([ints([7, 8])], { codec: CODECS.zstd }).map(({ data_header, data_body }) =>
    Buffer.concat([frameMessage(data_header), data_body ?? Buffer.alloc(0)]),
  );
  const stream = Buffer.concat([...parts, END_OF_STREAM]);
  t.deepEqual(rowsOf((await batchesOf(stream)).batches[0]), [{ f0: 7 }, { f0: 8 }]);
  t.like((await batchesOf(parts[0])).batches, [{ length: 0, fields: [{ name: 'f0' }] }]);
  await t.throwsAsync(batchesOf(stream.subarray(0, -9)), { ...INVALID, message: /cut short/ });
  await t.throwsAsync(batchesOf(Buffer.concat([stream, stream])), {
    ...INVALID,
    message: /follow the end/,
  });
});
