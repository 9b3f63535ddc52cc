/** Opens the store that a coordinator works in, and finds the local folders of its archive. */
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ArchiveSettings } from '../../archive/settings.js';
import type { ProcessData } from '../../sql/messages.js';
import type { SqlLimits } from '../../sql/types.js';
import { isS3, rememberLocation } from '../../store/archive-location.js';
import { Engine, resolveDirectory, type Seams } from '../../store/engine.js';
import { toFlightrecError } from '../../store/error.js';
import { BLOCK_SIZE_STEP, MIN_BLOCKS, parseSettings } from '../../store/options.js';
import { closeLocked, openLocked, RING_FILE } from '../../store/ring-file.js';
import type { StoreOptions } from '../../store/types.js';
import type { ArchiveOptions } from './options.js';
import { type ArchivePlan, planArchive } from './plan.js';

const CACHE_FOLDER = 'archive-cache';
const READER_PREFIX = 'flightrec-reader-';
/** A reader's store has its lock by this age. */
const SETTLED_MS = 60_000;

export interface Site {
  engine: Engine;
  plan: ArchivePlan;
  settings: ArchiveSettings;
  /** Removes what was temporary. The engine must have been released. */
  clear(): void;
}

function remove(path: string): void {
  fs.rmSync(path, { recursive: true, force: true });
}

/** A reader that was killed has left its store, and its cache with it. */
function clearDeadReaders(): void {
  for (const name of fs.readdirSync(tmpdir())) {
    if (!name.startsWith(READER_PREFIX)) continue;
    const ring = join(tmpdir(), name, RING_FILE);
    try {
      if (fs.lstatSync(join(tmpdir(), name)).mtimeMs > Date.now() - SETTLED_MS) continue;
      closeLocked(openLocked(ring, fs.constants.O_RDWR));
      remove(join(tmpdir(), name));
    } catch {
      // It is alive, or another user's.
    }
  }
}

function isWritable(directory: string): boolean {
  try {
    fs.accessSync(directory, fs.constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** Each archive has its own, so that a store that moves never believes the copies of another. */
function cacheName({ location }: ArchivePlan): string {
  const identity = JSON.stringify([location.url, location.s3Endpoint]);
  return createHash('sha256').update(identity).digest('hex').slice(0, 16);
}

function clearOtherCaches(directory: string, own: string): void {
  const caches = join(directory, CACHE_FOLDER);
  for (const name of fs.existsSync(caches) ? fs.readdirSync(caches) : []) {
    if (name !== own && /^[\da-f]{16}$/.test(name)) remove(join(caches, name));
  }
}

export function processData({ engine, plan, settings }: Site, limits: SqlLimits): ProcessData {
  const { isShared, isReader } = plan;
  return { directory: engine.directory, limits, archive: settings, isShared, isReader };
}

export function openSite(
  data: string,
  storeOptions: StoreOptions,
  options: ArchiveOptions,
  seams: Seams,
): Site {
  parseSettings(storeOptions);
  const plan = planArchive(resolveDirectory(data), options);
  if (seams.holdsRows) plan.isHeld = true;
  let engine: Engine | undefined;
  let scratch: string | undefined;
  const clear = (): void => {
    if (scratch !== undefined) remove(scratch);
  };
  try {
    if (plan.isReader) {
      clearDeadReaders();
      scratch = fs.mkdtempSync(join(tmpdir(), READER_PREFIX));
      const least = { blockSize: BLOCK_SIZE_STEP, size: MIN_BLOCKS * BLOCK_SIZE_STEP };
      engine = new Engine(scratch, { ...least, onWarning: storeOptions.onWarning }, seams);
    } else engine = new Engine(data, storeOptions, seams);
    const { directory } = engine;
    if (engine.isWritable && !plan.isReader) {
      rememberLocation(directory, plan.location);
      clearOtherCaches(directory, cacheName(plan));
    } else if (isS3(plan.location) && !isWritable(directory)) {
      scratch = fs.mkdtempSync(join(tmpdir(), 'flightrec-cache-'));
    }
    const cacheDirectory = join(scratch ?? directory, CACHE_FOLDER, cacheName(plan));
    const { location, cacheBytes, keepLocalMs, graceMs } = plan;
    const settings = { ...location, cacheDirectory, cacheBytes, keepLocalMs, graceMs };
    return { engine, plan, settings, clear };
  } catch (error) {
    if (engine?.isWritable) engine.writing.background.call('close');
    engine?.release();
    clear();
    throw toFlightrecError(error, `Cannot open the store in ${data}`);
  }
}
