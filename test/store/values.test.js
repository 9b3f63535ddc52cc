import test from 'ava';
import fc from 'fast-check';
import { checkStreamName } from '#dist/store/names.js';
import { formatTime, parseTime } from '#dist/store/time.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '#dist/store/units.js';

const INVALID = { code: 'INVALID_ARGUMENT' };

test('every 64-bit time survives being printed and parsed', (t) => {
  const times = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
  const property = fc.property(times, (time) => parseTime(formatTime(time), 't') === time);
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 2000 }));
});

test('times are read with their zone and every digit', (t) => {
  t.is(parseTime('2026-01-01T02:00:00.000000001+02:00', 't'), 1767225600000000001n);
  t.is(parseTime('1969-12-31 23:59:59.5z', 't'), -500_000_000n);
  t.is(parseTime('9007199254740993', 't'), 9007199254740993n);
  t.is(parseTime(new Date(5), 't'), 5_000_000n);
});

test('a time that would be guessed or rounded is refused by name', (t) => {
  const bad = ['2026-02-30T00:00:00Z', '2026-01-01T00:00:00', '2026-01-01T00:00:00.0000000001Z'];
  for (const time of [
    ...bad,
    '2300-01-01T00:00:00Z',
    2 ** 53,
    1.5,
    '',
    null,
    new Date(NaN),
    2n ** 63n,
  ]) {
    t.throws(() => parseTime(time, 'from'), { ...INVALID, message: /^from / });
  }
});

test('sizes and durations read their units', (t) => {
  t.deepEqual(
    ['4MiB', '1GB', '1.5 kib', '512', 7].map((size) => parseSize(size, 's')),
    [4194304, 1e9, 1536, 512, 7],
  );
  t.deepEqual(
    ['250ms', '1.5s', '7d'].map((text) => parseDuration(text, 'd')),
    [250, 1500, 604_800_000],
  );
  t.deepEqual([formatSize(1536), formatSize(3), formatDuration(90_000)], ['1.5KiB', '3B', '90s']);
  for (const size of ['4M', '-1', 'GiB', 1.5, null]) t.throws(() => parseSize(size, 's'), INVALID);
  for (const text of ['5', '1M', '-1s']) t.throws(() => parseDuration(text, 'd'), INVALID);
});

test('a stream name is printable text of at most 200 bytes', (t) => {
  for (const name of ['site 1/door', '007', '温度', '../x', "'; --", 'é'.repeat(100)]) {
    t.deepEqual(checkStreamName(name), { database: 'default', name });
  }
  for (const name of ['', 'a\nb', 'a\0', '\ud800', 'é'.repeat(101), 7])
    t.throws(() => checkStreamName(name), INVALID);
  for (const database of ['', 'a b', 'x'.repeat(65)])
    t.throws(() => checkStreamName('a', database), INVALID);
});
