/**
 * DoPut of rows: one call is one of a table's senders.
 *
 * However the call ends, its sender is closed and its last counts are queued before the status goes
 * out. So OK means durable, and after an error the counts say exactly which rows were kept.
 */
import type { BatchDecoder } from '../arrow/ipc/batch-decoder.js';
import { NO_BYTES } from '../arrow/ipc/body.js';
import { HEADER_TYPE } from '../arrow/ipc/format.js';
import { openMessage } from '../arrow/ipc/message.js';
import type { KeyedBatch, TableSender } from '../coordinator/table-sender.js';
import type { Tables } from '../coordinator/tables.js';
import { invalid, type PlainError, show, toFlightrecError, toPlainError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import {
  GROWS_KEY_METADATA,
  growsKeyOfMetadata,
  KEY_METADATA,
  keyOfMetadata,
} from '../table/key.js';
import { Acknowledger } from './acknowledger.js';
import type { Call } from './call.js';
import type { Context } from './context.js';
import { flusher } from './flusher.js';
import { CHECK_REQUEST, FLUSH_REQUEST, PUT_HEADERS, SCHEMA_KEYS, TRY_REQUEST } from './protocol.js';
import { blameBatch, type Upload } from './upload.js';

/** The key that a schema's metadata asks for. A table keeps none of the rest. */
export function keyOf(metadata: Map<string, string>): readonly string[] | undefined {
  for (const name of metadata.keys()) {
    if (
      name.startsWith(SCHEMA_KEYS.prefix) &&
      name !== KEY_METADATA &&
      name !== GROWS_KEY_METADATA
    ) {
      throw invalid(
        `The schema metadata ${show(name)} is not known for tables. The keys that start with ` +
          `${SCHEMA_KEYS.prefix} are ${KEY_METADATA} and ${GROWS_KEY_METADATA}.`,
      );
    }
  }
  return keyOfMetadata(metadata);
}

/** The batches of a call, in which a schema message gives the columns of the batches after it. */
export class RowReader {
  readonly #upload: Upload;
  #schema: Buffer;
  /** Made again when it is next wanted, so that a bad schema is blamed on its batch. */
  #decoder: BatchDecoder | undefined;

  constructor(upload: Upload, schema: Buffer) {
    this.#upload = upload;
    this.#schema = schema;
  }

  get decoder(): BatchDecoder {
    return (this.#decoder ??= this.#upload.decoder(this.#schema));
  }

  /** Undefined for a message that holds no batch. */
  read(header: Buffer, body: Buffer = NO_BYTES): KeyedBatch | undefined {
    if (openMessage(header).type === HEADER_TYPE.schema) {
      [this.#schema, this.#decoder] = [header, undefined];
      return undefined;
    }
    const { decoder } = this;
    try {
      const batch = decoder.decode(header, body);
      return batch && { batch, key: keyOf(decoder.metadata) };
    } catch (error) {
      this.#decoder = undefined;
      throw error;
    }
  }
}

interface Destination {
  tables: Tables;
  name: StreamName;
  sender: TableSender;
}

async function receive(
  call: Call<'DoPut'>,
  upload: Upload,
  reader: RowReader,
  { tables, name, sender }: Destination,
): Promise<void> {
  const fail = (error: unknown): void => call.abort(toFlightrecError(error));
  const flush = flusher(sender, fail);
  void sender.failed.then(fail);
  const growsKey = growsKeyOfMetadata(reader.decoder.metadata);
  let batches = 0;

  async function take(header: Buffer, body: Buffer | undefined, isCheck: boolean): Promise<void> {
    const rows = reader.read(header, body);
    if (!rows) return;
    if (isCheck) {
      tables.check(name, rows.batch, { key: rows.key, growsKey });
      return;
    }
    // Not awaiting the append keeps the shard busy. `ready` tells of a refusal, so no batch is ever
    // stored behind a refused one, and `failed` of anything later.
    sender.appendPending(Promise.resolve(rows)).catch(() => undefined);
    await sender.ready();
    batches++;
  }

  for (let message = await upload.next(); message; message = await upload.next()) {
    const { data_header: header, data_body: body, app_metadata: request = NO_BYTES } = message;
    const isCheck = request.equals(CHECK_REQUEST);
    const wantsVerdict = isCheck || request.equals(TRY_REQUEST);
    let refused: PlainError | null = null;
    try {
      if (header?.length) await take(header, body, isCheck);
    } catch (error) {
      call.signal.throwIfAborted();
      if (!wantsVerdict) throw blameBatch(error, batches + 1);
      refused = toPlainError(error);
    }
    if (wantsVerdict) await call.send({ app_metadata: Buffer.from(JSON.stringify({ refused })) });
    if (request.equals(FLUSH_REQUEST)) flush();
  }
}

/** Appends the rest of the call, and closes the sender however that ends. */
export async function receiveRows(
  call: Call<'DoPut'>,
  upload: Upload,
  reader: RowReader,
  destination: Destination,
): Promise<void> {
  try {
    await receive(call, upload, reader, destination);
  } catch (error) {
    // If this fails too, its error is the one to report: earlier rows are in doubt.
    await destination.sender.abandon();
    throw error;
  }
  await destination.sender.close();
}

export async function putRows(
  call: Call<'DoPut'>,
  upload: Upload,
  name: StreamName,
  schema: Buffer,
  { coordinator, maxMessageSize }: Context,
): Promise<void> {
  const reader = new RowReader(upload, schema);
  const { fields, metadata } = reader.decoder;
  const tables = coordinator.tableSet;
  const acknowledger = new Acknowledger(call);
  const sender = await tables.sender(name, {
    // A sender that does not know its columns yet opens with none.
    fields: fields.length > 0 ? fields : undefined,
    key: keyOf(metadata),
    growsKey: growsKeyOfMetadata(metadata),
    onProgress: (progress) => acknowledger.update(progress),
    signal: call.signal,
  });
  call.sendHeaders({ [PUT_HEADERS.maxMessageSize]: maxMessageSize });
  try {
    await receiveRows(call, upload, reader, { tables, name, sender });
  } finally {
    acknowledger.finish(sender);
  }
}
