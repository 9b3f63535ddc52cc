/** The archive's options, and the rule for each. It loads nothing native. */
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
