/**
 * `Client`'s sender of rows: one DoPut call.
 *
 * Only the server can tell whether rows fit their table, and a refused append must leave the writer
 * usable. So each batch asks for a verdict of its own, and they come back in order.
 */
import type { Metadata } from '@grpc/grpc-js';
import { concatBatches, splitBatch } from '../arrow/batches.js';
import { encodeBatch } from '../arrow/ipc/batch-encoder.js';
import { encodeSchema } from '../arrow/ipc/schema-encoder.js';
import { batchesOf } from '../arrow/table-data.js';
import type { Batch, Field } from '../arrow/types.js';
import { Fifo } from '../coordinator/fifo.js';
import type { Progress, TableData, TableWriter } from '../coordinator/recorder.js';
import type { TableRequest } from '../coordinator/table-requests.js';
import { FlightrecError, fromPlainError, type PlainError } from '../store/error.js';
import { formatSize } from '../store/units.js';
import { GROWS_KEY_METADATA, KEY_METADATA, keyOfMetadata } from '../table/key.js';
import type { Channel, PutCall } from './channel.js';
import {
  CHECK_REQUEST,
  FLUSH_REQUEST,
  PUT_HEADERS,
  toFlightData,
  TRY_REQUEST,
} from './protocol.js';
import { Waiters } from './waiters.js';

/** Covers the protobuf framing and the `app_metadata`. */
const MESSAGE_OVERHEAD_BYTES = 64;

interface Question {
  /** What a good verdict adds to the accepted rows. */
  rows: number;
  resolve: (accepted: number) => void;
  reject: (error: FlightrecError) => void;
}

function schemaOf(
  fields: Field[],
  key: readonly string[] | undefined,
  growsKey = false,
): Uint8Array {
  const metadata = new Map(key && [[KEY_METADATA, JSON.stringify(key)]]);
  if (growsKey) metadata.set(GROWS_KEY_METADATA, 'true');
  return encodeSchema(fields, metadata);
}

export class RemoteTableWriter implements TableWriter {
  written = 0;
  durable = 0;
  /** Settles when the call has ended, and never rejects. */
  readonly ended: Promise<void>;
  readonly #call: PutCall;
  readonly #request: TableRequest;
  readonly #questions = new Fifo<Question>();
  readonly #untilWritten = new Waiters();
  readonly #untilDurable = new Waiters();
  /** Resolves when every earlier append has been sent. */
  #turn: Promise<unknown> = Promise.resolve();
  /** Resolves when every batch that has been sent has its verdict. */
  #answered: Promise<unknown> = Promise.resolve();
  #schema: Uint8Array = new Uint8Array();
  #maxMessageSize = 0;
  #accepted = 0;
  #closed: Promise<void> | undefined;
  #failure: FlightrecError | undefined;

  /** Resolves once the server has found nothing wrong with the name and the key. */
  static async open(channel: Channel, request: TableRequest): Promise<RemoteTableWriter> {
    const call = channel.put('table');
    const writer = new RemoteTableWriter(channel, call, request);
    call.write({
      flight_descriptor: { type: 'PATH', path: [request.table.database, request.table.name] },
      ...toFlightData(schemaOf([], request.key, request.growsKey)),
    });
    const headers = await new Promise<Metadata | undefined>((resolve) => {
      call.once('metadata', resolve);
      void writer.ended.then(() => resolve(undefined));
    });
    writer.#maxMessageSize = Number(headers?.get(PUT_HEADERS.maxMessageSize).at(0));
    if (writer.#maxMessageSize > 0) return writer;
    call.cancel();
    throw writer.#failure ?? new FlightrecError('UNIMPLEMENTED', 'The server is not flightrec.');
  }

  private constructor(channel: Channel, call: PutCall, request: TableRequest) {
    this.#call = call;
    this.#request = request;
    call.on('error', () => undefined);
    this.ended = this.#readResults().catch((error: unknown) => {
      call.cancel();
      this.#fail(channel.explain(error));
    });
  }

  async append(data: TableData): Promise<void> {
    this.#checkOpen();
    // The data is read now, and sent in its turn.
    const reading = batchesOf(data);
    reading.catch(() => undefined);
    const sending = this.#turn.then(async () => {
      const { batches, metadata } = await reading;
      return this.#send(concatBatches(batches), this.#request.key ?? keyOfMetadata(metadata));
    });
    this.#turn = sending.catch(() => undefined);
    await this.#until('written', await (await sending).verdict);
  }

  async flush(): Promise<void> {
    this.#checkOpen();
    await this.#turn;
    await this.#answered;
    // A close that came meanwhile flushes too, and the call takes nothing after it.
    if (this.durable < this.#accepted && !this.#call.writableEnded) {
      this.#call.write({ app_metadata: FLUSH_REQUEST });
    }
    await this.#until('durable', this.#accepted);
  }

  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    await this.#turn;
    if (!this.#failure) this.#call.end();
    await this.ended;
    if (this.#failure) throw this.#failure;
  }

  #checkOpen(): void {
    if (this.#failure) throw this.#failure;
    if (this.#closed) {
      throw new FlightrecError('FAILED_PRECONDITION', 'The writer is closed. Open another.');
    }
  }

  /** Resolves when the next append may follow, which need not wait for this one's last verdict. */
  async #send(batch: Batch, key?: readonly string[]): Promise<{ verdict: Promise<number> }> {
    const schema = schemaOf(batch.fields, key);
    if (Buffer.compare(schema, this.#schema) !== 0) {
      this.#checkFits("The columns' description", schema.length);
      this.#call.write(toFlightData(schema));
      this.#schema = schema;
    }
    const pieces = splitBatch(batch, this.#maxMessageSize - MESSAGE_OVERHEAD_BYTES);
    if (pieces.length > 1) await this.#check(pieces);
    for (const piece of pieces.slice(0, -1)) await this.#ask(TRY_REQUEST, piece);
    return { verdict: this.#ask(TRY_REQUEST, pieces[pieces.length - 1]) };
  }

  /** The server holds one message at a time, so all of an append or none costs sending it twice. */
  async #check(pieces: Batch[]): Promise<void> {
    let start = 0;
    for (const piece of pieces) {
      try {
        await this.#ask(CHECK_REQUEST, piece);
      } catch (error) {
        if (start === 0 || error === this.#failure) throw error;
        const { code, message } = error as FlightrecError;
        throw new FlightrecError(
          code,
          `${message} Rows are counted here after the first ${start}.`,
        );
      }
      start += piece.length;
    }
  }

  #checkFits(what: string, bytes: number): void {
    if (bytes + MESSAGE_OVERHEAD_BYTES <= this.#maxMessageSize) return;
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `${what} takes ${bytes} bytes, and does not fit the message limit of ` +
        `${formatSize(this.#maxMessageSize)}. Raise the server's --max-message-size.`,
    );
  }

  /** Resolves to the rows accepted so far, these included. */
  #ask(request: Buffer, batch: Batch): Promise<number> {
    if (this.#failure) throw this.#failure;
    const { header, body } = encodeBatch(batch);
    this.#checkFits('A row', header.length + body.length);
    this.#call.write({ ...toFlightData(header, body), app_metadata: request });
    const rows = request === TRY_REQUEST ? batch.length : 0;
    const verdict = new Promise<number>((resolve, reject) => {
      this.#questions.push({ rows, resolve, reject });
    });
    this.#answered = verdict.catch(() => undefined);
    return verdict;
  }

  async #until(stage: keyof Progress, rows: number): Promise<void> {
    if (this.#failure) throw this.#failure;
    if (this[stage] >= rows) return;
    await (stage === 'written' ? this.#untilWritten : this.#untilDurable).until(rows);
  }

  async #readResults(): Promise<void> {
    for await (const { app_metadata } of this.#call as AsyncIterable<{ app_metadata?: Buffer }>) {
      const result = JSON.parse(String(app_metadata)) as Progress | { refused: PlainError | null };
      if ('refused' in result) this.#answer(result.refused);
      else this.#advance(result);
    }
    if (!this.#call.writableEnded || this.durable !== this.#accepted || this.#questions.first) {
      throw new FlightrecError('INTERNAL', 'The server ended the call before all was durable.');
    }
  }

  #answer(refusal: PlainError | null): void {
    const question = this.#questions.shift();
    if (refusal) question?.reject(fromPlainError(refusal));
    else question?.resolve((this.#accepted += question.rows));
  }

  #advance({ written, durable }: Progress): void {
    this.written = written;
    this.durable = durable;
    this.#untilWritten.reach(written);
    this.#untilDurable.reach(durable);
    // Called apart, so that a listener that throws does not fail the writer.
    queueMicrotask(() => this.#request.onProgress?.({ written, durable }));
  }

  #fail(error: FlightrecError): void {
    this.#failure = error;
    while (this.#questions.first) this.#questions.shift()?.reject(error);
    this.#untilWritten.fail(error);
    this.#untilDurable.fail(error);
  }
}
