/** A reader written from docs/format.md, with none of the product's code, reads what it writes. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as arrow from 'apache-arrow';
import test from 'ava';
import { openCoordinator } from '../coordinator/support.js';
import { DIE, runScript } from '../support/child.js';
import { openStore, SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

function crc(...parts) {
  let state = ~0;
  for (const byte of Buffer.concat(parts)) {
    state ^= byte;
    for (let bit = 0; bit < 8; bit++) state = (state >>> 1) ^ (state & 1 ? 0x82f63b78 : 0);
  }
  return ~state >>> 0;
}

const u32s = (...values) => Buffer.from(Uint32Array.from(values).buffer);
const u64 = (bytes, offset) => Number(bytes.readBigUInt64LE(offset));

function record(bytes, offset, magic) {
  const sector = bytes.subarray(offset, offset + 512);
  const isWhole =
    sector.indexOf(magic) === 0 && sector.readUInt32LE(508) === crc(sector.subarray(0, 508));
  return isWhole ? sector : undefined;
}

function segmentAt(block, generation, anchor) {
  const head = block.subarray(anchor, anchor + 16);
  const json = block.subarray(anchor + 16, anchor + 16 + head.readUInt32LE(4));
  assert.equal(head.readUInt32LE(0), crc(u32s(generation, anchor), head.subarray(4), json));
  assert.deepEqual(block.subarray(anchor - 16 - json.length, anchor), Buffer.concat([json, head]));
  return { segment: u64(head, 8), metadata: JSON.parse(json) };
}

function checkTails(block, checkpoint, slotAt) {
  const tails = block.subarray(slotAt + 512, slotAt + 1536);
  assert.equal(checkpoint.readUInt32LE(300), crc(tails));
  const payloadsEnd = checkpoint.readUInt32LE(320);
  const entriesStart = block.length - 40 * checkpoint.readUInt32LE(328);
  const payloadTail = block.subarray(payloadsEnd - (payloadsEnd % 512), payloadsEnd);
  const entryTail = block.subarray(entriesStart, Math.ceil(entriesStart / 512) * 512);
  assert.deepEqual(tails.subarray(0, payloadTail.length), payloadTail);
  assert.deepEqual(tails.subarray(512, 512 + entryTail.length), entryTail);
}

function* framesOfBlock(block) {
  const label = record(block, 0, 'FRLB');
  if (!label) return;
  const [generation, firstSeq] = [u64(label, 8), u64(label, 16)];
  const stream = `${label.toString('utf8', 32, 32 + label[24])}/${label.toString('utf8', 96, 96 + label[25])}`;
  let newest;
  for (const slotAt of [512, 2048]) {
    const checkpoint = record(block, slotAt, 'FRCP');
    if (checkpoint) checkTails(block, checkpoint, slotAt);
    if (checkpoint && (!newest || u64(checkpoint, 304) > u64(newest, 304))) newest = checkpoint;
  }
  const state = newest?.readUInt32LE(296) ?? 1;
  const count = state === 1 ? Infinity : state === 2 ? newest.readUInt32LE(328) : 0;
  for (let index = 0; index < count; index++) {
    const entry = block.subarray(block.length - 40 * (index + 1), block.length - 40 * index);
    const place = u32s(generation, index);
    if (entry.readUInt32LE(36) !== crc(place, entry.subarray(0, 36))) return assert.equal(state, 1);
    const [offset, length] = [entry.readUInt32LE(16), entry.readUInt32LE(20)];
    if (length >= 2 ** 31) continue;
    const data = block.subarray(offset, offset + length);
    assert.equal(entry.readUInt32LE(32), crc(place, data));
    const [time, aux, flags] = [
      entry.readBigInt64LE(0),
      entry.readBigInt64LE(8),
      entry.readUInt32LE(24),
    ];
    yield {
      stream,
      seq: firstSeq + index,
      time,
      aux,
      flags,
      data,
      ...segmentAt(block, generation, entry.readUInt32LE(28)),
    };
  }
}

function readRing(directory) {
  const ring = readFileSync(join(directory, 'data.ring'));
  const header = record(ring, 0, 'FLTRRING');
  assert.deepEqual(record(ring, 2048, 'FLTRRING'), header);
  const [version, features, blockSize, blockCount] = [8, 12, 16, 20].map((at) =>
    header.readUInt32LE(at),
  );
  assert.deepEqual([version, features], [1, 0]);
  const frames = [];
  for (let number = 1; number < blockCount; number++) {
    frames.push(...framesOfBlock(ring.subarray(number * blockSize, (number + 1) * blockSize)));
  }
  return frames.sort((a, b) => a.stream.localeCompare(b.stream) || a.seq - b.seq);
}

function readStore(store) {
  return store.streams().flatMap(({ database, name }) => {
    const spans = store.segments(name, { database });
    return Array.from(store.read(name, { database }), ({ seq, time, aux, flags, data }) => {
      const { segment, metadata } = spans.find(({ lastSeq }) => seq <= lastSeq);
      return { stream: `${database}/${name}`, seq, time, aux, flags, data, segment, metadata };
    });
  });
}

const WRITE = `
  const store = Store.open(args[0], args[1]);
  for (let run = 0; run < 12; run++) {
    const writer = store.writer(run % 2 ? '温度' : 'door', { database: run % 2 ? 'lab' : 'default', metadata: { run } });
    for (let n = 0; n < 100; n++) writer.append(BigInt(run * 100 + n - 50), payload(n, (n * 331) % 5000), n, BigInt(-n));
    if (run === 9) store.delete('door', { from: 570, to: 790 });
    if (run < 11) writer.close();
  }`;

for (const [when, ending] of [
  ['closed', 'store.close();'],
  ['killed', DIE],
]) {
  test(`the format's description is enough to read a store that was ${when}`, async (t) => {
    const directory = tempDirectory(t);
    await runScript(t, WRITE + ending, directory, { ...SMALL, size: '4MiB', syncInterval: '1h' })
      .exited;
    const frames = readRing(directory);
    t.is(frames.length, 1080);
    assert.deepEqual(frames, readStore(openStore(t, { readOnly: true }, directory).store));
  });
}

const ARROW_TYPES = {
  timestamp: () => new arrow.Int64(),
  float64: () => new arrow.Float64(),
  utf8: () => new arrow.Utf8(),
  list: ({ item }) => new arrow.List(arrowField({ name: 'item', type: item })),
};

function arrowField({ name, type }) {
  return new arrow.Field(name, ARROW_TYPES[type.kind](type), true);
}

function rowsOfFrame({ data, metadata: { columns }, time, aux, flags }) {
  const count = data.readUInt16LE(4);
  const numbers = Array.from({ length: count }, (_, at) => data.readUInt16LE(6 + 2 * at));
  const named = columns.slice(0, numbers.at(-1) + 1);
  assert.equal(data.readUInt32LE(0), crc(...named.map((one) => Buffer.from(JSON.stringify(one)))));
  const schema = new arrow.Schema(numbers.map((number) => arrowField(columns[number])));
  const start = arrow.tableToIPC(new arrow.Table(schema), 'stream');
  const schemaMessage = start.subarray(0, 8 + Buffer.from(start).readUInt32LE(4));
  const message = data.subarray(Math.ceil((6 + 2 * count) / 8) * 8);
  const table = arrow.tableFromIPC(Buffer.concat([schemaMessage, message]));
  const times = table.getChild('time').toArray().toSorted();
  assert.deepEqual([flags, aux, time], [table.numRows, times[0], times.at(-1)]);
  return table.toArray().map((row) => {
    const { tags, ...flat } = row.toJSON();
    return tags ? { ...flat, tags: [...tags] } : flat;
  });
}

test("the format's description and an Arrow library are enough to read a table", async (t) => {
  const { coordinator, directory } = await openCoordinator(t);
  const writes = [
    Array.from({ length: 5000 }, (_, n) => ({ time: BigInt((n * 37) % 1000), host: `h${n}` })),
    [{ tags: ['a', 'b'], load: 0.5, time: -7n }],
  ];
  for (const rows of writes)
    await coordinator.write('cpu', rows, { database: 'lab', key: ['host'] });
  await coordinator.write('gone', writes[1]);
  await coordinator.tableSet.drop({ database: 'default', name: 'gone' });
  await coordinator.close();
  const frames = readRing(directory);
  for (const { stream } of frames) t.regex(stream, /^table:[0-9a-f]{24}\/cpu$/);
  t.like(frames.at(-1).metadata, { database: 'lab', time: 'time', key: ['host'], required: [] });
  assert.deepEqual(frames.flatMap(rowsOfFrame), writes.flat());
});
