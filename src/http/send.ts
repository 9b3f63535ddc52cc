/** Puts a reply on the wire, no faster than the client takes it. */
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import type { FlightrecError } from '../store/error.js';
import type { Reply, Streamed } from './route.js';

/** How long a client has to take the last words of a failed reply. */
const LAST_WORDS_MS = 2000;

export interface Sending {
  signal: AbortSignal;
  /** How long the client may read nothing. */
  stallMs: number;
  /** Gives what was thrown its code, and reports it if it is unexpected. */
  explain(thrown: unknown): FlightrecError;
}

async function drained(response: ServerResponse, { signal, stallMs }: Sending): Promise<void> {
  const timer = setTimeout(() => response.req.socket.destroy(), stallMs);
  try {
    await once(response, 'drain', { signal });
  } finally {
    clearTimeout(timer);
  }
}

/** Hangs up without the chunk that ends a body, which every HTTP/1.1 client reports as an error. */
function breakOff(response: ServerResponse, lastWords: string | Uint8Array): void {
  if (response.destroyed) return;
  const timer = setTimeout(() => response.destroy(), LAST_WORDS_MS).unref();
  response.once('close', () => clearTimeout(timer));
  response.write(lastWords, () => response.socket?.end());
}

/** The status waits for the first piece, so a failure before that is thrown, and gets its own. */
async function stream(
  response: ServerResponse,
  { status, headers }: Reply,
  body: Streamed,
  sending: Sending,
): Promise<void> {
  try {
    for await (const piece of body.pieces) {
      if (!response.headersSent) response.writeHead(status, headers);
      if (response.req.method === 'HEAD') break;
      if (!response.write(piece)) await drained(response, sending);
    }
    response.end();
  } catch (thrown) {
    if (!response.headersSent) throw thrown;
    breakOff(response, body.spoil(sending.explain(thrown).message));
  }
}

export function sendWhole(response: ServerResponse, { status, headers, body }: Reply): void {
  const bytes = body as string | Uint8Array | undefined;
  if (bytes !== undefined) response.setHeader('Content-Length', Buffer.byteLength(bytes));
  response.writeHead(status, headers).end(bytes);
}

export async function send(
  response: ServerResponse,
  reply: Reply,
  sending: Sending,
): Promise<void> {
  const { body } = reply;
  if (typeof body === 'object' && 'pieces' in body) await stream(response, reply, body, sending);
  else sendWhole(response, reply);
}
