/** The one mapping from `FlightrecError` to HTTP. */
import { z } from 'zod';
import { ERROR_CODES, type ErrorCode, type FlightrecError } from '../store/error.js';
import { type Headers, jsonReply, type Reply } from './route.js';

/** Telegraf drops a batch on any 4xx, so whatever may pass with time is a 5xx. None is 429. */
const STATUSES: Record<ErrorCode, number> = {
  ALREADY_EXISTS: 409,
  CANCELLED: 499,
  DATA_LOSS: 500,
  DEADLINE_EXCEEDED: 504,
  FAILED_PRECONDITION: 409,
  INTERNAL: 500,
  INVALID_ARGUMENT: 400,
  NOT_FOUND: 404,
  OUT_OF_RANGE: 400,
  PERMISSION_DENIED: 403,
  RESOURCE_EXHAUSTED: 507,
  UNAUTHENTICATED: 401,
  UNAVAILABLE: 503,
  UNIMPLEMENTED: 501,
};

/**
 * One code covers both a request that is too large and a store that is full. A refusal names the
 * limit that was passed, and these are the limits on one request.
 */
const REQUEST_LIMITS = /--max-(message-size|sql-size|columns|nesting)\b/;
export const RETRY_AFTER_SECONDS = 1;

export const ERROR_BODY = z.object({
  code: z.enum(ERROR_CODES),
  message: z.string(),
  error: z.string().describe('The message again, where clients of InfluxDB 1 and 3 look for it'),
  bad_lines: z.int().optional().describe('How many lines of a write were refused'),
  data: z
    .array(z.object({ line_number: z.int(), error_message: z.string() }))
    .optional()
    .describe('The first of those lines'),
});

export type ErrorBody = z.infer<typeof ERROR_BODY>;

export function statusOf({ code, message }: FlightrecError): number {
  return code === 'RESOURCE_EXHAUSTED' && REQUEST_LIMITS.test(message) ? 413 : STATUSES[code];
}

export function errorReply(error: FlightrecError, details: Partial<ErrorBody> = {}): Reply {
  const { code, message } = error;
  const status = statusOf(error);
  const headers: Headers =
    status === 503 || status === 507 ? { 'Retry-After': RETRY_AFTER_SECONDS } : {};
  const body: ErrorBody = { code, message, error: message, ...details };
  return jsonReply(`${JSON.stringify(body)}\n`, status, headers);
}
