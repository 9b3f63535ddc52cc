import { FlightrecError } from './error.js';
import type { Frame, FrameBatch } from './types.js';

/**
 * Takes a batch apart. Payloads are views of the batch's data.
 *
 * A read that lost its whole remainder ends with an empty batch. No frame is left to carry that
 * gap, and a silent end would pass for a complete result, so it is thrown.
 */
export function* framesOf(batch: FrameBatch): Generator<Frame, void> {
  const { gap, metadata, offsets } = batch;
  if (batch.length === 0 && gap) {
    throw new FlightrecError(
      'OUT_OF_RANGE',
      `The rest of this read (seq ${gap.fromSeq} to ${gap.toSeq - 1}) was ${gap.reason} before ` +
        'it was reached. Read faster, or place a hold first.',
    );
  }
  for (let row = 0; row < batch.length; row++) {
    const frame: Frame = {
      time: batch.time[row],
      seq: Number(batch.seq[row]),
      flags: batch.flags[row],
      aux: batch.aux[row],
      data: batch.data.subarray(offsets[row], offsets[row + 1]),
    };
    if (row === 0 && metadata) frame.metadata = metadata;
    if (row === 0 && gap) frame.gap = gap;
    yield frame;
  }
}
