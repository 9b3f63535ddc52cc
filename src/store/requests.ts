/** Checks the arguments of each operation, once for every API. It loads nothing native. */
import { invalid, show } from './error.js';
import { checkDatabase, checkStreamName, type StreamName } from './names.js';
import { checkBoolean, checkInteger, checkKeys } from './options.js';
import { formatTime, now, NS_PER_MS, parseRange, parseTime, type TimeRange } from './time.js';
import type {
  DatabaseOption,
  HoldOptions,
  Limits,
  PolicyChange,
  PolicyScope,
  RangeOptions,
  ReadOptions,
  WriterOptions,
} from './types.js';
import { parseDuration, parseSize } from './units.js';

const RANGE_KEYS = ['database', 'from', 'to'];
const READ_KEYS = [...RANGE_KEYS, 'afterSeq', 'limit', 'reverse', 'keyframe'];

export function parseDatabase(options: DatabaseOption): string | undefined {
  checkKeys(options, ['database']);
  return options.database === undefined ? undefined : checkDatabase(options.database);
}

export function parseStream(name: string, options: DatabaseOption): StreamName {
  return checkStreamName(name, parseDatabase(options));
}

export interface WriterRequest {
  stream: StreamName;
  metadataJson: string;
  strict: boolean;
}

function encodeMetadata(metadata: unknown): string {
  let json: unknown;
  try {
    json = JSON.stringify(metadata);
  } catch (error) {
    throw invalid(`metadata must be JSON: ${(error as Error).message.split('\n')[0]}.`);
  }
  if (typeof json === 'string' && json.startsWith('{')) return json;
  throw invalid(`metadata must be a JSON object, not ${show(metadata)}.`);
}

export function parseWriter(
  name: string,
  options: WriterOptions,
  moreKeys: string[] = [],
): WriterRequest {
  checkKeys(options, ['database', 'metadata', 'order', ...moreKeys]);
  const order: unknown = options.order ?? 'any';
  if (order !== 'any' && order !== 'strict') {
    throw invalid(`order must be "any" or "strict", not ${show(order)}.`);
  }
  return {
    stream: checkStreamName(name, options.database),
    metadataJson: encodeMetadata(options.metadata ?? {}),
    strict: order === 'strict',
  };
}

export interface RangeRequest extends TimeRange {
  stream: StreamName;
}

export function parseStreamRange(
  name: string,
  options: RangeOptions,
  keys = RANGE_KEYS,
): RangeRequest {
  checkKeys(options, keys);
  return { stream: checkStreamName(name, options.database), ...parseRange(options) };
}

export function parseDelete(name: string, options: RangeOptions = {}): RangeRequest {
  const request = parseStreamRange(name, options);
  if (options.from !== undefined || options.to !== undefined) return request;
  throw invalid('A delete needs from, to or both, so that a slip cannot empty a stream.');
}

export interface ReadRequest extends RangeRequest {
  afterSeq: number | undefined;
  limit: number;
  reverse: boolean;
  keyframe: boolean;
  follow: boolean;
}

export function parseRead(
  name: string,
  options: ReadOptions & { follow?: boolean },
  moreKeys: string[] = [],
): ReadRequest {
  const range = parseStreamRange(name, options, [...READ_KEYS, ...moreKeys]);
  const { afterSeq, limit } = options;
  const reverse = checkBoolean(options.reverse, 'reverse');
  const follow = checkBoolean(options.follow, 'follow');
  if (reverse && follow) throw invalid('A read can reverse or follow, but not both.');
  return {
    ...range,
    afterSeq: afterSeq === undefined ? undefined : checkInteger(afterSeq, 'afterSeq', -1),
    limit: limit === undefined ? Infinity : checkInteger(limit, 'limit', 0),
    keyframe: checkBoolean(options.keyframe, 'keyframe'),
    reverse,
    follow,
  };
}

export interface HoldRequest extends RangeRequest {
  expires: bigint | null;
}

function parseExpiry(value: unknown): bigint {
  const isDuration =
    typeof value === 'string' ? /^[\d.]+ ?[a-z]+$/i.test(value) : typeof value === 'number';
  const from = now();
  const expires = parseTime(
    isDuration ? from + BigInt(parseDuration(value, 'expires')) * NS_PER_MS : value,
    'expires',
  );
  if (expires > from) return expires;
  throw invalid(`expires is ${formatTime(expires)}, which has passed. Give a duration such as 7d.`);
}

export function parseHold(name: string, options: HoldOptions): HoldRequest {
  const range = parseStreamRange(name, options, [...RANGE_KEYS, 'expires']);
  const { from, to, expires } = options as Partial<HoldOptions>;
  if (from === undefined || to === undefined || range.from === range.to) {
    throw invalid('A hold needs both from and to, with from before to.');
  }
  return { ...range, expires: expires === undefined ? null : parseExpiry(expires) };
}

export function parseHoldId(id: unknown): string {
  if (typeof id === 'string') return id;
  throw invalid(`A hold's id is text, not ${show(id)}.`);
}

/** An empty `name` or `database` stands for any. */
export function parseScope(scope: PolicyScope): StreamName {
  checkKeys(scope, ['database', 'stream']);
  if (scope.stream !== undefined) return checkStreamName(scope.stream, scope.database);
  return { database: scope.database === undefined ? '' : checkDatabase(scope.database), name: '' };
}

/** Holds only the fields that change. */
export function parsePolicyChange(change: PolicyChange): Partial<Limits> {
  checkKeys(change, ['minBytes', 'maxBytes', 'maxAge']);
  const { minBytes, maxBytes, maxAge } = change;
  const limits: Partial<Limits> = {};
  if (minBytes !== undefined) {
    limits.minBytes = minBytes === null ? null : parseSize(minBytes, 'minBytes');
  }
  if (maxBytes === null || maxBytes === 'never') limits.maxBytes = maxBytes;
  else if (maxBytes !== undefined) limits.maxBytes = parseSize(maxBytes, 'maxBytes');
  if (maxAge === null || maxAge === 'never') limits.maxAge = maxAge;
  else if (maxAge !== undefined) limits.maxAge = parseDuration(maxAge, 'maxAge');
  if (limits.maxAge === 0) throw invalid('maxAge must be above zero. For no limit, say never.');
  return limits;
}
