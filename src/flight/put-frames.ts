/**
 * DoPut of frames: one call is one writer, and so one segment.
 *
 * However the call ends, its writer is closed and its last counts are queued before the status
 * goes out. So OK means durable, an error keeps the earlier frames, and the stream is free again.
 */
import { FrameDecoder } from '../arrow/ipc/frame-decoder.js';
import type { AsyncWriter } from '../coordinator/recorder.js';
import { toFlightrecError } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import { Acknowledger } from './acknowledger.js';
import type { Call } from './call.js';
import type { Context } from './context.js';
import { flusher } from './flusher.js';
import { FLUSH_REQUEST, PUT_HEADERS } from './protocol.js';
import { fromSchemaMetadata } from './segment-metadata.js';
import type { Upload } from './upload.js';

async function receive(
  call: Call<'DoPut'>,
  upload: Upload,
  decoder: FrameDecoder,
  writer: AsyncWriter,
): Promise<void> {
  const fail = (error: unknown): void => call.abort(toFlightrecError(error));
  const flush = flusher(writer, fail);
  for (let message = await upload.next(); message; message = await upload.next()) {
    const frames = upload.decode(decoder, message);
    if (frames?.time.length) {
      // Not awaiting the append keeps the shard busy. A refusal is known at once, and aborts the
      // call during the wait below, so no batch is ever stored behind a refused one.
      writer.appendBatch(frames).catch(fail);
      await writer.ready();
    }
    if (message.app_metadata?.equals(FLUSH_REQUEST)) flush();
  }
}

export async function putFrames(
  call: Call<'DoPut'>,
  upload: Upload,
  stream: StreamName,
  schema: Buffer,
  { coordinator, handover, posts, maxMessageSize }: Context,
): Promise<void> {
  const decoder = new FrameDecoder(schema, { limit: maxMessageSize });
  const options = fromSchemaMetadata(decoder.metadata);
  const turn = await handover.wait(stream);
  call.signal.addEventListener('abort', () => (turn.ending = true));
  try {
    await posts.giveWay(stream);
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
      await receive(call, upload, decoder, writer);
    } finally {
      turn.ending = true;
      // If this fails too, its error is the one to report: earlier frames are in doubt.
      await writer.close().finally(() => acknowledger.finish(writer));
    }
  } finally {
    turn.end();
  }
}
