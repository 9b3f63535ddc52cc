/** Where a store's archive is. One that is not in the default folder is remembered in a file. */
import * as fs from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, sep } from 'node:path';
import { FlightrecError, toFlightrecError } from './error.js';
import { checkVersion } from './format/file-header.js';
import { FORMAT_VERSION, KNOWN_FEATURES } from './format/layout.js';
import { ARCHIVE_FOLDER, FILE_MODE, syncDirectory } from './ring-file.js';

const LOCATION_FILE = 'archive.json';
const MAGIC = 'FLTRARCH';

/** It holds no secret: credentials come from the AWS SDK's own sources. */
export interface Location {
  /** An absolute path, or `s3://bucket/prefix`. */
  url: string;
  s3Endpoint?: string;
  s3Region?: string;
  s3PathStyle?: boolean;
}

export function isS3({ url }: Location): boolean {
  return url.startsWith('s3://');
}

export function defaultLocation(directory: string): Location {
  return { url: join(directory, ARCHIVE_FOLDER) };
}

/** Through any links, also for a path that does not exist yet. */
export function realPath(path: string): string {
  if (fs.existsSync(path)) return fs.realpathSync(path);
  return dirname(path) === path ? path : join(realPath(dirname(path)), basename(path));
}

export function contains(folder: string, path: string): boolean {
  const way = relative(realPath(folder), realPath(path));
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

function parse(text: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(text) as object) };
  } catch {
    return {};
  }
}

export function readLocation(directory: string): Location {
  const path = join(directory, LOCATION_FILE);
  if (!fs.existsSync(path)) return defaultLocation(directory);
  let text;
  try {
    text = fs.readFileSync(path, 'utf8');
  } catch (error) {
    throw toFlightrecError(error, `Cannot read ${path}`);
  }
  const { magic, version, features, url, s3Endpoint, s3Region, s3PathStyle } = parse(text);
  if (magic === MAGIC) checkVersion(path, Number(version), Number(features));
  const isText = (value: unknown = ''): value is string | undefined => typeof value === 'string';
  const isStyle = s3PathStyle === undefined || typeof s3PathStyle === 'boolean';
  if (magic === MAGIC && url && isText(url) && isText(s3Endpoint) && isText(s3Region) && isStyle) {
    return { url, s3Endpoint, s3Region, s3PathStyle };
  }
  throw new FlightrecError(
    'DATA_LOSS',
    `${path}, which says where the archive is, is damaged. Name the archive with --archive.`,
  );
}

/** Durable, and all at once. It writes nothing if the file says so already. */
export function rememberLocation(directory: string, location: Location): void {
  const path = join(directory, LOCATION_FILE);
  const head = { magic: MAGIC, version: FORMAT_VERSION, features: KNOWN_FEATURES };
  const isDefault = location.url === defaultLocation(directory).url;
  const text = isDefault ? undefined : `${JSON.stringify({ ...head, ...location }, null, 2)}\n`;
  try {
    if (text === (fs.existsSync(path) ? fs.readFileSync(path, 'utf8') : undefined)) return;
    if (text === undefined) fs.rmSync(path);
    else {
      fs.writeFileSync(`${path}.new`, text, { mode: FILE_MODE, flush: true });
      fs.renameSync(`${path}.new`, path);
    }
    syncDirectory(directory);
  } catch (error) {
    throw toFlightrecError(error, `Cannot write ${path}`);
  }
}
