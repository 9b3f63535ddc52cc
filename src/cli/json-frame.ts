/** Reads back the lines that `get --json` prints. */
import { parse as parseLossless } from 'lossless-json';
import { invalid, show } from '../store/error.js';
import { checkKeys } from '../store/options.js';
import { parseTime } from '../store/time.js';
import type { Frame, Metadata } from '../store/types.js';
import { auxValue, flagsValue } from './values.js';

/** What `put` stores. Its flags fill in the fields that are missing. */
export type NewFrame = Pick<Frame, 'data'> & Partial<Omit<Frame, 'seq' | 'gap'>>;

/** `seq` and `gap` are the store's to give, and are ignored. */
const KEYS = ['time', 'data', 'flags', 'aux', 'metadata', 'seq', 'gap'];

function isObject(value: unknown): value is Metadata {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function parseObject(line: string): Metadata {
  let fields: unknown;
  try {
    fields = JSON.parse(line);
  } catch {
    // The message below covers this too.
  }
  if (!isObject(fields)) throw invalid('A line must be one JSON object, in UTF-8.');
  const isRounded = (value: unknown): boolean =>
    typeof value === 'number' && !Number.isSafeInteger(value);
  if (!isRounded(fields.time) && !isRounded(fields.aux)) return fields;
  // The exact parser is far slower, so only a line that needs it pays for it.
  const { time, aux } = parseLossless(line, null, (digits) => digits) as Metadata;
  return { ...fields, time, aux };
}

function decodePayload(text: unknown): Buffer {
  if (typeof text === 'string') {
    // The decoder skips what it does not understand, which encoding it again brings to light.
    const data = Buffer.from(text, 'base64');
    if (data.toString('base64') === text) return data;
  }
  throw invalid(`data must be the payload in padded base64, not ${show(text)}.`);
}

/** Returns undefined for a blank line. */
export function parseJsonFrame(bytes: Buffer): NewFrame | undefined {
  // This also trims a byte-order mark.
  const line = bytes.toString().trim();
  if (line === '') return undefined;
  const fields = parseObject(line);
  checkKeys(fields, KEYS);
  const { time, data, flags, aux, metadata } = fields;
  if (metadata !== undefined && !isObject(metadata)) {
    throw invalid(`metadata must be an object, not ${show(metadata)}.`);
  }
  return {
    data: decodePayload(data),
    time: time === undefined ? undefined : parseTime(time, 'time'),
    flags: flags === undefined ? undefined : flagsValue(flags, 'flags'),
    aux: aux === undefined ? undefined : auxValue(aux, 'aux'),
    metadata,
  };
}
