/** The JSON that routes answer with, for the description. Tests hold real answers to it. */
import { z } from 'zod';

const text = z.string();
const count = z.int();
const time = z.iso.datetime().meta({ pattern: undefined });
const duration = text.describe('Such as 7d');
const metadata = z.record(text, z.unknown());

const GAP = z
  .strictObject({ from_seq: count, to_seq: count, reason: text })
  .describe('The frames that were lost just before');

export const STREAMS = z.strictObject({
  streams: z.array(
    z.strictObject({
      ...{ database: text, name: text, frames: count, bytes: count, blocks: count },
      ...{
        first_seq: count,
        next_seq: count,
        min_time: time.nullable(),
        max_time: time.nullable(),
      },
    }),
  ),
});

export const FRAMES = z.strictObject({
  frames: z.array(
    z.strictObject({
      ...{ time, seq: count, flags: count, aux: z.number(), size: count },
      metadata: metadata.optional().describe('On the first frame of each segment'),
      gap: GAP.optional(),
      data: text.optional().describe('In base64'),
    }),
  ),
});

export const SEGMENTS = z.strictObject({
  segments: z.array(
    z.strictObject({
      ...{ segment: count, metadata, first_seq: count, last_seq: count, frames: count },
      ...{ bytes: count, min_time: time, max_time: time, gap: GAP.optional() },
    }),
  ),
});

export const DELETED = z.union([
  z.strictObject({ deleted: count }),
  z.strictObject({ would_delete: count }),
]);

export const HOLD = z.strictObject({
  ...{ id: text, database: text, stream: text, from: time, to: time },
  ...{ expires: time.nullable(), bytes: count, cut_at_seq: count.nullable() },
});
export const HOLDS = z.strictObject({ holds: z.array(HOLD) });

const LIMITS = z.strictObject({
  min_bytes: count.nullable(),
  max_bytes: z.union([count, z.literal('never')]).nullable(),
  max_age: duration.nullable(),
});
export const POLICY = LIMITS.extend({ effective: LIMITS });
export const POLICY_OUTCOME = z.union([
  POLICY,
  z.strictObject({
    would_expire: z.array(z.strictObject({ database: text, table: text, rows: count })),
  }),
]);

export const RUN = z.strictObject({
  ...{ started_at: time, from: time, to: time },
  ...{ rows: count, duration_ms: z.number(), error: text.nullable() },
});
export const RUNS = z.strictObject({ runs: z.array(RUN) });
export const ROLLUP = z.strictObject({
  ...{ database: text, name: text, query: text, target: text, every: duration, lag: duration },
  ...{ start: time, settled: time, filled: time, last_run: RUN.nullable() },
});
export const ROLLUPS = z.strictObject({ rollups: z.array(ROLLUP) });

export const ARCHIVED = z.strictObject({ rows: count, files: count });
export const COMPACTED = z.strictObject({ files_before: count, files_after: count });

export const STATS = z.looseObject({
  health: z.strictObject({ ok: z.boolean(), error: text.optional() }),
  ...{ size: count, block_size: count, blocks: count, used_blocks: count },
  ...STREAMS.shape,
});
