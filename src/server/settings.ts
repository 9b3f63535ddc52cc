/**
 * The one table of settings. A key such as `blockSize` is an option of `serve()`, and gives the
 * flag `--block-size`, the variable `FLIGHTREC_BLOCK_SIZE` and the TOML key `block_size`.
 */
import { ARCHIVE_RULES } from '../coordinator/archiving/options.js';
import { LIMIT_KEYS, LIMIT_RULES } from '../coordinator/limits.js';
import { invalid, show, toFlightrecError } from '../store/error.js';
import { checkDatabase } from '../store/names.js';
import { checkInteger, parseSettings } from '../store/options.js';
import type { StoreOptions } from '../store/types.js';
import { formatSize, GiB, KiB, parseDuration, parseSize } from '../store/units.js';

export const DEFAULT_DATA = './data';
export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 8815;
const LOG_LEVELS = ['error', 'warn', 'info'];

/** Takes text, or a typed value from TOML or a program. `name` is what an error blames. */
type Parser<T> = (value: unknown, name: string) => T;

export interface Setting<T> {
  parse: Parser<T>;
  /** Stands for the flag's value in help. A switch has none. */
  argument?: string;
  help: string;
  /** In a file, a relative path starts at the file's folder. A URL is left as it is. */
  isPath?: boolean;
}

function text(value: unknown, name: string): string {
  if (typeof value === 'string' && value !== '') return value;
  throw invalid(`${name} must be text that is not empty, not ${show(value)}.`);
}

function boolean(value: unknown, name: string): boolean {
  if (typeof value === 'boolean') return value;
  const word = typeof value === 'string' ? value.toLowerCase() : '';
  if (['true', '1', 'yes', 'on'].includes(word)) return true;
  if (['false', '0', 'no', 'off'].includes(word)) return false;
  throw invalid(`${name} must be true or false, not ${show(value)}.`);
}

/** Turns a decimal numeral into a number, and leaves all else for a later check to refuse. */
export function numeral(value: unknown): unknown {
  return typeof value === 'string' && /^-?\d*\.?\d+$/.test(value) ? Number(value) : value;
}

function count(value: unknown, name: string): number {
  return checkInteger(numeral(value), name, 1);
}

function port(value: unknown, name: string): number {
  const number = numeral(value);
  if (typeof number === 'number' && (number & 0xffff) === number) return number;
  throw invalid(`${name} must be a port from 0 to 65535, not ${show(value)}.`);
}

function host(value: unknown, name: string): string {
  const address = text(value, name).replace(/^\[(.*)\]$/, '$1');
  if (/^[\w.-]+$|^[\da-f.]*(:[\da-f.]*){2,}(%[\w.-]+)?$/i.test(address)) return address;
  throw invalid(`${name} must be an address or a host name, with no port, not ${show(value)}.`);
}

function messageSize(value: unknown, name: string): number {
  const bytes = parseSize(value, name);
  if (bytes >= KiB && bytes < 2 * GiB) return bytes;
  throw invalid(`${name} must be at least 1KiB and below 2GiB, not ${formatSize(bytes)}.`);
}

/** The library reads a number as milliseconds, but whoever writes `= 5` may well mean seconds. */
function duration(value: unknown, name: string): number {
  return parseDuration(typeof value === 'number' ? String(value) : value, name);
}

/** Zero is the same in any unit. */
function durationOrZero(value: unknown, name: string): number {
  return numeral(value) === 0 ? 0 : duration(value, name);
}

function logLevel(value: unknown, name: string): string {
  if (typeof value === 'string' && LOG_LEVELS.includes(value)) return value;
  throw invalid(`${name} must be one of ${LOG_LEVELS.join(', ')}, not ${show(value)}.`);
}

function database(value: unknown, name: string): string {
  try {
    return checkDatabase(value);
  } catch (error) {
    throw invalid(`${name}: ${toFlightrecError(error).message}`);
  }
}

/** Applies the store's own rule for an option, but blames the place that the value came from. */
function storeOption(key: keyof StoreOptions, convert: Parser<unknown>): Parser<number> {
  return (value, name) => {
    const converted = convert(value, name);
    try {
      // Text is passed as it was written, so that the message quotes it that way.
      parseSettings({ [key]: convert === parseSize ? value : converted });
    } catch (error) {
      throw invalid(toFlightrecError(error).message.replace(key, () => name));
    }
    return converted as number;
  };
}

export const SETTINGS = {
  data: {
    parse: text,
    argument: 'dir',
    help: `the store's folder (default: ${DEFAULT_DATA})`,
    isPath: true,
  },
  size: {
    parse: parseSize,
    argument: 'size',
    help: "the ring's size; a smaller store grows to it (default for a new store: 1GiB)",
  },
  blockSize: {
    parse: storeOption('blockSize', parseSize),
    argument: 'size',
    help: 'a multiple of 64KiB that the largest frame fits in; fixed at creation (default: 4MiB)',
  },
  maxSize: {
    parse: storeOption('maxSize', parseSize),
    argument: 'size',
    help: 'let the ring grow to this size before it recycles',
  },
  recycle: {
    parse: boolean,
    help: 'refuse writes when the ring is full, instead of overwriting the oldest block',
  },
  syncInterval: {
    parse: storeOption('syncInterval', duration),
    argument: 'duration',
    help: 'how long a written frame waits for its flush to start (default: 1s)',
  },
  maxPinnedShare: {
    parse: storeOption('maxPinnedShare', numeral),
    argument: 'share',
    help: 'the share of the ring that holds and reserved space may pin, up to 0.9 (default: 0.5)',
  },
  maxTableShare: {
    parse: storeOption('maxTableShare', numeral),
    argument: 'share',
    help: 'the share of the ring that tables may hold, up to 0.9 (default: 0.5)',
  },
  maxShards: {
    parse: count,
    argument: 'n',
    help: 'the most writing threads (default: the core count, and at least 4)',
  },
  archive: {
    parse: ARCHIVE_RULES.archive,
    argument: 'dir|url',
    help: 'a folder or s3://bucket/prefix, which the store remembers (default: DATA/archive)',
    isPath: true,
  },
  archiveAfter: {
    parse: (value, name) => ARCHIVE_RULES.archiveAfter(duration(value, name), name),
    argument: 'duration',
    help: "how long a table's rows stay in the ring (default: 10m)",
  },
  archiveSize: {
    parse: ARCHIVE_RULES.archiveSize,
    argument: 'size',
    help: 'archive a table sooner once it has this much in the ring (default: 64MiB)',
  },
  archiveCacheSize: {
    parse: ARCHIVE_RULES.archiveCacheSize,
    argument: 'size',
    help: "the disk space for copies of S3's files (default: 1GiB)",
  },
  archiveKeepLocal: {
    parse: durationOrZero,
    argument: 'duration',
    help: 'how long a file that was sent to S3 also stays on this disk (default: 0s)',
  },
  archiveGrace: {
    parse: durationOrZero,
    argument: 'duration',
    help: 'how long a replaced file stays for other readers (default: 0s in a folder, 10m in S3)',
  },
  s3Endpoint: {
    parse: ARCHIVE_RULES.s3Endpoint,
    argument: 'url',
    help: 'the address of an S3 service other than AWS',
  },
  s3Region: {
    parse: ARCHIVE_RULES.s3Region,
    argument: 'region',
    help: "the bucket's region (default: the AWS SDK's, or us-east-1)",
  },
  s3PathStyle: {
    parse: boolean,
    argument: 'true|false',
    help: 'put the bucket in the path, not the host name (default: true with an endpoint)',
  },
  role: {
    parse: ARCHIVE_RULES.role,
    argument: 'role',
    help: 'writer, or reader, which answers SQL from --archive alone (default: writer)',
  },
  queryTimeout: {
    parse: (value, name) => LIMIT_RULES.queryTimeout(duration(value, name), name),
    argument: 'duration',
    help: 'the longest that a query may run (default: 5m)',
  },
  queryMemory: {
    parse: LIMIT_RULES.queryMemory,
    argument: 'size',
    help: 'the memory that queries may use (default: a quarter of memory)',
  },
  maxQueries: {
    parse: count,
    argument: 'n',
    help: 'the most queries that run at once (default: 16)',
  },
  maxSqlSize: {
    parse: LIMIT_RULES.maxSqlSize,
    argument: 'size',
    help: 'the longest SQL text that is accepted (default: 1MiB)',
  },
  maxColumns: {
    parse: count,
    argument: 'n',
    help: 'the most columns of a table (default: 1000)',
  },
  maxNesting: {
    parse: (value, name) => LIMIT_RULES.maxNesting(numeral(value), name),
    argument: 'n',
    help: 'how deep lists, structs and maps may nest (default: 64)',
  },
  host: {
    parse: host,
    argument: 'address',
    help: `the address to listen on (default: ${DEFAULT_HOST})`,
  },
  port: {
    parse: port,
    argument: 'n',
    help: `the port to listen on; 0 takes a free one (default: ${DEFAULT_PORT})`,
  },
  maxMessageSize: {
    parse: messageSize,
    argument: 'size',
    help: 'the largest Flight message or HTTP body (default: 64MiB)',
  },
  maxConnections: {
    parse: count,
    argument: 'n',
    help: 'the most open connections (default: 1024)',
  },
  backupDir: {
    parse: text,
    argument: 'dir',
    help: 'where backups that clients ask for are put (default: DATA/backups)',
    isPath: true,
  },
  logLevel: {
    parse: logLevel,
    argument: 'level',
    help: `${LOG_LEVELS.join(', ')} (default: info)`,
  },
  url: {
    parse: text,
    argument: 'url',
    help: `use the server at this address, such as grpc://${DEFAULT_HOST}:${DEFAULT_PORT}`,
  },
  database: {
    parse: database,
    argument: 'name',
    help: 'the database (default: "default")',
  },
} satisfies Record<string, Setting<unknown>>;

export type SettingKey = keyof typeof SETTINGS;
/** Holds only what was given: an existing store must not be handed a default for its layout. */
export type Settings = { [K in SettingKey]?: ReturnType<(typeof SETTINGS)[K]['parse']> };

export const SETTING_KEYS = Object.keys(SETTINGS) as SettingKey[];

/** Where the archive is, and how it is reached. */
export const LOCATION_KEYS = [
  'archive',
  'archiveCacheSize',
  's3Endpoint',
  's3Region',
  's3PathStyle',
] as const satisfies SettingKey[];

/** What a read-only `Coordinator.open` has a use for. */
export const READING_KEYS = [
  ...LIMIT_KEYS,
  ...LOCATION_KEYS,
  'role',
] as const satisfies SettingKey[];

/** What `Coordinator.open` takes. */
export const WRITING_KEYS = [
  'size',
  'blockSize',
  'maxSize',
  'recycle',
  'syncInterval',
  'maxPinnedShare',
  'maxTableShare',
  'maxShards',
  'archiveAfter',
  'archiveSize',
  'archiveKeepLocal',
  'archiveGrace',
  ...READING_KEYS,
] as const satisfies SettingKey[];

/** What `serve` takes besides. */
export const SERVING_KEYS = [
  'data',
  'host',
  'port',
  'maxMessageSize',
  'maxConnections',
  'backupDir',
] as const satisfies SettingKey[];

export function pick<K extends SettingKey>(
  settings: Settings,
  keys: readonly K[],
): Pick<Settings, K> {
  const given = keys.filter((key) => settings[key] !== undefined);
  return Object.fromEntries(given.map((key) => [key, settings[key]])) as Pick<Settings, K>;
}

export function fileKeyOf(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

export function flagOf(key: string): string {
  return `--${fileKeyOf(key).replaceAll('_', '-')}`;
}

export function variableOf(key: string): string {
  return `FLIGHTREC_${fileKeyOf(key).toUpperCase()}`;
}
