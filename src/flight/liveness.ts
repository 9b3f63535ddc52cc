/**
 * Drops a connection from which nothing arrives, not even the answer to a ping.
 *
 * grpc-js's keepalive waits for the answer alone, and so drops clients on slow links, where a ping
 * or its answer is queued behind frames. Here any byte counts as life, and a download is given time
 * for what is on its way. Counting ticks, and not time, means that a pause of this process is not
 * held against the client.
 */
import type { ServerHttp2Session } from 'node:http2';
import { KiB } from '../store/units.js';
import { methodOf } from './protocol.js';

const TICK_MS = 1000;
const PING_AFTER_TICKS = 3;
/** This leaves 9 s for the answer: an idle client on gRPC's C core may poll only every 5 s. */
const DROP_AFTER_TICKS = 12;
/** The slowest download that is waited for. */
const LEAST_BYTES_PER_TICK = 32 * KiB;
const MAX_DOWNLOAD_TICKS = 300;
const PUT_PATH = methodOf('DoPut').path;

export function watchLiveness(session: ServerHttp2Session): void {
  let bytesRead = 0;
  /** What was sent before a ping that has been answered, and so has arrived. */
  let bytesDelivered = 0;
  let silentTicks = 0;
  let puts = 0;

  session.on('stream', (stream, headers) => {
    if (headers[':path'] !== PUT_PATH) return;
    puts++;
    stream.once('close', () => puts--);
  });

  const timer = setInterval(() => {
    if (session.destroyed) return;
    const { socket } = session;
    const { bytesWritten } = socket;
    silentTicks = socket.bytesRead === bytesRead ? silentTicks + 1 : 0;
    bytesRead = socket.bytesRead;
    if (silentTicks === PING_AFTER_TICKS) {
      session.ping((error) => {
        if (!error) bytesDelivered = bytesWritten;
      });
    }
    // A writer gets no extra time, since it keeps its camera from reconnecting.
    const downloadTicks =
      puts > 0 ? 0 : Math.floor((bytesWritten - bytesDelivered) / LEAST_BYTES_PER_TICK);
    if (silentTicks >= DROP_AFTER_TICKS + Math.min(downloadTicks, MAX_DOWNLOAD_TICKS))
      session.destroy();
  }, TICK_MS).unref();
  session.once('close', () => clearInterval(timer));
}
