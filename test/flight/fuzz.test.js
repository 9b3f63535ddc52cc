/**
 * Feeds damaged messages to everything that decodes a request. FLIGHTREC_FUZZ_RUNS raises the count,
 * and FLIGHTREC_FUZZ_SEED replays a failure, which prints its seed.
 */
import assert from 'node:assert/strict';
import * as arrow from 'apache-arrow';
import test from 'ava';
import fc from 'fast-check';
import { parseTicket } from '#dist/flight/do-get.js';
import { loadCodecs } from '#dist/arrow/ipc/compression.js';
import { FrameDecoder } from '#dist/arrow/ipc/frame-decoder.js';
import { methodOf } from '#dist/flight/protocol.js';
import { fromSchemaMetadata } from '#dist/flight/segment-metadata.js';
import { packColumns } from '#dist/store/columns.js';
import { isAccepted, mutate, mutation, place } from '../arrow/support/damage.js';
import { outcomeOf, startServer } from './support/harness.js';
import {
  batch,
  binaries,
  CODECS,
  dictionary,
  fixedBinaries,
  FRAME_TYPES,
  frames,
  integers,
  schema,
  times,
  views,
} from './support/ipc.js';

await loadCodecs();

const RUNS = {
  seed: Number(process.env.FLIGHTREC_FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FLIGHTREC_FUZZ_RUNS ?? 20_000),
};
const LIMIT = 2 ** 30;
/** The calls are of a few hundred bytes, so a length that was believed stands far above this. */
const MAX_ALLOCATED_BYTES = 4 << 20;

const TEXTS = ['', 'short', 'long enough to need a buffer '.repeat(4)];
const TIMES = times([1, -2, 3]);
const nested = new arrow.Struct([
  new arrow.Field('a', new arrow.List(new arrow.Field('b', new arrow.Utf8()))),
]);
const withData = (data) => schema({ ...FRAME_TYPES, data });
const indices = batch([TIMES, integers(Int16Array, [0, 2, 1])]);

/** Whole calls, which between them use every layout. */
const CALLS = [
  [
    schema(FRAME_TYPES, { codec: 'h264', 'flightrec:metadata': '{"a":[1]}' }),
    frames([1, 'a'], [2, 'bc']),
  ],
  [schema({ ...FRAME_TYPES, nested })],
  [withData(new arrow.LargeBinary()), batch([TIMES, binaries(TEXTS, { large: true })])],
  [withData(new arrow.BinaryView()), batch([TIMES, views(TEXTS)])],
  [withData(new arrow.FixedSizeBinary(1)), batch([TIMES, fixedBinaries(['a', 'b', 'c'])])],
  [
    schema({
      data: new arrow.FixedSizeBinary(0),
      time: new arrow.TimestampSecond(),
      flags: new arrow.Int8(),
    }),
    batch([fixedBinaries(['', '', '']), TIMES, integers(Int8Array, [1, null, 0])]),
  ],
  [
    withData(new arrow.Dictionary(new arrow.Binary(), new arrow.Int16(), 1)),
    dictionary(1, binaries(TEXTS)),
    indices,
    dictionary(1, binaries(['more', null]), { delta: true }),
    indices,
  ],
  [
    withData(new arrow.Dictionary(new arrow.FixedSizeBinary(1), new arrow.Int16(), 1)),
    dictionary(1, fixedBinaries(['a', 'b', 'c'])),
    indices,
  ],
  ...Object.values(CODECS).map((codec) => [schema(), batch([TIMES, binaries(TEXTS)], { codec })]),
];

function decodeCall([first, ...rest]) {
  const decoder = new FrameDecoder(first.data_header, { limit: LIMIT });
  fromSchemaMetadata(decoder.metadata);
  for (const { data_header, data_body } of rest) {
    const decoded = decoder.decode(data_header, data_body);
    // What the decoder lets through must be sound, whatever the store checks again.
    if (decoded) assert.doesNotThrow(() => packColumns(decoded));
  }
}

test.serial(
  'a damaged call is decoded or refused, and never allocates from a length it was told',
  (t) => {
    const outcomes = { true: 0, false: 0 };
    const damage = fc.record({ message: place, inBody: fc.boolean(), mutation });
    const calls = fc.noBias(fc.nat(CALLS.length - 1));
    const property = fc.property(
      calls,
      fc.array(damage, { minLength: 1, maxLength: 3 }),
      (call, damages) => {
        const messages = CALLS[call].map((message) => ({ ...message }));
        for (const { message, inBody, mutation } of damages) {
          const target = messages[message % messages.length];
          const part = inBody && target.data_body ? 'data_body' : 'data_header';
          target[part] = mutate(target[part], mutation);
        }
        const before = process.memoryUsage().arrayBuffers;
        outcomes[isAccepted(() => decodeCall(messages))]++;
        assert.ok(process.memoryUsage().arrayBuffers - before < MAX_ALLOCATED_BYTES);
      },
    );
    fc.assert(property, RUNS);
    // Both outcomes are common, so the damage neither misses nor stops at the first check.
    t.true(Math.min(outcomes.true, outcomes.false) > RUNS.numRuns / 20, JSON.stringify(outcomes));
  },
);

test('a server answers every call whose protobuf is damaged, and frees its writer', async (t) => {
  const { raw, coordinator } = await startServer(t);
  const serialize = methodOf('DoPut').requestSerialize;
  const flight_descriptor = { type: 'PATH', path: ['door'] };
  const codes = new Set();
  const property = fc.asyncProperty(
    fc.constantFrom(...CALLS),
    place,
    mutation,
    async ([first, ...rest], damaged, mutation) => {
      const messages = [{ ...first, flight_descriptor }, ...rest].map((message) =>
        serialize(message),
      );
      const call = raw.start('DoPut');
      messages.forEach((bytes, index) =>
        call.write(index === damaged % messages.length ? mutate(bytes, mutation) : bytes),
      );
      const { code, message } = await outcomeOf(call.end());
      assert.match(code, /^(OK|INVALID_ARGUMENT|RESOURCE_EXHAUSTED)$/, message);
      codes.add(code);
    },
  );
  await fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 100 });
  t.true(codes.has('OK') && codes.has('INVALID_ARGUMENT'));
  t.like(await coordinator.stats(), { writers: 0, health: { ok: true } });
});

test('a damaged ticket is parsed or refused', (t) => {
  const ticket = Buffer.from(
    '{"stream":"温度","from":"2026-01-01T00:00:00Z","to":1767225660000000001,"after_seq":4e1,"follow":true}',
  );
  const tickets = fc.oneof(
    fc.array(mutation, { maxLength: 3 }).map((mutations) => mutations.reduce(mutate, ticket)),
    fc.json().map((text) => Buffer.from(text)),
  );
  const outcomes = new Set();
  const property = fc.property(
    tickets,
    (bytes) => void outcomes.add(isAccepted(() => parseTicket(bytes))),
  );
  fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 4 });
  t.is(outcomes.size, 2);
  t.false(isAccepted(() => parseTicket(Buffer.from('['.repeat(500_000)))));
});
