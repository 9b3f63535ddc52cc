import { Random } from './random.js';

const NOISE = new Random(0).fill(Buffer.alloc(128 * 1024));

/** A payload that follows from its number and length alone, so any reader can check it. */
export function payload(number, length) {
  const start = (number * 7919) % (NOISE.length / 2);
  const bytes = Buffer.alloc(length, NOISE.subarray(start, start + NOISE.length / 2));
  if (length >= 4) bytes.writeUInt32LE(number >>> 0);
  return bytes;
}

/** Appends `count` frames whose times and payloads follow from their `seq`. */
export function record(writer, firstSeq, count, length, keyframeEvery = 10) {
  for (let seq = firstSeq; seq < firstSeq + count; seq++) {
    writer.append(BigInt(seq), payload(seq, length), seq % keyframeEvery === 0 ? 1 : 0);
  }
}

/** The `seq` of each frame, having checked that it is one that `record` wrote. */
export function checkedSeqs(frames) {
  return Array.from(frames, ({ seq, time, data }) => {
    if (time === BigInt(seq) && payload(seq, data.length).equals(data)) return seq;
    throw new Error(`The frame with seq ${seq} is not what was written`);
  });
}

export function range(from, to) {
  return Array.from({ length: to - from }, (_, index) => from + index);
}
