/** Flight's calls as `Client` needs them. Loading this module is what loads gRPC and Arrow. */
import type { AsyncWriter, Progress } from '../coordinator/recorder.js';
import { FlightrecError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import type { WriterRequest } from '../store/requests.js';
import type { FrameBatch, StreamInfo } from '../store/types.js';
import { Channel } from './channel.js';
import { NO_BYTES } from '../arrow/ipc/body.js';
import { type DecodedFrames, FrameDecoder } from '../arrow/ipc/frame-decoder.js';
import { decodeJson, encodeJson } from './json.js';
import type { FlightData } from './protocol.js';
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
  readonly #writers = new Set<Promise<RemoteWriter>>();

  /** `address` is `host:port`. */
  constructor(url: string, address: string) {
    this.#channel = new Channel(url, address);
  }

  writer(request: WriterRequest, onProgress?: (progress: Progress) => void): Promise<AsyncWriter> {
    const opening = RemoteWriter.open(this.#channel, request, onProgress);
    const forget = (): boolean => this.#writers.delete(opening);
    this.#writers.add(opening);
    opening.then((writer) => writer.ended).then(forget, forget);
    return opening;
  }

  async *read(ticket: object, signal?: AbortSignal): AsyncGenerator<FrameBatch, void> {
    let decoder: FrameDecoder | undefined;
    const messages = this.#channel.responses('DoGet', { ticket: encodeJson(ticket) }, signal);
    for await (const message of messages) {
      const { data_header: header = NO_BYTES, data_body: body = NO_BYTES } = message;
      if (decoder) yield toBatch(decoder.decode(header, body), message);
      else decoder = new FrameDecoder(header, { limit: MAX_BATCH_BYTES, seq: true });
    }
  }

  async streams(database?: string): Promise<StreamInfo[]> {
    const streams: StreamInfo[] = [];
    const criteria = { expression: encodeJson({ database }) };
    for await (const info of this.#channel.responses('ListFlights', criteria)) {
      streams.push(decodeJson(info.app_metadata) as StreamInfo);
    }
    return streams;
  }

  async stream({ database, name }: StreamName): Promise<StreamInfo> {
    const descriptor = { type: 'PATH', path: [database, name] };
    const info = await only(this.#channel.responses('GetFlightInfo', descriptor));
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
}

/** Reads to the status, so that the call ends in order and is not cancelled. */
async function only<T>(responses: AsyncIterable<T>): Promise<T | undefined> {
  let last: T | undefined;
  for await (const response of responses) last = response;
  return last;
}
