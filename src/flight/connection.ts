/** Flight's calls as `Client` needs them. Loading this module is what loads gRPC. */
import type {
  AsyncWriter,
  Progress,
  TableData,
  TableInfo,
  TableWriter,
} from '../coordinator/recorder.js';
import type { TableRequest } from '../coordinator/table-requests.js';
import type { Answer, Statement } from '../sql/types.js';
import { FlightrecError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import type { WriterRequest } from '../store/requests.js';
import type { FrameBatch, StreamInfo } from '../store/types.js';
import { Channel } from './channel.js';
import { NO_BYTES } from '../arrow/ipc/body.js';
import { type DecodedFrames, FrameDecoder } from '../arrow/ipc/frame-decoder.js';
import { decodeJson, encodeJson } from '../operations/json.js';
import type { FlightData, Kind } from './protocol.js';
import { remoteAnswer } from './remote-answer.js';
import { RemoteTableWriter } from './remote-table-writer.js';
import { RemoteWriter } from './remote-writer.js';

/** Arrow's binary offsets have 31 bits. */
const MAX_BATCH_BYTES = 2 ** 31 - 1;

function toBatch(frames: DecodedFrames | undefined, message: FlightData): FrameBatch {
  if (!frames?.seq || !frames.flags || !frames.aux || frames.offsets[0] !== 0) {
    throw new FlightrecError('INTERNAL', "The server's batch does not have flightrec's columns.");
  }
  const { time, seq, flags, aux, offsets, data } = frames;
  return {
    length: time.length,
    time,
    seq: new BigUint64Array(seq.buffer, seq.byteOffset, seq.length),
    flags,
    aux,
    offsets,
    data: data.subarray(0, offsets[time.length]),
    ...(message.app_metadata?.length ? (decodeJson(message.app_metadata) as object) : undefined),
  };
}

export class Connection {
  readonly #channel: Channel;
  readonly #writers = new Set<Promise<RemoteWriter | RemoteTableWriter>>();

  /** `address` is `host:port`. */
  constructor(url: string, address: string) {
    this.#channel = new Channel(url, address);
  }

  writer(request: WriterRequest, onProgress?: (progress: Progress) => void): Promise<AsyncWriter> {
    return this.#track(RemoteWriter.open(this.#channel, request, onProgress));
  }

  tableWriter(request: TableRequest): Promise<TableWriter> {
    return this.#track(RemoteTableWriter.open(this.#channel, request));
  }

  /** Resolves to the number of rows once they are durable. */
  async write(request: TableRequest, data: TableData): Promise<number> {
    const writer = await this.tableWriter(request);
    const outcomes = await Promise.allSettled([writer.append(data), writer.close()]);
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
    return writer.durable;
  }

  sql(statement: Statement, signal?: AbortSignal): Promise<Answer> {
    return remoteAnswer(this.#channel, statement, signal);
  }

  async *read(ticket: object, signal?: AbortSignal): AsyncGenerator<FrameBatch, void> {
    let decoder: FrameDecoder | undefined;
    const request = { ticket: encodeJson(ticket) };
    const messages = this.#channel.responses('DoGet', request, { signal, kind: 'stream' });
    for await (const message of messages) {
      const { data_header: header = NO_BYTES, data_body: body = NO_BYTES } = message;
      if (decoder) yield toBatch(decoder.decode(header, body), message);
      else decoder = new FrameDecoder(header, { limit: MAX_BATCH_BYTES, seq: true });
    }
  }

  streams(database?: string): Promise<StreamInfo[]> {
    return this.#list('stream', database);
  }

  tables(database?: string): Promise<TableInfo[]> {
    return this.#list('table', database);
  }

  async stream({ database, name }: StreamName): Promise<StreamInfo> {
    const descriptor = { type: 'PATH', path: [database, name] };
    const info = await only(
      this.#channel.responses('GetFlightInfo', descriptor, { kind: 'stream' }),
    );
    return decodeJson(info?.app_metadata) as StreamInfo;
  }

  async action(type: string, body: object): Promise<unknown> {
    const result = await only(
      this.#channel.responses('DoAction', { type, body: encodeJson(body) }),
    );
    return decodeJson(result?.body);
  }

  /** Closes the open writers, then ends every other call. */
  async close(): Promise<void> {
    // A writer that never opened has already told its caller so.
    const closing = [...this.#writers].map((opening) =>
      opening.then(
        (writer) => writer.close(),
        () => undefined,
      ),
    );
    await Promise.allSettled(closing);
    this.#channel.close(
      new FlightrecError('UNAVAILABLE', 'The client was closed during the call.'),
    );
    await Promise.all(closing);
  }

  #track<Writer extends RemoteWriter | RemoteTableWriter>(
    opening: Promise<Writer>,
  ): Promise<Writer> {
    const forget = (): boolean => this.#writers.delete(opening);
    this.#writers.add(opening);
    opening.then((writer) => writer.ended).then(forget, forget);
    return opening;
  }

  async #list<Info>(kind: Kind, database?: string): Promise<Info[]> {
    const infos: Info[] = [];
    for await (const info of this.#channel.responses('ListFlights', {}, { kind, database })) {
      infos.push(decodeJson(info.app_metadata) as Info);
    }
    return infos;
  }
}

/** Reads to the status, so that the call ends in order and is not cancelled. */
async function only<T>(responses: AsyncIterable<T>): Promise<T | undefined> {
  let last: T | undefined;
  for await (const response of responses) last = response;
  return last;
}
