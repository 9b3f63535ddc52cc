/** Runs every request: checks it, calls its route, gives its failure a status, and ends it at close. */
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { setTimeout } from 'node:timers/promises';
import type { FastifyReply, FastifyRequest } from 'fastify';
import { decompress } from '../formats/decompress.js';
import { parseObject } from '../operations/json.js';
import type { Services } from '../operations/services.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import { KiB, MiB } from '../store/units.js';
import { Bodies, type BodyLimit } from './body.js';
import { checkOrigin, type HostRule } from './origin.js';
import type { Call, Route } from './route.js';
import { send, sendWhole } from './send.js';
import { errorReply } from './status.js';
import { QUERY_STRING, validate } from './validation.js';
import { VERSION } from './version.js';

/** How long running requests have to finish at close. */
const DRAIN_MS = 2000;
/** What a request counts as while it waits behind another on its connection, which bounds those. */
const PIPELINED_BYTES = 64 * KiB;

/** On every reply. Stored bytes and echoed names must never be run by a browser, or go stale in it. */
const COMMON_HEADERS = Object.entries({
  'X-Content-Type-Options': 'nosniff',
  'Content-Security-Policy':
    "default-src 'none'; style-src 'unsafe-inline'; img-src 'self'; sandbox",
  'Cache-Control': 'no-store',
  'X-Influxdb-Version': VERSION,
  'X-Influxdb-Build': 'flightrec',
});

const ENDED = new FlightrecError('CANCELLED', 'The client has left.');

/** A route, less what only routing and the description need. */
export type Handler = Omit<Route, 'method' | 'summary' | 'outcomes'>;

interface Running {
  socket: Socket;
  response: ServerResponse;
  done: Promise<void>;
}

export class Dispatcher {
  readonly #bodies: Bodies;
  readonly #bodyLimit: BodyLimit;
  /** JSON is parsed on the thread that records, so it gets room for a statement and little more. */
  readonly #jsonLimit: BodyLimit;
  readonly #running = new Map<AbortController, Running>();
  #closing: FlightrecError | undefined;

  constructor(
    private readonly services: Services,
    private readonly isOwnName: HostRule,
  ) {
    const { maxMessageSize, coordinator } = services;
    const jsonBytes = coordinator.limits.maxSqlSize + MiB;
    this.#bodies = new Bodies(maxMessageSize);
    this.#bodyLimit = { bytes: maxMessageSize, flag: '--max-message-size' };
    this.#jsonLimit =
      jsonBytes < maxMessageSize ? { bytes: jsonBytes, flag: '--max-sql-size' } : this.#bodyLimit;
  }

  dispatch(handler: Handler, request: FastifyRequest, reply: FastifyReply): void {
    // Fastify's own way of sending cannot break a body off.
    void reply.hijack();
    const life = new AbortController();
    const done = this.#run(handler, request, reply, life.signal).finally(() => {
      this.#running.delete(life);
      life.abort(ENDED);
    });
    this.#running.set(life, { socket: request.raw.socket, response: reply.raw, done });
  }

  /** Stops the requests of a connection that has closed. */
  abandon(closed: Socket): void {
    for (const [life, { socket }] of this.#running) if (socket === closed) life.abort(ENDED);
  }

  /** Refuses new requests, and ends with UNAVAILABLE those that do not finish soon. */
  async drain(): Promise<void> {
    this.#closing = new FlightrecError('UNAVAILABLE', 'The server is shutting down. Try again.');
    for (const { response } of this.#running.values()) response.shouldKeepAlive = false;
    const finished = Promise.all([...this.#running.values()].map(({ done }) => done));
    await Promise.race([finished, setTimeout(DRAIN_MS, undefined, { ref: false })]);
    for (const life of this.#running.keys()) life.abort(this.#closing);
    await finished;
  }

  async #run(
    handler: Handler,
    request: FastifyRequest,
    { raw: response }: FastifyReply,
    signal: AbortSignal,
  ): Promise<void> {
    const { coordinator, onError } = this.services;
    const explain = (thrown: unknown): FlightrecError => {
      // Whatever was told to stop says only that. The signal knows why.
      const error = toFlightrecError(signal.aborted ? signal.reason : thrown);
      if (error.code === 'INTERNAL') onError?.(error, `${request.method} ${handler.url}`);
      return error;
    };
    for (const [name, value] of COMMON_HEADERS) response.setHeader(name, value);
    try {
      if (this.#closing) {
        response.shouldKeepAlive = false;
        throw this.#closing;
      }
      if (!response.socket) this.#bodies.hold(PIPELINED_BYTES, signal);
      checkOrigin(request.headers, this.isOwnName);
      const reply = await handler.handle(await this.#callOf(handler, request, response, signal));
      await send(response, reply, { signal, explain, stallMs: coordinator.limits.queryTimeoutMs });
    } catch (thrown) {
      sendWhole(response, errorReply(explain(thrown)));
    }
  }

  async #callOf(
    handler: Handler,
    request: FastifyRequest,
    response: ServerResponse,
    signal: AbortSignal,
  ): Promise<Call<unknown, unknown, unknown>> {
    const { headers } = request;
    const limit = handler.json ? this.#jsonLimit : this.#bodyLimit;
    const rawBody = (): Promise<Buffer> => this.#bodies.read(request.raw, response, limit, signal);
    const body = async (): Promise<Buffer> => {
      const [sent, encoding] = [await rawBody(), headers['content-encoding']];
      if (encoding === undefined) return sent;
      const bytes = await decompress(sent, encoding, limit.bytes);
      this.#bodies.hold(bytes.length, signal);
      return bytes;
    };
    const path = handler.path && validate(handler.path, request.params, 'The path');
    const query =
      handler.query && validate(handler.query, { ...(request.query as object) }, QUERY_STRING);
    let json: unknown;
    if (handler.json) {
      const bytes = await body();
      const parseJson = (): object => parseObject(withoutMark(bytes), 'The body', limit.bytes);
      json = validate(
        handler.json,
        handler.parseBody?.(bytes, parseJson) ?? parseJson(),
        'The body',
      );
    }
    const unlessAborted = <T>(work: Promise<T>): Promise<T> =>
      new Promise((resolve, reject) => {
        signal.addEventListener('abort', () => reject(signal.reason as Error));
        work.then(resolve, reject);
        signal.throwIfAborted();
      });
    return { ...this.services, path, query, json, headers, signal, unlessAborted, rawBody, body };
  }
}

/** Windows editors start a UTF-8 file with a byte-order mark. */
function withoutMark(bytes: Buffer): Buffer {
  return bytes.toString('utf8', 0, 3) === '\uFEFF' ? bytes.subarray(3) : bytes;
}
