/**
 * DoPut: one call is one writer, and so one segment.
 *
 * However the call ends, its writer is closed and its last counts are queued before the status
 * goes out. So OK means durable, an error keeps the earlier frames, and the stream is free again.
 */
import type { Coordinator } from '../coordinator/coordinator.js';
import type { AsyncWriter } from '../coordinator/recorder.js';
import { FlightrecError, invalid, toFlightrecError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import { Acknowledger } from './acknowledger.js';
import type { Call } from './call.js';
import { streamOf } from './descriptor.js';
import type { Handover } from './handover.js';
import { NO_BYTES } from '../arrow/ipc/body.js';
import { type DecodedFrames, FrameDecoder } from '../arrow/ipc/frame-decoder.js';
import { type FlightData, FLUSH_REQUEST, PUT_HEADERS } from './protocol.js';
import { fromSchemaMetadata } from './segment-metadata.js';

export interface PutContext {
  coordinator: Coordinator;
  handover: Handover;
  maxMessageSize: number;
}

/** The descriptor comes first, and the schema with it or after it. */
async function readOpening(
  call: Call<'DoPut'>,
  limit: number,
): Promise<{ stream: StreamName; decoder: FrameDecoder }> {
  let message = await call.nextRequest();
  const stream = streamOf(message?.flight_descriptor, call.database);
  for (; message; message = await call.nextRequest()) {
    const header = message.data_header;
    if (header?.length) return { stream, decoder: new FrameDecoder(header, { limit }) };
  }
  throw invalid('The call ended before its schema.');
}

function decode(
  decoder: FrameDecoder,
  message: FlightData,
  batch: number,
): DecodedFrames | undefined {
  if (!message.data_header?.length) return undefined;
  try {
    return decoder.decode(message.data_header, message.data_body ?? NO_BYTES);
  } catch (error) {
    if (!(error instanceof FlightrecError)) throw error;
    throw new FlightrecError(error.code, `Batch ${batch} is refused. ${error.message}`);
  }
}

/** Returns a function that asks for a flush. Requests made while one runs share the next. */
function flusher(writer: AsyncWriter, fail: (error: unknown) => void): () => void {
  let running = false;
  let wanted = false;
  const run = async (): Promise<void> => {
    for (running = true; wanted;) {
      wanted = false;
      await writer.flush();
    }
    running = false;
  };
  return () => {
    wanted = true;
    if (!running) run().catch(fail);
  };
}

async function receive(
  call: Call<'DoPut'>,
  decoder: FrameDecoder,
  writer: AsyncWriter,
): Promise<void> {
  const fail = (error: unknown): void => call.abort(toFlightrecError(error));
  const flush = flusher(writer, fail);
  let batch = 1;
  for (let message = await call.nextRequest(); message; message = await call.nextRequest()) {
    const frames = decode(decoder, message, batch);
    if (frames) batch++;
    if (frames?.time.length) {
      // Not awaiting the append keeps the shard busy. A refusal is known at once, and aborts the
      // call during the wait below, so no batch is ever stored behind a refused one.
      writer.appendBatch(frames).catch(fail);
      await writer.ready();
    }
    if (message.app_metadata?.equals(FLUSH_REQUEST)) flush();
  }
}

export async function doPut(call: Call<'DoPut'>, context: PutContext): Promise<void> {
  const { coordinator, handover, maxMessageSize } = context;
  const { stream, decoder } = await readOpening(call, maxMessageSize);
  const options = fromSchemaMetadata(decoder.metadata);
  const turn = await handover.wait(stream);
  call.signal.addEventListener('abort', () => (turn.ending = true));
  try {
    call.signal.throwIfAborted();
    const acknowledger = new Acknowledger(call);
    const writer = await coordinator.writer(stream.name, {
      ...options,
      database: stream.database,
      onProgress: (progress) => acknowledger.update(progress),
    });
    try {
      void writer.failed.then((error) => call.abort(error));
      call.sendHeaders({
        [PUT_HEADERS.firstSeq]: writer.firstSeq,
        [PUT_HEADERS.lastTime]: writer.lastTime,
        [PUT_HEADERS.maxFrameSize]: writer.maxFrameBytes,
        [PUT_HEADERS.maxMessageSize]: maxMessageSize,
      });
      await receive(call, decoder, writer);
    } finally {
      turn.ending = true;
      // If this fails too, its error is the one to report: earlier frames are in doubt.
      await writer.close().finally(() => acknowledger.finish(writer));
    }
  } finally {
    turn.end();
  }
}
