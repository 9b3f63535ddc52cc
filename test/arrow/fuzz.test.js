/** FLIGHTREC_FUZZ_RUNS raises the count, and FLIGHTREC_FUZZ_SEED replays a failure. */
import assert from 'node:assert/strict';
import * as arrow from 'apache-arrow';
import test from 'ava';
import fc from 'fast-check';
import { batchBytes } from '#dist/arrow/batches.js';
import { isFrameSchema } from '#dist/arrow/ipc/batch-decoder.js';
import { encodeBatch } from '#dist/arrow/ipc/batch-encoder.js';
import { loadCodecs } from '#dist/arrow/ipc/compression.js';
import { encodeSchema } from '#dist/arrow/ipc/schema-encoder.js';
import { splitMessages } from '#dist/arrow/ipc/stream.js';
import { jsonAt } from '#dist/arrow/text.js';
import { CODECS } from '../flight/support/ipc.js';
import { isAccepted, mutate, mutation, place } from './support/damage.js';
import { batchOf, Random, randomTable, tableOf } from './support/model.js';
import { callOf, decodeCall, spell } from './support/wire.js';

await loadCodecs();

const RUNS = {
  seed: Number(process.env.FLIGHTREC_FUZZ_SEED ?? 1),
  numRuns: Number(process.env.FLIGHTREC_FUZZ_RUNS ?? 10_000),
  endOnFailure: true,
  includeErrorInReport: true,
};
const OPTIONS = { limit: 1 << 18, unions: true };
/** A column's bytes are taken a few times over on the way, but never on a length's word. */
const MAX_ALLOCATED_BYTES = 16 * OPTIONS.limit;

const random = new Random(RUNS.seed);
const CALLS = random.list(200, (index) => {
  const table = randomTable(random, { rows: 3, unions: index % 4 === 0 });
  if (index % 4 === 0) {
    const { header, body } = encodeBatch(batchOf(table, random));
    return [
      { data_header: Buffer.from(encodeSchema(table.fields)) },
      { data_header: Buffer.from(header), data_body: body },
    ];
  }
  const column = spell(random, table.fields[0].type, table.values[0]);
  return callOf([column], { codec: [CODECS.lz4, CODECS.zstd][(index % 20) - 1] });
});

function checkCall(messages) {
  const before = process.memoryUsage().arrayBuffers;
  let batches = [];
  const accepted = isAccepted(() => {
    isFrameSchema(messages[0].data_header);
    batches = decodeCall(messages, OPTIONS);
  });
  assert.ok(process.memoryUsage().arrayBuffers - before < MAX_ALLOCATED_BYTES);
  for (const batch of batches) {
    assert.ok(batchBytes(batch) <= OPTIONS.limit);
    tableOf(batch);
    if (batch.length > 0) batch.columns.forEach((column) => JSON.parse(jsonAt(column, 0)));
  }
  return accepted;
}

test('a damaged call gives sound columns or is refused, within its memory', (t) => {
  const outcomes = { true: 0, false: 0 };
  const damages = fc.array(fc.record({ message: place, inBody: fc.boolean(), mutation }), {
    minLength: 1,
    maxLength: 3,
  });
  const property = fc.property(place, damages, (call, each) => {
    const messages = CALLS[call % CALLS.length].map((message) => ({ ...message }));
    for (const { message, inBody, mutation } of each) {
      const target = messages[message % messages.length];
      const part = inBody && target.data_body ? 'data_body' : 'data_header';
      target[part] = mutate(Buffer.from(target[part]), mutation);
    }
    outcomes[checkCall(messages)]++;
  });
  fc.assert(property, RUNS);
  // Both outcomes are common, so the damage neither misses nor stops at the first check.
  t.true(Math.min(outcomes.true, outcomes.false) > RUNS.numRuns / 10, JSON.stringify(outcomes));
});

test('a damaged stream or file is split or refused', (t) => {
  const table = arrow.tableFromJSON([{ a: 'x', b: [1] }]);
  const wholes = ['stream', 'file'].map((format) => Buffer.from(arrow.tableToIPC(table, format)));
  const outcomes = new Set();
  const property = fc.property(fc.nat(1), mutation, (format, damage) => {
    let parts = [];
    isAccepted(() => (parts = [...splitMessages(mutate(wholes[format], damage))]));
    const messages = parts.map(({ header, body }) => ({ data_header: header, data_body: body }));
    outcomes.add(messages.length > 0 && checkCall(messages));
  });
  fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 5 });
  t.is(outcomes.size, 2);
});
