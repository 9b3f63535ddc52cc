import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { Coordinator, Store } from '#dist/index.js';
import {
  framesPerLap,
  MiB,
  quantile,
  readFigures,
  sustained,
  TIME_STEP,
  WRAPS,
} from '../figures.js';

const BATCH_BYTES = MiB / 4;

/** Reads back all that the ring still holds. It must be whole, and end with the last frame. */
function countBack(directory, total, { frameBytes, ringBytes }) {
  const store = Store.open(directory, { readOnly: true });
  let [written, bytes] = [0, 0];
  for (const { name, firstSeq, nextSeq } of store.streams()) {
    let own = 0;
    for (const batch of store.readBatches(name)) own += batch.data.length;
    assert.equal(own, (nextSeq - firstSeq) * frameBytes);
    written += nextSeq;
    bytes += own;
  }
  store.close();
  assert.equal(written, total);
  assert.ok(bytes > ringBytes / 8);
}

async function withWriter(parameters, work) {
  const store = Store.open(parameters.directory, { size: parameters.ringBytes });
  const { total, figures } = await work(store.writer('bench'));
  store.close();
  countBack(parameters.directory, total, parameters);
  return figures;
}

function appendLaps(parameters, writer) {
  const data = randomBytes(parameters.frameBytes);
  const lap = (first, count) => {
    for (let done = 0, time = BigInt(first); done < count; done++, time += 1n)
      writer.append(time, data);
  };
  return sustained(parameters, lap, () => writer.flush());
}

export function append(parameters) {
  return withWriter(parameters, (writer) => appendLaps(parameters, writer));
}

/** Yields the batches for a run of frames. All share their payloads, but each has its own times. */
function batcher(frameBytes) {
  const rows = Math.ceil(BATCH_BYTES / frameBytes);
  const data = randomBytes(rows * frameBytes);
  const offsets = Int32Array.from({ length: rows + 1 }, (_, row) => row * frameBytes);
  return function* (first, count) {
    for (let done = 0; done < count; done += rows) {
      const length = Math.min(rows, count - done);
      const halves = new Uint32Array(2 * length);
      for (let row = 0; row < length; row++) halves[2 * row] = first + done + row;
      yield {
        time: new BigInt64Array(halves.buffer),
        data,
        offsets: offsets.subarray(0, length + 1),
      };
    }
  };
}

export function appendBatch(parameters) {
  const batches = batcher(parameters.frameBytes);
  return withWriter(parameters, (writer) => {
    const lap = (first, count) => {
      for (const batch of batches(first, count)) writer.appendBatch(batch);
    };
    return sustained(parameters, lap, () => writer.flush());
  });
}

export async function coordinator(parameters) {
  const STREAMS = 8;
  const batches = batcher(parameters.frameBytes);
  const store = await Coordinator.open(parameters.directory, { size: parameters.ringBytes });
  const writers = await Promise.all(
    Array.from({ length: STREAMS }, (_, index) => store.writer(`bench ${index}`)),
  );
  async function send(writer, first, count) {
    for (const batch of batches(first, count)) {
      // A failure is final, so the flush at the end reports it.
      writer.appendBatch(batch).catch(() => {});
      await writer.ready();
    }
  }
  const lap = (first, count) =>
    Promise.all(
      writers.map((writer, index) => send(writer, first, Math.floor((count + index) / STREAMS))),
    );
  const flush = () => Promise.all(writers.map((writer) => writer.flush()));
  const { total, figures } = await sustained(parameters, lap, flush);
  await store.close();
  countBack(parameters.directory, total, parameters);
  return figures;
}

/** Finds the top rate, and then times each call while it keeps to half of that, or to a given one. */
export function latency(parameters) {
  const data = randomBytes(parameters.frameBytes);
  return withWriter(parameters, async (writer) => {
    const { total, figures } = await appendLaps(parameters, writer);
    const gapMs = 1 / (parameters.framesPerMs ?? figures['k frames/s'] / 2);
    const micros = new Float64Array((framesPerLap(parameters) * WRAPS) / 2).fill(1);
    for (let index = 0, start = performance.now(); index < micros.length; index++) {
      let before;
      while ((before = performance.now()) < start + index * gapMs);
      writer.append(BigInt(total + index), data);
      micros[index] = (performance.now() - before) * 1e3;
    }
    const [middle, tail, maximum] = [0.5, 0.999, 1].map((share) => quantile(micros, share));
    return {
      total: total + micros.length,
      figures: {
        'k frames/s': 1 / gapMs,
        'median, µs': middle,
        'p99.9, µs': tail,
        'maximum, µs': maximum,
      },
    };
  });
}

export function read(parameters) {
  const { directory, frames, frameBytes } = parameters;
  const store = Store.open(directory, {
    size: frames * (frameBytes + 41) + 256 * MiB,
    recycle: false,
  });
  const [writer, data] = [store.writer('bench'), randomBytes(frameBytes)];
  for (let seq = 0; seq < frames; seq++) writer.append(BigInt(seq * TIME_STEP), data);
  writer.close();
  const cursor = store.cursor('bench');
  const seek = (time) =>
    cursor.seek(BigInt(time)) && cursor.borrow()[0] === data[0] && Number(cursor.time);
  const scan = () => {
    let bytes = 0;
    for (let isOn = cursor.first(); isOn; isOn = cursor.next()) {
      const payload = cursor.borrow();
      if (payload[0] === data[0] && cursor.time >= 0n) bytes += payload.length;
    }
    return bytes;
  };
  const figures = readFigures(parameters, seek, scan);
  store.close();
  return figures;
}
