/** One call to the server, as its handler sees it: requests in, responses out, and a way to end. */
import type { Readable, Writable } from 'node:stream';
import { Metadata, type ServerUnaryCall } from '@grpc/grpc-js';
import { FlightrecError, invalid, show } from '../store/error.js';
import {
  type CallName,
  DATABASE_HEADERS,
  type Kind,
  KIND_HEADER,
  methodOf,
  type RequestOf,
  type ResponseOf,
} from './protocol.js';
import { toStatus } from './status.js';

/** grpc-js gives every kind of call this shape, though only some can be read. */
export type GrpcCall = ServerUnaryCall<Buffer, unknown> & Readable & Writable;

/** What every kind of call has. */
export type AnyCall = Pick<Call, 'signal' | 'database' | 'kind' | 'header' | 'sendHeaders'>;

export class Call<Name extends CallName = CallName> {
  readonly name: Name;
  readonly #grpc: GrpcCall;
  readonly #deserialize: (bytes: Buffer) => RequestOf<Name>;
  readonly #controller = new AbortController();
  /** Whoever waits for a request or for room to send. Each checks for itself why it was woken. */
  #waiters: (() => void)[] = [];
  #unsent = 0;
  #requestsEnded = false;

  constructor(name: Name, grpc: GrpcCall) {
    const method = methodOf(name);
    this.name = name;
    this.#grpc = grpc;
    this.#deserialize = method.requestDeserialize;
    grpc.once('cancelled', () => this.abort(new FlightrecError('CANCELLED', 'The call ended.')));
    if (method.requestStream) this.#listen();
  }

  /** Aborted, with a `FlightrecError`, when the client goes away or the call has to stop. */
  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** The database that the headers name. */
  get database(): string | undefined {
    return DATABASE_HEADERS.flatMap((name) => this.header(name)).at(0);
  }

  /** What the headers say that a name must be. */
  get kind(): Kind | undefined {
    const kind = this.header(KIND_HEADER).at(0);
    if (kind === undefined || kind === 'stream' || kind === 'table') return kind;
    throw invalid(`The header ${KIND_HEADER} must be stream or table, not ${show(kind)}.`);
  }

  /** Every value of a request header. */
  header(name: string): string[] {
    return this.#grpc.metadata.get(name).map(String);
  }

  /** The first reason counts. */
  abort(reason: FlightrecError): void {
    this.#controller.abort(reason);
    this.#wake();
  }

  /** Of a call with a single request. */
  request(): RequestOf<Name> {
    return this.#decode(this.#grpc.request);
  }

  /** Of a call with many: the next, or undefined after the last. Not asking holds the client back. */
  async nextRequest(): Promise<RequestOf<Name> | undefined> {
    for (;;) {
      this.signal.throwIfAborted();
      const bytes = this.#grpc.read() as Buffer | null;
      if (bytes !== null) return this.#decode(bytes);
      if (this.#requestsEnded) return undefined;
      await this.#change();
    }
  }

  sendHeaders(headers: Record<string, string | number | bigint | null>): void {
    const metadata = new Metadata();
    for (const [key, value] of Object.entries(headers)) {
      if (value !== null) metadata.set(key, String(value));
    }
    this.#grpc.sendMetadata(metadata);
  }

  /** Queues a response at once. The caller bounds the queue, through `onSent`. */
  write(response: ResponseOf<Name> | Buffer, onSent?: () => void): void {
    if (this.#grpc.cancelled || this.#grpc.writableEnded) return;
    this.#unsent++;
    this.#grpc.write(response, () => {
      this.#unsent--;
      this.#wake();
      onSent?.();
    });
  }

  /** Resolves once every queued response has left, so that its memory is free again. */
  async drained(): Promise<void> {
    while (this.#unsent > 0 && !this.signal.aborted) await this.#change();
    this.signal.throwIfAborted();
  }

  /** Queues a response once the last has left, so a client that stops reading stops the handler. */
  async send(response: ResponseOf<Name>): Promise<void> {
    await this.drained();
    this.write(response);
  }

  /** Stops waiting for `work` when the call is aborted. The work itself goes on. */
  async unlessAborted<T>(work: Promise<T>): Promise<T> {
    const outcome = { settled: false };
    const settle = (): void => {
      outcome.settled = true;
      this.#wake();
    };
    work.then(settle, settle);
    while (!outcome.settled) {
      this.signal.throwIfAborted();
      await this.#change();
    }
    return work;
  }

  /** Sends the status, behind any queued responses. */
  end(error?: FlightrecError): void {
    if (this.#grpc.cancelled) return;
    if (error) this.#grpc.emit('error', toStatus(error));
    else this.#grpc.end();
  }

  #listen(): void {
    // grpc-js reads 16 messages ahead, whatever their size, and has no option for it.
    const { _readableState } = this.#grpc as unknown as { _readableState: object };
    Object.assign(_readableState, { highWaterMark: 1 });
    this.#grpc.on('readable', () => this.#wake());
    this.#grpc.once('end', () => {
      this.#requestsEnded = true;
      this.#wake();
    });
  }

  /** Decoding here, and not inside grpc-js, makes a bad message fail in its turn and by name. */
  #decode(bytes: Buffer): RequestOf<Name> {
    try {
      return this.#deserialize(bytes);
    } catch {
      throw invalid(`A ${this.name} request is not the protobuf message that Flight defines.`);
    }
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  #wake(): void {
    if (this.#waiters.length === 0) return;
    const waiters = this.#waiters;
    this.#waiters = [];
    for (const waiter of waiters) waiter();
  }
}
