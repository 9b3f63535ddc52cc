/** DoGet: a ticket in, and frames or rows out, no faster than the client takes them. */
import { setImmediate } from 'node:timers/promises';
import { READ_ENCODER } from '../arrow/ipc/frame-encoder.js';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { FollowOptions } from '../coordinator/recorder.js';
import type { Statement } from '../sql/types.js';
import { parseRead, type ReadRequest } from '../store/requests.js';
import type { FrameBatch } from '../store/types.js';
import { KiB } from '../store/units.js';
import type { Call } from './call.js';
import type { Context } from './context.js';
import { tableNamed } from './descriptor.js';
import {
  checkByWireName,
  checkRequest,
  encodeJson,
  parseObject,
  required,
  withoutNulls,
} from '../operations/json.js';
import { parseSqlTicket, tableTicketStatement, type TicketQuery } from './sql/json-tickets.js';
import { type Named, tryUnpack } from './sql/messages.js';
import { getCommand } from './sql/queries.js';
import { sendAnswer } from './sql/results.js';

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

type Ticket =
  | { kind: 'command'; command: Named }
  | { kind: 'sql'; query: TicketQuery }
  | { kind: 'read'; options: FollowOptions; read: ReadRequest };

/** `database` is the one that the headers name. */
export function parseTicket(bytes: Buffer | undefined, database?: string): Ticket {
  const command = tryUnpack(bytes);
  if (command) return { kind: 'command', command };
  const json = parseObject(bytes, 'The ticket');
  if ('sql_query' in json) return { kind: 'sql', query: parseSqlTicket(json) };
  const request = withoutNulls(checkRequest(json, 'The ticket', TICKET_KEYS));
  const stream = required(request, 'stream', 'The ticket') as string;
  delete request.stream;
  const options = { database, ...request };
  const read = checkByWireName(() => parseRead(stream, options, ['follow']));
  return { kind: 'read', options, read };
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

async function sendFrames(
  call: Call<'DoGet'>,
  coordinator: Coordinator,
  stream: string,
  options: FollowOptions,
): Promise<void> {
  const batches = coordinator.readBatches(stream, { ...options, signal: call.signal });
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

export async function doGet(call: Call<'DoGet'>, context: Context): Promise<void> {
  const { coordinator, sql } = context;
  const ticket = parseTicket(call.request().ticket, call.database);
  if (ticket.kind === 'command') return getCommand(call, ticket.command, context);
  let statement: Statement;
  if (ticket.kind === 'sql') {
    const { database = sql.sessions.databaseOf(call) } = ticket.query;
    statement = { ...ticket.query, database };
  } else {
    const { read, options } = ticket;
    const table = await tableNamed(call, read.stream, coordinator);
    if (!table) return sendFrames(call, coordinator, read.stream.name, options);
    statement = tableTicketStatement(table, read);
  }
  return sendAnswer(call, await sql.runs.start(statement, call.signal));
}
