/** Checks the archive's options, and settles where the archive is. It changes nothing on disk. */
import { resolve } from 'node:path';
import {
  contains,
  defaultLocation,
  isS3,
  type Location,
  readLocation,
  realPath,
} from '../../store/archive-location.js';
import { invalid, show } from '../../store/error.js';
import { checkBoolean } from '../../store/options.js';
import type { Duration, Size } from '../../store/types.js';
import { parseDuration, parseSize } from '../../store/units.js';

export interface ArchiveOptions {
  /** A folder, or `s3://bucket/prefix`. The store remembers it. At first it is `DATA/archive`. */
  archive?: string;
  /** How long a row stays in the ring; `10m` by default. */
  archiveAfter?: Duration;
  /** A table with this much in the ring is archived sooner; `64MiB` by default. */
  archiveSize?: Size;
  /** The disk space for copies of S3's files; `1GiB` by default. */
  archiveCacheSize?: Size;
  /** How long a file that this server sent to S3 also stays on its disk; `0s` by default. */
  archiveKeepLocal?: Duration;
  /** How long a replaced file stays for other readers; `0s` in a folder, `10m` in S3. */
  archiveGrace?: Duration;
  /** For a service other than AWS, such as `http://10.0.0.5:9000`. */
  s3Endpoint?: string;
  s3Region?: string;
  /** Whether the bucket goes in the path and not in the host name. True with an endpoint. */
  s3PathStyle?: boolean;
  /** A reader answers SQL from `archive` alone, and has no store of its own. */
  role?: 'writer' | 'reader';
}

function text(value: unknown, name: string): string {
  if (typeof value === 'string' && value !== '') return value;
  throw invalid(`${name} must be text that is not empty, not ${show(value)}.`);
}

/** The messages here never quote a URL that was refused, since it may hold a secret. */
function archiveUrl(value: unknown, name: string): string {
  const url = text(value, name);
  if (!/^[a-z][a-z\d+.-]+:\/\//i.test(url)) return url;
  const [, bucket, prefix = ''] = /^s3:\/\/([\w.-]+)(?:\/([^?#]*))?$/i.exec(url) ?? [''];
  const parts = prefix.split('/').filter((part) => part !== '');
  if (bucket && !parts.some((part) => /^\.\.?$/.test(part))) {
    return `s3://${[bucket, ...parts].join('/')}`;
  }
  throw invalid(
    `${name} must be a folder or s3://bucket/prefix. Credentials come from the AWS SDK's own ` +
      'sources, such as AWS_ACCESS_KEY_ID, and another service is named by --s3-endpoint.',
  );
}

function endpoint(value: unknown, name: string): string {
  const url = text(value, name);
  if (/^https?:\/\/[^@?#]+$/i.test(url) && URL.canParse(url)) return url;
  throw invalid(`${name} must be an http:// or https:// URL, with no credentials or query in it.`);
}

function role(value: unknown, name: string): 'writer' | 'reader' {
  if (value === 'writer' || value === 'reader') return value;
  throw invalid(`${name} must be "writer" or "reader", not ${show(value)}.`);
}

function positive(parse: typeof parseSize): typeof parseSize {
  return (value, name) => {
    const number = parse(value, name);
    if (number > 0) return number;
    throw invalid(`${name} must be above zero.`);
  };
}

/** Each takes the value, and the name that an error blames. */
export const ARCHIVE_RULES = {
  archive: archiveUrl,
  archiveAfter: positive(parseDuration),
  archiveSize: positive(parseSize),
  archiveCacheSize: parseSize,
  archiveKeepLocal: parseDuration,
  archiveGrace: parseDuration,
  s3Endpoint: endpoint,
  s3Region: text,
  s3PathStyle: (value: unknown, name: string) => checkBoolean(value, name),
  role,
} satisfies Record<keyof ArchiveOptions, (value: unknown, name: string) => unknown>;

export const ARCHIVE_KEYS = Object.keys(ARCHIVE_RULES) as (keyof ArchiveOptions)[];

/** @internal */
export interface ArchivePlan {
  location: Location;
  /** Whether other servers may be using the archive too. */
  isShared: boolean;
  isReader: boolean;
  afterMs: number;
  sizeBytes: number;
  cacheBytes: number;
  keepLocalMs: number;
  graceMs: number;
}

type Given = { [Key in keyof ArchiveOptions]?: ReturnType<(typeof ARCHIVE_RULES)[Key]> };

function remembered(directory: string, given: Given): Location | undefined {
  if (given.role === 'reader') return undefined;
  try {
    return readLocation(directory);
  } catch (error) {
    if (given.archive === undefined || (error as { code: string }).code !== 'DATA_LOSS')
      throw error;
    return undefined;
  }
}

function locate(directory: string, given: Given): Location {
  const known = remembered(directory, given);
  const url = given.archive ?? known?.url;
  if (url === undefined) {
    throw invalid('The role "reader" answers from an archive alone. Name it with archive.');
  }
  if (isS3({ url })) {
    const before = known?.url === url ? known : undefined;
    return {
      url,
      s3Endpoint: given.s3Endpoint ?? before?.s3Endpoint,
      s3Region: given.s3Region ?? before?.s3Region,
      s3PathStyle: given.s3PathStyle ?? before?.s3PathStyle,
    };
  }
  const [folder, usual] = [resolve(url), defaultLocation(directory)];
  if (given.role !== 'reader' && contains(folder, directory)) {
    throw invalid(
      `The archive ${folder} is the data directory, or contains it. Give it a folder of its own.`,
    );
  }
  return realPath(folder) === realPath(usual.url) ? usual : { url: folder };
}

/** @internal */
export function planArchive(directory: string, options: ArchiveOptions): ArchivePlan {
  const keys = ARCHIVE_KEYS.filter((key) => options[key] !== undefined);
  const given: Given = Object.fromEntries(
    keys.map((key) => [key, ARCHIVE_RULES[key](options[key], key)]),
  );
  const location = locate(directory, given);
  const isReader = given.role === 'reader';
  return {
    location,
    isShared: isReader || location.url !== defaultLocation(directory).url,
    isReader,
    afterMs: given.archiveAfter ?? parseDuration('10m', 'archiveAfter'),
    sizeBytes: given.archiveSize ?? parseSize('64MiB', 'archiveSize'),
    cacheBytes: given.archiveCacheSize ?? parseSize('1GiB', 'archiveCacheSize'),
    keepLocalMs: given.archiveKeepLocal ?? 0,
    graceMs: given.archiveGrace ?? parseDuration(isS3(location) ? '10m' : '0s', 'archiveGrace'),
  };
}
