/** DoGet: a JSON ticket in, and the coordinator's batches out, no faster than the client takes them. */
import { setImmediate } from 'node:timers/promises';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { FollowOptions } from '../coordinator/recorder.js';
import { parseRead } from '../store/requests.js';
import type { FrameBatch } from '../store/types.js';
import type { Call } from './call.js';
import { READ_ENCODER } from './ipc/frame-encoder.js';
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
const SCHEMA_HEADER = READ_ENCODER.schemaHeader();

export function parseTicket(bytes: Buffer | undefined): { stream: string; options: FollowOptions } {
  const ticket = withoutNulls(parseRequest(bytes, 'The ticket', TICKET_KEYS));
  const stream = required(ticket, 'stream', 'The ticket') as string;
  delete ticket.stream;
  checkByWireName(() => parseRead(stream, ticket, ['follow']));
  return { stream, options: ticket };
}

function encodeBatch(batch: FrameBatch): Buffer {
  const { length, time, seq, flags, aux, offsets, metadata, gap } = batch;
  const data = batch.data.subarray(0, offsets[length]);
  const notes = (metadata ?? gap) && encodeJson({ metadata, gap });
  return READ_ENCODER.batch(length, [time, seq, flags, aux, offsets, data], notes);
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
    for (let next = await first; !next.done; next = await batches.next()) {
      await call.send(encodeBatch(next.value));
    }
  } finally {
    await batches.return();
  }
}
