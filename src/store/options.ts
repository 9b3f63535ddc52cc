/** Checks the options of `Store.open` before anything is touched. */
import { invalid, show } from './error.js';
import type { StoreOptions } from './types.js';
import { formatSize, GiB, KiB, MiB, parseDuration, parseSize } from './units.js';

export const DEFAULT_SIZE = 1 * GiB;
export const DEFAULT_BLOCK_SIZE = 4 * MiB;
export const BLOCK_SIZE_STEP = 64 * KiB;
const MAX_BLOCK_SIZE = 1 * GiB;
/** The file header's block, one being written, one being flushed and one being prepared. */
export const MIN_BLOCKS = 4;

export interface Settings {
  /** Undefined when the caller leaves it to the store. */
  size?: number;
  blockSize?: number;
  maxSize: number;
  recycle: boolean;
  syncIntervalMs: number;
  maxPinnedShare: number;
  maxTableShare: number;
  readOnly: boolean;
}

export const STORE_OPTION_KEYS = [
  'size',
  'blockSize',
  'maxSize',
  'recycle',
  'syncInterval',
  'maxPinnedShare',
  'maxTableShare',
  'readOnly',
  'onWarning',
] as const satisfies (keyof StoreOptions)[];

/** Refuses unknown keys: a misspelt `from` would otherwise widen a read, or a delete. */
export function checkKeys(options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw invalid(`Options must be an object, not ${show(options)}.`);
  }
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) {
    throw invalid(`Unknown option ${show(unknown)}. The options are ${known.join(', ')}.`);
  }
}

export function checkBoolean(value: unknown, name: string, fallback = false): boolean {
  if (value === undefined) return fallback;
  if (typeof value === 'boolean') return value;
  throw invalid(`${name} must be true or false, not ${show(value)}.`);
}

export function checkInteger(value: unknown, name: string, least: number): number {
  if (typeof value === 'number' && Number.isSafeInteger(value) && value >= least) return value;
  throw invalid(`${name} must be an integer of at least ${least}, not ${show(value)}.`);
}

function checkShare(value: unknown, name: string): number {
  if (typeof value === 'number' && value >= 0 && value <= 0.9) return value;
  throw invalid(`${name} must be a number from 0 to 0.9, not ${show(value)}.`);
}

function parseBlockSize(value: unknown): number {
  const bytes = parseSize(value, 'blockSize');
  if (bytes > 0 && bytes <= MAX_BLOCK_SIZE && bytes % BLOCK_SIZE_STEP === 0) return bytes;
  throw invalid(`blockSize must be a multiple of 64KiB, up to 1GiB, not ${show(value)}.`);
}

export function parseSettings(options: StoreOptions): Settings {
  checkKeys(options, STORE_OPTION_KEYS);
  const size = options.size === undefined ? undefined : parseSize(options.size, 'size');
  const maxSize = options.maxSize === undefined ? 0 : parseSize(options.maxSize, 'maxSize');
  if (options.maxSize !== undefined && maxSize < (size ?? 1)) {
    throw invalid(`maxSize (${formatSize(maxSize)}) is below size. Raise it, or leave it out.`);
  }
  const syncIntervalMs = parseDuration(options.syncInterval ?? '1s', 'syncInterval');
  if (syncIntervalMs < 1) throw invalid('syncInterval must be at least 1ms.');
  return {
    size,
    blockSize: options.blockSize === undefined ? undefined : parseBlockSize(options.blockSize),
    maxSize,
    recycle: checkBoolean(options.recycle, 'recycle', true),
    syncIntervalMs,
    maxPinnedShare: checkShare(options.maxPinnedShare ?? 0.5, 'maxPinnedShare'),
    maxTableShare: checkShare(options.maxTableShare ?? 0.5, 'maxTableShare'),
    readOnly: checkBoolean(options.readOnly, 'readOnly'),
  };
}
