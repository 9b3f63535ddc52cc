import * as arrow from 'apache-arrow';
import test from 'ava';
import { loadCodecs } from '#dist/arrow/ipc/compression.js';
import { FrameDecoder } from '#dist/arrow/ipc/frame-decoder.js';
import {
  batch,
  binaries,
  CODECS,
  dictionary,
  fixedBinaries,
  FRAME_TYPES,
  frames,
  int64,
  integers,
  schema,
  times,
  views,
  writeWithArrow,
} from './support/ipc.js';

await loadCodecs();

const LIMIT = 1 << 20;
const INVALID = { code: 'INVALID_ARGUMENT' };
const OVER_LIMIT = { code: 'RESOURCE_EXHAUSTED', message: /limit of 1MiB.*--max-message-size/ };

/** Returns plain columns, of all the batches together. Bodies are misaligned, as gRPC leaves them. */
function decode([first, ...rest]) {
  const decoder = new FrameDecoder(first.data_header, { limit: LIMIT });
  const result = { time: [], data: [], flags: [], aux: [] };
  for (const { data_header, data_body } of rest) {
    const body = Buffer.concat([Buffer.alloc(3), data_body]).subarray(3);
    const decoded = decoder.decode(data_header, body);
    decoded?.time.forEach((time, row) => {
      const { data, offsets, flags, aux } = decoded;
      result.time.push(time);
      result.data.push(String(data.subarray(offsets[row], offsets[row + 1])));
      if (flags) result.flags.push(flags[row]);
      if (aux) result.aux.push(aux[row]);
    });
  }
  return result;
}

/** Decodes one batch, in which only the named column is of interest. */
function decodeColumn(name, type, column, before = []) {
  const filler = Array(column.rows).fill(0);
  const columns = { time: times(filler), data: binaries(filler.map(String)), [name]: column };
  const messages = [schema({ ...FRAME_TYPES, [name]: type }), ...before];
  return decode([...messages, batch(Object.values(columns))])[name];
}

test('reads what apache-arrow writes, with columns in any order and seq ignored', (t) => {
  const table = new arrow.Table({
    data: arrow.vectorFromArray(
      [Buffer.from('a'), Buffer.from(''), Buffer.from('ccc')],
      new arrow.Binary(),
    ),
    seq: arrow.makeVector(BigUint64Array.of(2n ** 64n - 1n, 0n, 0n)),
    aux: arrow.makeVector(BigInt64Array.of(-1n, 0n, 2n ** 62n)),
    flags: arrow.makeVector(Uint32Array.of(1, 0, 2 ** 32 - 1)),
    time: arrow.makeVector(BigInt64Array.of(-(2n ** 63n), 0n, 2n ** 63n - 1n)),
  });
  t.deepEqual(decode(writeWithArrow(table)), {
    time: [-(2n ** 63n), 0n, 2n ** 63n - 1n],
    data: ['a', '', 'ccc'],
    flags: [1, 0, 2 ** 32 - 1],
    aux: [-1n, 0n, 2n ** 62n],
  });
  t.like(decode(writeWithArrow(table.slice(1))), { data: ['', 'ccc'], aux: [0n, 2n ** 62n] });
});

test('payloads are views of the body, not copies', (t) => {
  const { data_header, data_body } = frames([1, 'x'.repeat(100_000)]);
  const decoder = new FrameDecoder(schema().data_header, { limit: LIMIT });
  t.is(decoder.decode(data_header, data_body).data.buffer, data_body.buffer);
});

for (const [Type, scale] of [
  [arrow.TimestampSecond, 10n ** 9n],
  [arrow.TimestampMillisecond, 10n ** 6n],
  [arrow.TimestampMicrosecond, 1000n],
]) {
  test(`${Type.name} is scaled exactly, up to where it would overflow`, (t) => {
    const type = new Type('Asia/Tokyo');
    const most = (2n ** 63n - 1n) / scale;
    t.deepEqual(decodeColumn('time', type, times([-most, 1n, most])), [
      -most * scale,
      scale,
      most * scale,
    ]);
    for (const time of [most + 1n, -most - 1n]) {
      t.throws(() => decodeColumn('time', type, times([0n, time])), {
        ...INVALID,
        message: new RegExp(`time is ${time} in row 1.*1677 to 2262`),
      });
    }
  });
}

for (const [Type, ArrayType] of [
  [arrow.Int8, Int8Array],
  [arrow.Uint8, Uint8Array],
  [arrow.Int16, Int16Array],
  [arrow.Uint16, Uint16Array],
  [arrow.Int32, Int32Array],
  [arrow.Uint32, Uint32Array],
  [arrow.Int64, BigInt64Array],
  [arrow.Uint64, BigUint64Array],
]) {
  test(`${Type.name} serves for flags and aux, and its nulls read as 0`, (t) => {
    const type = new Type();
    const edge = type.isSigned ? -128 : 255;
    t.deepEqual(decodeColumn('flags', type, integers(ArrayType, [127, null, 1])), [127, 0, 1]);
    t.deepEqual(decodeColumn('aux', type, integers(ArrayType, [null, edge])), [0n, BigInt(edge)]);
  });
}

test('an integer outside its column’s range is refused, never wrapped', (t) => {
  for (const [name, type, column] of [
    ['flags', new arrow.Int8(), integers(Int8Array, [-1])],
    ['flags', new arrow.Int64(), times([2 ** 32])],
    ['aux', new arrow.Uint64(), integers(BigUint64Array, [2n ** 63n])],
    ['time', new arrow.Uint64(), integers(BigUint64Array, [2n ** 63n])],
  ]) {
    const message = new RegExp(`^${name} is -?\\d+ in row 0`);
    t.throws(() => decodeColumn(name, type, column), { ...INVALID, message });
  }
});

test('every layout of binary gives the same payloads', (t) => {
  const values = ['', 'twelve bytes', 'thirteen bytes', 'another long value', 'thirteen bytes'];
  for (const [type, column] of [
    [new arrow.Binary(), binaries(values, { skip: 5 })],
    [new arrow.LargeBinary(), binaries(values, { large: true, skip: 5 })],
    [new arrow.BinaryView(), views(values)],
  ]) {
    t.deepEqual(decodeColumn('data', type, column), values);
  }
  t.deepEqual(decodeColumn('data', new arrow.FixedSizeBinary(2), fixedBinaries(['ab', 'cd'])), [
    'ab',
    'cd',
  ]);
  t.deepEqual(decodeColumn('data', new arrow.FixedSizeBinary(0), fixedBinaries(['', ''])), [
    '',
    '',
  ]);
});

test('an empty batch needs no offsets', (t) => {
  const empty = { rows: 0, nulls: 0, buffers: Array(3).fill(Buffer.alloc(0)) };
  t.deepEqual(decode([schema(), batch([times([]), empty]), frames([1, 'a'])]).data, ['a']);
});

test('a null time or payload is refused with its row', (t) => {
  t.throws(() => decode([schema(), frames([1, 'a'], [null, 'b'])]), {
    ...INVALID,
    message: /^time is null in row 1/,
  });
  t.throws(() => decode([schema(), frames([1, null])]), {
    ...INVALID,
    message: /^data is null in row 0/,
  });
});

const DICTIONARY_TYPES = {
  ...FRAME_TYPES,
  data: new arrow.Dictionary(new arrow.Binary(), new arrow.Int8(), 7),
};
const indexed = (indices) => batch([times(indices.map(() => 0)), integers(Int8Array, indices)]);

test('a dictionary grows by deltas, and starts again when it is replaced', (t) => {
  const { data } = decode([
    schema(DICTIONARY_TYPES),
    dictionary(7, binaries(['a', null, 'bb'], { skip: 2 })),
    indexed([2, 0]),
    dictionary(7, binaries(['ccc']), { delta: true }),
    indexed([3, 0]),
    dictionary(7, binaries(['z'])),
    indexed([0]),
  ]);
  t.deepEqual(data, ['bb', 'a', 'ccc', 'a', 'z']);
});

test('integer columns may be dictionaries too', (t) => {
  const type = new arrow.Dictionary(new arrow.Int16(), new arrow.Uint64(), 1);
  const values = dictionary(1, integers(Int16Array, [-5, null, 9]));
  const indices = integers(BigUint64Array, [2, null, 1, 0]);
  t.deepEqual(decodeColumn('aux', type, indices, [values]), [9n, 0n, 0n, -5n]);
});

test('an index must lead to a value of the current dictionary', (t) => {
  const start = [schema(DICTIONARY_TYPES), dictionary(7, binaries(['a', null]))];
  for (const [messages, message] of [
    [[...start, indexed([2])], /index 2 is outside/],
    [[...start, indexed([-1])], /index -1 is outside/],
    [[...start, indexed([1])], /data is null in row 0/],
    [[...start, dictionary(7, binaries(['b'])), indexed([1])], /index 1 is outside/],
    [[start[0], indexed([0])], /dictionary of 0 values/],
    [[start[0], dictionary(8, binaries(['b']))], /no column uses this dictionary/],
  ]) {
    t.throws(() => decode(messages), { ...INVALID, message });
  }
});

test('repeated values and deltas cannot grow past the limit', (t) => {
  const large = 'x'.repeat(LIMIT / 4);
  const start = [schema(DICTIONARY_TYPES), dictionary(7, binaries([large]))];
  const delta = dictionary(7, binaries([large]), { delta: true });
  t.throws(() => decode([...start, indexed([0, 0, 0, 0, 0])]), OVER_LIMIT);
  t.throws(() => decode([...start, delta, delta, delta]), OVER_LIMIT);
  t.throws(
    () => decodeColumn('data', new arrow.BinaryView(), views(Array(5).fill(large))),
    OVER_LIMIT,
  );
});

for (const [name, codec] of Object.entries(CODECS)) {
  const compressed = (text, pack) => [
    schema(),
    batch([times([1]), binaries([text])], { codec, pack }),
  ];

  test(`a body in ${name} is decompressed, or taken as it is where it says so`, (t) => {
    const text = `${'frame '.repeat(5000)}${'z'.repeat(70_000)} and an end`;
    t.deepEqual(decode(compressed(text)).data, [text]);
    t.deepEqual(decode(compressed(text, (bytes) => Buffer.concat([int64(-1), bytes]))).data, [
      text,
    ]);
  });

  test(`a body in ${name} cannot expand past the limit, or to another size than it states`, (t) => {
    t.throws(() => decode(compressed('x'.repeat(LIMIT))), OVER_LIMIT);
    for (const error of [-1, 1, 300_000]) {
      const pack = (bytes) => Buffer.concat([int64(bytes.length + error), codec.compress(bytes)]);
      t.throws(() => decode(compressed('payload', pack)), { ...INVALID, message: /stated size/ });
    }
    t.deepEqual(decode(compressed('a bad body spoils no later one')).time, [1n]);
  });
}

test('a schema that is not of frames is refused, with the column named', (t) => {
  const { time, data } = FRAME_TYPES;
  const list = new arrow.List(new arrow.Field('item', new arrow.Uint8()));
  for (const [types, message] of [
    [{ data }, /no column "time"/],
    [{ time, payload: data }, /no column "data"/],
    [{ time, data, speed: new arrow.Float64() }, /unknown column "speed"/],
    [{ time: new arrow.Float64(), data }, /"time" is FloatingPoint\. It must be a timestamp/],
    [{ time, data: new arrow.Utf8() }, /"data" is Utf8\. It must be binary/],
    [{ time, data: list }, /"data" is List/],
    [{ time, data, flags: new arrow.Bool() }, /"flags" is Bool\. It must be an integer/],
    [{ time, data, aux: time }, /"aux" is timestamp/],
    [[...Object.entries(FRAME_TYPES), ['time', time]], /"time" twice/],
  ]) {
    t.throws(() => decode([schema(types)]), { ...INVALID, message });
  }
});

test('a schema’s size is bounded, and its metadata must be text', (t) => {
  const wide = Array.from({ length: 1001 }, (_, index) => [`c${index}`, new arrow.Int8()]);
  t.throws(() => decode([schema(wide)]), { code: 'RESOURCE_EXHAUSTED', message: /1000 columns/ });
  t.throws(() => decode([schema(FRAME_TYPES, { notes: 'x'.repeat(1 << 20) })]), {
    code: 'RESOURCE_EXHAUSTED',
    message: /1MiB of names and metadata/,
  });
  const binary = schema(FRAME_TYPES, { sps: 'MARK' });
  binary.data_header[binary.data_header.indexOf('MARK')] = 0xff;
  t.throws(() => decode([binary]), { ...INVALID, message: /"sps" is not UTF-8.*base64/ });
});

test('a batch that disagrees with its schema or its body is refused', (t) => {
  const [time, data] = [times([1, 2]), binaries(['a', 'b'])];
  const withOffsets = (...offsets) => ({
    ...data,
    buffers: data.buffers.with(1, Int32Array.from(offsets)),
  });
  const good = batch([time, data]);
  for (const [bad, message] of [
    [batch([time]), /fewer columns/],
    [batch([time, data, time]), /more columns/],
    [batch([time, data], { rows: 3 }), /too short for 3 rows/],
    [batch([time, withOffsets(0, 2, 1)]), /offsets/],
    [batch([time, withOffsets(0, 1, 3)]), /offsets/],
    [batch([time, withOffsets(-1, 0, 1)]), /offsets/],
    [{ ...good, data_body: good.data_body.subarray(0, 20) }, /outside the 20 bytes/],
    [{ ...good, data_header: good.data_header.subarray(0, 40) }, /points outside/],
    [{ ...good, ...schema() }, /one schema/],
  ]) {
    t.throws(() => decode([schema(), bad]), { ...INVALID, message });
  }
  t.throws(() => decode([good]), { ...INVALID, message: /first message must be a schema/ });
});
