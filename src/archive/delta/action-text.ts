/** Actions as lines of JSON, and the checks on those that are read. */
import { z } from 'zod';
import { FlightrecError } from '../../store/error.js';
import { native } from '../../store/native.js';
import type { Action } from './actions.js';

/** Names a CRC-32C, in decimal: in a file's tags, in `commitInfo` and in a checkpoint's footer. */
export const CHECKSUM_TAG = 'flightrec.crc32c';

/** Writers differ in whether they leave a field out or make it null. */
function optional<T>(type: z.ZodType<T>): z.ZodType<T | undefined> {
  return type.nullish().transform((value) => value ?? undefined);
}

function orElse<T>(type: z.ZodType<T>, fallback: T): z.ZodType<T> {
  return type.nullish().transform((value) => value ?? fallback);
}

const nullableTexts = z.record(z.string(), z.string().nullable());
const texts = nullableTexts.transform((entries) =>
  Object.fromEntries(
    Object.entries(entries).filter((entry): entry is [string, string] => entry[1] !== null),
  ),
);

/** Fields and actions that are not named here are passed over, as the protocol asks. */
const LINE = z.object({
  protocol: optional(
    z.object({
      minReaderVersion: z.int(),
      minWriterVersion: z.int(),
      readerFeatures: optional(z.array(z.string())),
      writerFeatures: optional(z.array(z.string())),
    }),
  ),
  metaData: optional(
    z.object({
      id: z.string(),
      name: optional(z.string()),
      description: optional(z.string()),
      format: z.object({ provider: z.literal('parquet'), options: orElse(texts, {}) }),
      schemaString: z.string(),
      partitionColumns: z.array(z.string()),
      configuration: orElse(texts, {}),
      createdTime: orElse(z.number(), 0),
    }),
  ),
  add: optional(
    z.object({
      path: z.string().min(1),
      partitionValues: orElse(nullableTexts, {}),
      size: z.int().nonnegative(),
      modificationTime: z.number().transform(Math.floor),
      dataChange: z.boolean(),
      stats: optional(z.string()),
      tags: optional(texts),
    }),
  ),
  remove: optional(
    z.object({
      path: z.string().min(1),
      deletionTimestamp: orElse(z.number().transform(Math.floor), 0),
      dataChange: orElse(z.boolean(), true),
    }),
  ),
  txn: optional(z.object({ appId: z.string(), version: z.number() })),
});

export function damagedLog(key: string, fault: string): FlightrecError {
  return new FlightrecError(
    'DATA_LOSS',
    `The archive's log file ${key} ${fault}. Restore it from a backup.`,
  );
}

/** `key` names the file in errors. The fields of each action come out in one fixed order. */
export function parseActions(lines: string[], key: string): Action[] {
  return lines.flatMap((line, index) => {
    const parsed = LINE.safeParse(parseJson(line));
    if (!parsed.success) {
      const field = parsed.error.issues[0]?.path.join('.') ?? '';
      const fault = field === '' ? 'is not a JSON object' : `has no valid ${field}`;
      throw damagedLog(key, `is damaged: action ${index + 1} ${fault}`);
    }
    return Object.entries(parsed.data).flatMap(([kind, fields]) => {
      if (fields === undefined) return [];
      const given = Object.entries(fields).filter(([, value]) => value !== undefined);
      return [{ [kind]: Object.fromEntries(given) } as unknown as Action];
    });
  });
}

export function toLines(actions: Iterable<Action>): Buffer {
  return Buffer.concat(Array.from(actions, (action) => Buffer.from(`${JSON.stringify(action)}\n`)));
}

/** The first line is a `commitInfo`, which holds the checksum of the rest. */
export function encodeCommit(actions: Iterable<Action>, operation: string): Buffer {
  const body = toLines(actions);
  const commitInfo = {
    timestamp: Date.now(),
    operation,
    operationParameters: {},
    engineInfo: 'flightrec',
    [CHECKSUM_TAG]: String(native.crc32c(body)),
  };
  return Buffer.concat([Buffer.from(`${JSON.stringify({ commitInfo })}\n`), body]);
}

export function decodeCommit(bytes: Buffer, key: string): Action[] {
  const lines = bytes
    .toString()
    .split('\n')
    .filter((line) => line.trim() !== '');
  if (lines.length === 0) throw damagedLog(key, 'is empty');
  const first = parseJson(lines[0]) as { commitInfo?: Record<string, unknown> | null } | null;
  const checksum = first?.commitInfo?.[CHECKSUM_TAG];
  const body = bytes.subarray(bytes.indexOf('\n') + 1);
  if (checksum !== undefined && checksum !== String(native.crc32c(body))) {
    throw damagedLog(key, 'is damaged: its checksum does not match');
  }
  return parseActions(lines, key);
}

/** Null for text that is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
