/**
 * `Client`'s writer: one DoPut call.
 *
 * The server ends a call at its first refusal, whereas an invalid append must leave a writer usable.
 * So everything that the server would refuse is refused here, from the limits in the call's headers.
 */
import type { Metadata } from '@grpc/grpc-js';
import type { AsyncWriter, Progress } from '../coordinator/recorder.js';
import { checkFrame, packColumns, type PackedColumns } from '../store/columns.js';
import { FlightrecError } from '../store/error.js';
import { FrameRules } from '../store/frame-rules.js';
import type { WriterRequest } from '../store/requests.js';
import type { FrameColumns } from '../store/types.js';
import { MiB } from '../store/units.js';
import type { Channel, PutCall } from './channel.js';
import { WRITE_ENCODER } from '../arrow/ipc/frame-encoder.js';
import { FLUSH_REQUEST, PUT_HEADERS } from './protocol.js';
import { toSchemaMetadata } from './segment-metadata.js';
import { splitIntoMessages } from './split.js';
import { Waiters } from './waiters.js';

/** `ready` waits while this much is sent and not yet written. */
const MAX_PENDING_BYTES = 16 * MiB;

type ProgressListener = ((progress: Progress) => void) | undefined;

export class RemoteWriter implements AsyncWriter {
  written = 0;
  durable = 0;
  /** Settles when the call has ended, and never rejects. */
  readonly ended: Promise<void>;
  readonly #call: PutCall;
  readonly #onProgress: ProgressListener;
  readonly #untilWritten = new Waiters();
  readonly #untilDurable = new Waiters();
  #firstSeq = 0;
  #rules!: FrameRules;
  #maxMessageSize = 0;
  #accepted = 0;
  #pendingBytes = 0;
  #room: (() => void)[] = [];
  #closing = false;
  #failure: FlightrecError | undefined;

  /** Resolves once the server has given the stream to this call. */
  static async open(
    channel: Channel,
    request: WriterRequest,
    onProgress: ProgressListener,
  ): Promise<RemoteWriter> {
    const schema = WRITE_ENCODER.schemaHeader(toSchemaMetadata(request));
    const call = channel.put('stream');
    const writer = new RemoteWriter(channel, call, onProgress);
    call.write({
      flight_descriptor: { type: 'PATH', path: [request.stream.database, request.stream.name] },
      data_header: schema,
    });
    const headers = await new Promise<Metadata | undefined>((resolve) => {
      call.once('metadata', resolve);
      void writer.ended.then(() => resolve(undefined));
    });
    const header = (name: string): string | undefined => headers?.get(name).at(0)?.toString();
    if (header(PUT_HEADERS.firstSeq) === undefined) {
      call.cancel();
      throw writer.#failure ?? new FlightrecError('UNIMPLEMENTED', 'The server is not flightrec.');
    }
    const lastTime = header(PUT_HEADERS.lastTime);
    writer.#firstSeq = Number(header(PUT_HEADERS.firstSeq));
    writer.#rules = new FrameRules(
      Number(header(PUT_HEADERS.maxFrameSize)),
      request.strict,
      lastTime === undefined ? null : BigInt(lastTime),
    );
    writer.#maxMessageSize = Number(header(PUT_HEADERS.maxMessageSize));
    return writer;
  }

  private constructor(channel: Channel, call: PutCall, onProgress: ProgressListener) {
    this.#call = call;
    this.#onProgress = onProgress;
    call.on('error', () => undefined);
    this.ended = this.#readAcknowledgements().catch((error: unknown) => {
      call.cancel();
      this.#fail(channel.explain(error));
    });
  }

  async append(time: bigint, data: Uint8Array, flags = 0, aux = 0n): Promise<number> {
    this.#checkOpen();
    checkFrame(time, data, flags, aux);
    const columns = {
      time: BigInt64Array.of(time),
      data,
      offsets: Uint32Array.of(0, data.length),
      flags: Uint32Array.of(flags),
      aux: BigInt64Array.of(aux),
    };
    return this.#send(columns, () => this.#rules.admit(time, data.length));
  }

  async appendBatch(columns: FrameColumns): Promise<number> {
    this.#checkOpen();
    const packed = packColumns(columns);
    return this.#send(packed, () => this.#rules.admitBatch(packed));
  }

  async ready(): Promise<void> {
    while (this.#pendingBytes >= MAX_PENDING_BYTES && !this.#failure) {
      await new Promise<void>((resolve) => this.#room.push(resolve));
    }
    this.#checkOpen();
  }

  async flush(): Promise<void> {
    this.#checkOpen();
    if (this.durable === this.#accepted) return;
    this.#call.write({ app_metadata: FLUSH_REQUEST });
    await this.#untilDurable.until(this.#accepted);
  }

  async close(): Promise<void> {
    if (!this.#closing && !this.#failure) this.#call.end();
    this.#closing = true;
    await this.ended;
    if (this.#failure) throw this.#failure;
  }

  #checkOpen(): void {
    if (this.#failure) throw this.#failure;
    if (this.#closing) {
      throw new FlightrecError('FAILED_PRECONDITION', 'The writer is closed. Open another.');
    }
  }

  /** Everything before its first wait runs at the call, which keeps appends in order. */
  async #send(columns: PackedColumns, admit: () => void): Promise<number> {
    const seq = this.#firstSeq + this.#accepted;
    const rows = columns.time.length;
    if (rows === 0) return seq;
    const { lastTime } = this.#rules;
    let messages: Buffer[];
    try {
      admit();
      messages = splitIntoMessages(columns, this.#maxMessageSize);
    } catch (error) {
      // Frames that were admitted but cannot be sent do not count for strict order.
      this.#rules.lastTime = lastTime;
      throw error;
    }
    const bytes = messages.reduce((total, message) => total + message.length, 0);
    for (const message of messages) this.#call.write(message);
    this.#accepted += rows;
    this.#pendingBytes += bytes;
    await this.#untilWritten.until(this.#accepted);
    this.#pendingBytes -= bytes;
    if (this.#pendingBytes < MAX_PENDING_BYTES) this.#makeRoom();
    return seq;
  }

  async #readAcknowledgements(): Promise<void> {
    for await (const result of this.#call as AsyncIterable<{ app_metadata?: Buffer }>) {
      const { written, durable } = JSON.parse(String(result.app_metadata)) as Progress;
      this.written = written;
      this.durable = durable;
      this.#untilWritten.reach(written);
      this.#untilDurable.reach(durable);
      // Called apart, so that a listener that throws does not fail the writer.
      queueMicrotask(() => this.#onProgress?.({ written, durable }));
    }
    if (!this.#closing || this.durable !== this.#accepted) {
      throw new FlightrecError('INTERNAL', 'The server ended the call before all was durable.');
    }
  }

  #fail(error: FlightrecError): void {
    this.#failure = error;
    this.#untilWritten.fail(error);
    this.#untilDurable.fail(error);
    this.#makeRoom();
  }

  #makeRoom(): void {
    for (const resolve of this.#room.splice(0)) resolve();
  }
}
