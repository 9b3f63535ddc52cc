/** The arithmetic that every contender's figures go through. */
import assert from 'node:assert/strict';

export const MiB = 1024 * 1024;
export const WRAPS = 4;

export function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.min(Math.floor(sorted.length * share), sorted.length - 1)];
}

export function median(values) {
  const sorted = Float64Array.from(values).sort();
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export async function seconds(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function throughput(frames, frameBytes, elapsedSeconds) {
  return {
    'MB/s': (frames * frameBytes) / elapsedSeconds / 1e6,
    'k frames/s': frames / elapsedSeconds / 1e3,
  };
}

/** No store spends less than 40 bytes on a frame beside its payload, so this many fill any ring. */
export function framesPerLap({ ringBytes, frameBytes }) {
  return Math.ceil(ringBytes / (frameBytes + 40));
}

/**
 * Times `WRAPS` laps, after one that is not timed: the first write to a file's blocks is several
 * times slower than the rest on many disks. `lap(first, count)` need not flush, but `flush` must.
 */
export async function sustained(parameters, lap, flush) {
  const count = framesPerLap(parameters);
  await lap(0, count);
  await flush();
  const elapsed = await seconds(async () => {
    for (let wrap = 1; wrap <= WRAPS; wrap++) await lap(wrap * count, count);
    await flush();
  });
  return {
    total: (WRAPS + 1) * count,
    figures: throughput(WRAPS * count, parameters.frameBytes, elapsed),
  };
}

/** Frames are stored at the times 0, 10, 20 …, and the targets of seeks fall between them. */
export const TIME_STEP = 10;

/** `seek(time)` returns the time that it found, and `scan()` the payload bytes that it read. */
export function readFigures({ frames, frameBytes, seeks, runs }, seek, scan) {
  const figures = { 'seek, µs': [], ...(scan && { 'scan, ns a frame': [] }) };
  let state = 1;
  // The first run warms the caches and the compiler, and is dropped.
  for (let run = 0; run <= runs; run++) {
    const start = performance.now();
    for (let done = 0; done < seeks; done++) {
      state = (state * 48271) % 2147483647;
      const time = (1 + (state % (frames - 1))) * TIME_STEP;
      if (seek(time - 3) !== time) assert.fail(`A seek missed ${time}`);
    }
    const middle = performance.now();
    if (scan) assert.equal(scan(), frames * frameBytes);
    if (run === 0) continue;
    figures['seek, µs'].push(((middle - start) * 1e3) / seeks);
    figures['scan, ns a frame']?.push(((performance.now() - middle) * 1e6) / frames);
  }
  return figures;
}
