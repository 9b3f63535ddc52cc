/** Settles where the archive is, and how it is run. It changes nothing on disk. */
import { resolve } from 'node:path';
import {
  contains,
  defaultLocation,
  isS3,
  type Location,
  readLocation,
  realPath,
} from '../../store/archive-location.js';
import { invalid } from '../../store/error.js';
import { parseDuration, parseSize } from '../../store/units.js';
import { ARCHIVE_KEYS, ARCHIVE_RULES, type ArchiveOptions } from './options.js';

export interface ArchivePlan {
  location: Location;
  /** Whether other servers may be using the archive too. */
  isShared: boolean;
  isReader: boolean;
  /** Whether rows leave the ring only on request. */
  isHeld?: boolean;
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
