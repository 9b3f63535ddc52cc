/** `Client`'s side of a statement: one DoExchange call, read as an `Answer`. */
import { BatchDecoder } from '../arrow/ipc/batch-decoder.js';
import { encodeBatch } from '../arrow/ipc/batch-encoder.js';
import { NO_BYTES } from '../arrow/ipc/body.js';
import { RECORD_BATCH } from '../arrow/ipc/format.js';
import { openMessage } from '../arrow/ipc/message.js';
import { encodeSchema } from '../arrow/ipc/schema-encoder.js';
import type { Answer, Statement } from '../sql/types.js';
import { FlightrecError } from '../store/error.js';
import type { Channel } from './channel.js';
import { decodeJson } from '../operations/json.js';
import { type FlightData, toFlightData } from './protocol.js';
import { pack } from './sql/messages.js';

/** The server has applied its own limits. */
const NO_LIMITS = { limit: Infinity, maxColumns: Infinity, maxDepth: Infinity };

function requestsOf({ text, parameters }: Statement): FlightData[] {
  const cmd = pack('CommandStatementQuery', { query: text });
  const opening = { flight_descriptor: { type: 'CMD', cmd } };
  if (!parameters) return [opening];
  const { header, body } = encodeBatch(parameters);
  return [
    { ...opening, ...toFlightData(encodeSchema(parameters.fields)) },
    toFlightData(header, body),
  ];
}

/** Resolves once the server has accepted the statement, which it shows by sending the schema. */
export async function remoteAnswer(
  channel: Channel,
  statement: Statement,
  signal?: AbortSignal,
): Promise<Answer> {
  const stop = new AbortController();
  const { database } = statement;
  const messages = channel.exchange(requestsOf(statement), { signal: stop.signal, database });
  const release = (): void => {
    signal?.removeEventListener('abort', close);
    void messages.return();
  };
  function close(): void {
    stop.abort();
    release();
  }

  async function nextMessage(): Promise<FlightData | undefined> {
    let message: FlightData | undefined;
    try {
      message = (await messages.next()).value ?? undefined;
    } catch (error) {
      if (!stop.signal.aborted) throw error;
    } finally {
      if (!message) release();
    }
    if (stop.signal.aborted) throw new FlightrecError('CANCELLED', 'The query was cancelled.');
    return message;
  }

  signal?.addEventListener('abort', close);
  if (signal?.aborted) close();
  const { data_header: schema = NO_BYTES, app_metadata: notes } = (await nextMessage()) ?? {};
  const { rowsAffected } = (notes?.length ? decodeJson(notes) : {}) as Partial<Answer>;
  // Nobody need read a write's result, so its call ends here.
  if (rowsAffected !== undefined) release();
  return {
    fields: new BatchDecoder(schema, NO_LIMITS).fields,
    rowsAffected,
    async next() {
      const message = await nextMessage();
      if (!message) return undefined;
      const { data_header: header = NO_BYTES, data_body: body = NO_BYTES } = message;
      return { length: openMessage(header).table.integer(RECORD_BATCH.length, 8), header, body };
    },
    close,
  };
}
