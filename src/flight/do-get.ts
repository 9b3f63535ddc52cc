/** DoGet: a JSON ticket in, and the coordinator's batches out, no faster than the client takes them. */
import { setImmediate } from 'node:timers/promises';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { FollowOptions } from '../coordinator/recorder.js';
import { parseRead } from '../store/requests.js';
import type { FrameBatch } from '../store/types.js';
import { KiB } from '../store/units.js';
import type { Call } from './call.js';
import { READ_ENCODER } from '../arrow/ipc/frame-encoder.js';
import { checkByWireName, encodeJson, parseRequest, required, withoutNulls } from './json.js';

const TICKET_KEYS = [
  'stream',
  'database',
  'from',
  'to',
  'after_seq',
  'limit',
  'reverse',
  'keyframe',
  'follow',
];
const REUSE_FROM_BYTES = 128 * KiB;
const SCHEMA_HEADER = READ_ENCODER.schemaHeader();

export function parseTicket(bytes: Buffer | undefined): { stream: string; options: FollowOptions } {
  const ticket = withoutNulls(parseRequest(bytes, 'The ticket', TICKET_KEYS));
  const stream = required(ticket, 'stream', 'The ticket') as string;
  delete ticket.stream;
  checkByWireName(() => parseRead(stream, ticket, ['follow']));
  return { stream, options: ticket };
}

/**
 * Returns an allocator that hands out the same memory for one large message after another, which
 * spares the collector. A small one lets it go, so that an idle follower holds none.
 */
function reusingAllocator(): (bytes: number) => Buffer {
  let kept: Buffer | undefined;
  return (bytes) => {
    if (bytes < REUSE_FROM_BYTES) kept = undefined;
    else if (!kept || kept.length < bytes) kept = Buffer.allocUnsafe(bytes + REUSE_FROM_BYTES);
    return kept ?? Buffer.allocUnsafe(bytes);
  };
}

function encodeBatch(batch: FrameBatch, allocate: (bytes: number) => Buffer): Buffer {
  const { length, time, seq, flags, aux, offsets, metadata, gap } = batch;
  const data = batch.data.subarray(0, offsets[length]);
  const notes = (metadata ?? gap) && encodeJson({ metadata, gap });
  return READ_ENCODER.batch(length, [time, seq, flags, aux, offsets, data], notes, allocate);
}

export async function doGet(call: Call<'DoGet'>, coordinator: Coordinator): Promise<void> {
  const { stream, options } = parseTicket(call.request().ticket);
  const batches = coordinator.readBatches(stream, {
    database: call.database,
    ...options,
    signal: call.signal,
  });
  try {
    // A refused ticket fails before the schema, where clients raise it from the call itself. A
    // follower with nothing to read yet still gets its schema, and from then on misses nothing.
    const first = batches.next();
    await Promise.race([first, setImmediate()]);
    call.write({ data_header: SCHEMA_HEADER });
    const allocate = reusingAllocator();
    for (let next = await first; !next.done; next = await batches.next()) {
      await call.drained();
      call.write(encodeBatch(next.value, allocate));
    }
  } finally {
    await batches.return();
  }
}
