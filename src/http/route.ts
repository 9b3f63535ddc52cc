/** A route is data. The server validates requests with it, and `openapi.ts` describes it. */
import type { IncomingHttpHeaders } from 'node:http';
import type { z } from 'zod';
import type { Services } from '../operations/services.js';

export type Headers = Record<string, string | number>;

/** A body that is sent while it is made. */
export interface Streamed {
  pieces: AsyncIterable<string | Uint8Array>;
  /** What to end with after a failure, so that even a saved copy does not read as whole. */
  spoil(message: string): string | Uint8Array;
}

export interface Reply {
  status: number;
  headers?: Headers;
  body?: string | Uint8Array | Streamed;
}

/** What a handler is given. Its path, query and JSON body have passed the route's schemas. */
export interface Call<Path, Query, Json> extends Services {
  path: Path;
  query: Query;
  json: Json;
  headers: IncomingHttpHeaders;
  /** Aborts when the client leaves or the server closes, and at the latest after the reply. */
  signal: AbortSignal;
  /** For work that cannot be stopped: it goes on, and the request no longer waits for it. */
  unlessAborted<T>(work: Promise<T>): Promise<T>;
  /** The body as it was sent, which may be compressed. */
  rawBody(): Promise<Buffer>;
  /** The body, with its Content-Encoding undone. */
  body(): Promise<Buffer>;
}

/** One kind of successful answer, for the description. */
export interface Outcome {
  description: string;
  /** By media type. Null stands for bytes or text. */
  content?: Record<string, z.ZodType | null>;
  /** What each header means. */
  headers?: Record<string, string>;
}

export interface Route<Path = unknown, Query = unknown, Json = unknown> {
  /** A browser sends a GET from any page with no Origin, so one must never change anything. */
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** As OpenAPI spells it: `/api/v1/holds/{id}`. */
  url: string;
  summary: string;
  path?: z.ZodType<Path>;
  /** Without it, the query string is ignored. */
  query?: z.ZodType<Query>;
  /** For a body that is one JSON object, whatever its Content-Type. */
  json?: z.ZodType<Json>;
  /** Another body that the route takes, by media type. */
  accepts?: Record<string, z.ZodType | null>;
  /** Reads a body that may be either. */
  parseBody?(bytes: Buffer, parseJson: () => object): object;
  outcomes: Record<number, Outcome>;
  handle(call: Call<Path, Query, Json>): Promise<Reply> | Reply;
}

/** Gives `handle` the types of the schemas beside it. */
export function route<Path, Query, Json>(definition: Route<Path, Query, Json>): Route {
  return definition;
}

export const JSON_TYPE = 'application/json';

export function jsonReply(body: Reply['body'], status = 200, headers: Headers = {}): Reply {
  return { status, headers: { 'Content-Type': JSON_TYPE, ...headers }, body };
}

/** For JSON that is left unclosed by a failure. The line is for whoever reads it. */
export function spoilJson(message: string): string {
  return `\nERROR: ${message}\n`;
}
