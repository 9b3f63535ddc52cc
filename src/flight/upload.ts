/** What a client sends in a DoPut or a DoExchange: a descriptor, a schema, and batches. */
import { BatchDecoder } from '../arrow/ipc/batch-decoder.js';
import { NO_BYTES } from '../arrow/ipc/body.js';
import { FlightrecError, invalid } from '../store/error.js';
import type { Call } from './call.js';
import type { Context } from './context.js';
import type { FlightData, FlightDescriptor } from './protocol.js';

type Source = Pick<Call<'DoPut'>, 'nextRequest'>;

interface Decoder<Decoded> {
  /** Undefined for a message that is no batch, such as a dictionary. */
  decode(header: Buffer, body: Buffer): Decoded | undefined;
}

/** Batches count from 1. */
export function blameBatch(error: unknown, batch: number): unknown {
  if (!(error instanceof FlightrecError)) return error;
  return new FlightrecError(error.code, `Batch ${batch} is refused. ${error.message}`);
}

export class Upload {
  readonly descriptor: FlightDescriptor | undefined;
  /** The most bytes that a message may have, or expand to. */
  readonly limit: number;
  readonly #source: Source;
  readonly #context: Context;
  /** The message that brought the descriptor, until it has been looked at for a schema. */
  #first: FlightData | undefined;
  #batches = 0;

  static async open(source: Source, context: Context): Promise<Upload> {
    return new Upload(source, context, await source.nextRequest());
  }

  private constructor(source: Source, context: Context, first: FlightData | undefined) {
    this.descriptor = first?.flight_descriptor;
    this.limit = context.maxMessageSize;
    this.#source = source;
    this.#context = context;
    this.#first = first;
  }

  /** The schema's header, which comes with the descriptor or after it, if at all. */
  async schema(): Promise<Buffer | undefined> {
    let message = this.#first;
    this.#first = undefined;
    while (message && !message.data_header?.length) message = await this.next();
    return message?.data_header;
  }

  async requiredSchema(): Promise<Buffer> {
    const header = await this.schema();
    if (header) return header;
    throw invalid('The call ended before its schema.');
  }

  /** Undefined after the last. */
  next(): Promise<FlightData | undefined> {
    return this.#source.nextRequest();
  }

  /** For rows, within the server's limits. */
  decoder(header: Buffer, options?: { unions: boolean; maxColumns: number }): BatchDecoder {
    const { maxColumns, maxNesting } = this.#context.coordinator.limits;
    return new BatchDecoder(header, {
      limit: this.limit,
      maxColumns,
      maxDepth: maxNesting,
      ...options,
    });
  }

  /** Undefined for a message that holds no batch. A refusal says which batch it is about. */
  decode<Decoded>(decoder: Decoder<Decoded>, message: FlightData): Decoded | undefined {
    if (!message.data_header?.length) return undefined;
    try {
      const decoded = decoder.decode(message.data_header, message.data_body ?? NO_BYTES);
      if (decoded) this.#batches++;
      return decoded;
    } catch (error) {
      throw blameBatch(error, this.#batches + 1);
    }
  }
}
