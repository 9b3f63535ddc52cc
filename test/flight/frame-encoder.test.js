import * as arrow from 'apache-arrow';
import test from 'ava';
import { READ_ENCODER, WRITE_ENCODER } from '#dist/arrow/ipc/frame-encoder.js';
import { methodOf } from '#dist/flight/protocol.js';
import { splitIntoMessages } from '#dist/flight/split.js';
import { packColumns } from '#dist/store/columns.js';
import { readWithArrow } from './support/ipc.js';

const deserialize = methodOf('DoGet').responseDeserialize;

test('protobuf and apache-arrow read a batch back, with its app_metadata', (t) => {
  const message = deserialize(
    READ_ENCODER.batch(
      3,
      [
        BigInt64Array.of(-1n, 0n, 2n ** 63n - 1n),
        BigUint64Array.of(7n, 8n, 9n),
        Uint32Array.of(1, 0, 2 ** 32 - 1),
        BigInt64Array.of(0n, -5n, 5n),
        Int32Array.of(0, 2, 2, 5),
        Buffer.from('abcde'),
      ],
      Buffer.from('{}'),
    ),
  );
  const table = readWithArrow([{ data_header: READ_ENCODER.schemaHeader() }, message]);
  t.is(String(message.app_metadata), '{}');
  t.deepEqual([...table.getChild('time').data[0].values], [-1n, 0n, 2n ** 63n - 1n]);
  t.deepEqual([...table.getChild('seq')], [7n, 8n, 9n]);
  t.deepEqual([...table.getChild('flags')], [1, 0, 2 ** 32 - 1]);
  t.deepEqual([...table.getChild('aux')], [0n, -5n, 5n]);
  t.deepEqual(
    [...table.getChild('data')].map((data) => String(Buffer.from(data))),
    ['ab', '', 'cde'],
  );
  t.deepEqual(message.data_body.subarray(-8), Buffer.from('abcde\0\0\0'));
});

test('the whole schema message has the documented columns', (t) => {
  const { fields } = arrow.RecordBatchReader.from(READ_ENCODER.schemaMessage()).open().schema;
  t.deepEqual(fields.map(String), [
    'time: Timestamp<NANOSECOND, UTC>',
    'seq: Uint64',
    'flags: Uint32',
    'aux: Int64',
    'data: Binary',
  ]);
  t.false(fields.some((field) => field.nullable));
});

test('a split keeps every frame in order, and every message within the limit', (t) => {
  const limit = 2000;
  const data = Array.from({ length: 300 }, (_, row) => Buffer.alloc((row * 37) % 1465, row));
  const columns = packColumns({ time: data.map((_, row) => BigInt(row)), data });
  const messages = splitIntoMessages(columns, limit);
  const table = readWithArrow([
    { data_header: WRITE_ENCODER.schemaHeader() },
    ...messages.map(deserialize),
  ]);
  t.true(messages.every((message) => message.length <= limit));
  t.true(messages.length < data.length);
  t.deepEqual(
    [...table.getChild('data')].map((bytes) => Buffer.from(bytes)),
    data,
  );
});
