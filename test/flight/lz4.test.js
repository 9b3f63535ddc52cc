import test from 'ava';
import fc from 'fast-check';
import { decompressLz4 } from '#dist/arrow/ipc/lz4.js';
import { compressLz4, lz4Frame, word } from './support/lz4.js';

const DESCRIPTOR = [0x40, 0];
const stored = (text) => Buffer.concat([word(0x80000000 + text.length), Buffer.from(text)]);
const block = (...bytes) => Buffer.concat([word(bytes.length), Buffer.from(bytes)]);

test('undoes compression of any mix of repeats and literals', (t) => {
  const run = fc.tuple(fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }), fc.nat(80));
  const property = fc.property(fc.array(run), (runs) => {
    const bytes = Buffer.concat(runs.flatMap(([unit, count]) => Array(count).fill(unit)));
    return decompressLz4(compressLz4(bytes), bytes.length).equals(bytes);
  });
  t.notThrows(() => fc.assert(property, { seed: 1 }));
});

test('a match may reach into an earlier block, and frames may follow each other', (t) => {
  const frame = lz4Frame(0x40, DESCRIPTOR, stored('abc'), block(0x03, 3, 0, 0x10, 0x21), word(0));
  t.is(String(decompressLz4(Buffer.concat([frame, frame]), 22)), 'abcabcabca!abcabcabca!');
});

test('steps over a content size and checksums', (t) => {
  const descriptor = [0x40, 3, 0, 0, 0, 0, 0, 0, 0, 0];
  const frame = lz4Frame(0x7c, descriptor, stored('abc'), word(1), word(0), word(2));
  t.is(String(decompressLz4(frame, 3)), 'abc');
});

test('refuses a frame that is cut short, or that copies what it has not written', (t) => {
  const whole = compressLz4(Buffer.alloc(400, 'ab'));
  const frames = [
    ...Array.from(whole.keys(), (length) => [whole.subarray(0, length), 400]),
    [lz4Frame(0x40, DESCRIPTOR, block(0x10, 0x61, 2, 0), word(0)), 5],
    [lz4Frame(0x40, DESCRIPTOR, block(0x10, 0x61, 0, 0), word(0)), 5],
    [lz4Frame(0x41, DESCRIPTOR, stored('needs a dictionary'), word(0)), 18],
  ];
  for (const [frame, size] of frames) {
    t.throws(() => decompressLz4(frame, size), { code: 'INVALID_ARGUMENT' });
  }
});
