/**
 * JSON as it travels through every door: keys in snake_case, times in RFC 3339 and ages as
 * durations. A segment's `metadata` is the user's, and passes untouched.
 */
import { isUtf8 } from 'node:buffer';
import { parse, splitNumber } from 'lossless-json';
import { FlightrecError, invalid, show } from '../store/error.js';
import { formatTime, parseTime } from '../store/time.js';
import { formatDuration, formatSize, MiB, parseDuration } from '../store/units.js';

export type JsonObject = Record<string, unknown>;

const MAX_REQUEST_BYTES = 1 * MiB;
/** So many significant digits tell any two doubles apart. */
const DOUBLE_DIGITS = 17;
const TIME_KEYS = new Set([
  ...['from', 'to', 'expires', 'minTime', 'maxTime'],
  ...['start', 'settled', 'filled', 'startedAt'],
]);
const DURATION_KEYS = new Set(['maxAge', 'every', 'lag']);

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function snakeCase(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

function camelCase(key: string): string {
  return key.replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase());
}

function toWire(value: unknown, key = ''): unknown {
  if (key === 'metadata') return value;
  if (typeof value === 'bigint') return formatTime(value);
  if (DURATION_KEYS.has(key) && typeof value === 'number') return formatDuration(value);
  if (Array.isArray(value)) return value.map((element) => toWire(element));
  if (!isJsonObject(value)) return value;
  const entries = Object.entries(value);
  return Object.fromEntries(entries.map(([key, field]) => [snakeCase(key), toWire(field, key)]));
}

function fromWire(value: unknown, key = ''): unknown {
  if (key === 'metadata') return value;
  if (typeof value === 'string' && TIME_KEYS.has(key)) return parseTime(value, key);
  if (DURATION_KEYS.has(key) && value !== null && value !== 'never')
    return parseDuration(value, key);
  if (Array.isArray(value)) return value.map((element) => fromWire(element));
  if (!isJsonObject(value)) return value;
  const entries = Object.entries(value).map(([key, field]) => [camelCase(key), field] as const);
  return Object.fromEntries(entries.map(([key, field]) => [key, fromWire(field, key)]));
}

/** Takes the library's shapes, in which every bigint is a time. */
export function encodeJson(value: object): Buffer {
  return Buffer.from(JSON.stringify(toWire(value)));
}

/** Undoes `encodeJson`, for what a flightrec server sent. */
export function decodeJson(bytes: Buffer | undefined): unknown {
  try {
    return fromWire(JSON.parse(String(bytes)));
  } catch (cause) {
    throw new FlightrecError('INTERNAL', "The server's answer is not flightrec's JSON.", { cause });
  }
}

/** A numeral that no double was printed as stays text, from which SQL casts it exactly. */
function parseNumber(text: string): number | bigint | string {
  const number = Number(text);
  if (/^-?\d{1,30}$/.test(text)) return Number.isSafeInteger(number) ? number : BigInt(text);
  const { digits } = splitNumber(text);
  return Number.isFinite(number) && digits.length <= DOUBLE_DIGITS ? number : text;
}

/** Reads JSON of which nothing is known, with integers above 2^53 as bigints. `what` leads each error. */
export function parseObject(
  bytes: Buffer | undefined,
  what: string,
  maxBytes = MAX_REQUEST_BYTES,
): JsonObject {
  if (!bytes?.length) return {};
  if (bytes.length > maxBytes) {
    const limit = formatSize(maxBytes);
    throw new FlightrecError('RESOURCE_EXHAUSTED', `${what} is larger than ${limit}.`);
  }
  if (!isUtf8(bytes)) throw invalid(`${what} must be a JSON object, but is not UTF-8.`);
  let request: unknown;
  try {
    request = parse(bytes.toString(), null, parseNumber);
  } catch (error) {
    const reason = error instanceof SyntaxError ? error.message : 'It is nested too deeply';
    throw invalid(`${what} must be a JSON object. ${reason}.`);
  }
  if (isJsonObject(request)) return request;
  throw invalid(`${what} must be a JSON object, not ${show(request)}.`);
}

/** `keys` are the allowed ones, as on the wire. The result has them in camelCase. */
export function checkRequest(
  request: JsonObject,
  what: string,
  keys: readonly string[],
): JsonObject {
  const entries = Object.entries(request);
  const unknown = entries.find(([key]) => !keys.includes(key));
  if (unknown) {
    const known = keys.length > 0 ? `The keys are ${keys.join(', ')}.` : 'It takes none.';
    throw invalid(`${what} has the unknown key ${show(unknown[0])}. ${known}`);
  }
  return Object.fromEntries(entries.map(([key, value]) => [camelCase(key), value]));
}

export function parseRequest(
  bytes: Buffer | undefined,
  what: string,
  keys: readonly string[],
): JsonObject {
  return checkRequest(parseObject(bytes, what), what, keys);
}

/** Many languages write an option that is not set as null. */
export function withoutNulls(request: JsonObject): JsonObject {
  return Object.fromEntries(Object.entries(request).filter(([, value]) => value !== null));
}

/** Runs one of the library's checks, whose errors start with the key that they blame. */
export function checkByWireName<T>(check: () => T): T {
  try {
    return check();
  } catch (error) {
    if (!(error instanceof FlightrecError)) throw error;
    throw new FlightrecError(error.code, error.message.replace(/^[a-z]\w+/, snakeCase));
  }
}

export function required(request: JsonObject, key: string, what: string): unknown {
  if (request[key] !== undefined) return request[key];
  throw invalid(`${what} needs the key "${key}".`);
}
