import { FlightrecError } from '../error.js';
import { describeStream, type StreamName } from '../names.js';
import type { Gap, GapReason } from '../types.js';

/** Widens a gap over more lost frames. It keeps the reason that was met first. */
export function joinGaps(gap: Gap | undefined, more: Gap): Gap {
  if (!gap) return more;
  gap.fromSeq = Math.min(gap.fromSeq, more.fromSeq);
  gap.toSeq = Math.max(gap.toSeq, more.toSeq);
  return gap;
}

export function gapAt(seq: number, reason: GapReason): Gap {
  return { fromSeq: seq, toSeq: seq + 1, reason };
}

export function describeSeqs({ fromSeq, toSeq }: Omit<Gap, 'reason'>): string {
  return toSeq - fromSeq === 1 ? `seq ${fromSeq}` : `seq ${fromSeq} to ${toSeq - 1}`;
}

export function damageError(stream: StreamName, damage: Omit<Gap, 'reason'>): FlightrecError {
  const afterSeq = damage.toSeq - 1;
  return new FlightrecError(
    'DATA_LOSS',
    `The stream ${describeStream(stream)} is damaged at ${describeSeqs(damage)}. To read on, ` +
      `resume with after_seq ${afterSeq}. \`flightrec verify\` lists all damage.`,
    { afterSeq },
  );
}
