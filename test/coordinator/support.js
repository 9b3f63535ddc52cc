import { Coordinator } from '#dist/coordinator/coordinator.js';
import { payload, range } from '../support/payloads.js';
import { SMALL } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

export async function openCoordinator(
  t,
  { seams = {}, ...options } = {},
  directory = tempDirectory(t),
) {
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  const coordinator = await Coordinator.openWith(seams, directory, {
    ...SMALL,
    onWarning,
    ...options,
  });
  t.teardown(() => coordinator.close());
  return { coordinator, directory, warnings };
}

/** Frames whose times and payloads follow from their `seq`. */
export function batch(firstSeq, rows, length) {
  const seqs = range(firstSeq, firstSeq + rows);
  return { time: seqs.map(BigInt), data: seqs.map((seq) => payload(seq, length)) };
}

export async function collect(frames) {
  const all = [];
  for await (const frame of frames) all.push(frame);
  return all;
}
