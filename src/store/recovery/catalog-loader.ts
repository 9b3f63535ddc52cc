/** Gives recovery a catalog: the stored one if it is whole and current, or else a new one. */
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Catalog, CATALOG_FILE } from '../catalog/catalog.js';
import {
  DISCOVERY,
  type OpenBlockRow,
  type SealedBlockRow,
  type StoreRow,
  type StreamRow,
} from '../catalog/schema.js';
import { type Disk, noDisk } from '../disk.js';
import { FlightrecError } from '../error.js';
import { checkVersion, type FileHeader, type Receipt } from '../format/file-header.js';
import { FORMAT_VERSION } from '../format/layout.js';
import { syncDirectory } from '../ring-file.js';

/** The part of the catalog that indexes the ring. */
export interface RingIndex {
  store: Pick<StoreRow, 'nextGeneration' | 'round'>;
  streams: StreamRow[];
  sealed: SealedBlockRow[];
  open: OpenBlockRow[];
}

export interface LoadedCatalog {
  catalog: Catalog;
  /** Undefined when the index must be rebuilt from the ring. */
  index?: RingIndex;
  /** Rows that survived, for blocks whose own headers may not have. */
  hints: SealedBlockRow[];
  /** What was wrong with the stored catalog. */
  problem?: string;
}

export interface CatalogSource {
  directory: string;
  header: FileHeader;
  receipt: Receipt;
  /** Without one, nothing is written, and the catalog that comes back is in memory. */
  disk: Disk | undefined;
  rebuild: boolean;
}

function whyUnusable(
  store: StoreRow | undefined,
  { header, receipt }: CatalogSource,
): string | undefined {
  if (!store) return 'it has no index';
  if (store.storeId !== header.storeId) return 'it belongs to another store';
  const isCurrent = store.epoch >= header.epoch && store.nextGeneration > receipt.generation;
  return isCurrent ? undefined : 'it is older than the ring';
}

function readIndex(catalog: Catalog, source: CatalogSource): RingIndex {
  catalog.check();
  const store = catalog.store.select().at(0);
  checkVersion(join(source.directory, CATALOG_FILE), FORMAT_VERSION, store?.features ?? 0);
  const problem = whyUnusable(store, source);
  if (!store || problem !== undefined) throw new Error(problem);
  const [streams, sealed] = [catalog.streams.select(), catalog.sealedBlocks.select()];
  const ids = new Set(streams.map(({ id }) => id));
  if (sealed.some(({ streamId }) => !ids.has(streamId))) throw new Error('it has lost a stream');
  return { store, streams, sealed, open: catalog.openBlocks.select() };
}

/** A newer format, or trouble with the machine, is no reason to replace a catalog. */
function isDamage(error: unknown, isWritable: boolean): boolean {
  if (error instanceof FlightrecError) return error.code === 'DATA_LOSS';
  const code = String((error as { code?: unknown }).code);
  return (
    !isWritable || !/^(SQLITE_(FULL|IOERR|BUSY|LOCKED|NOMEM|CANTOPEN|PERM)|E[A-Z]+$)/.test(code)
  );
}

function openStored({ directory, disk }: CatalogSource): Catalog {
  const path = join(directory, CATALOG_FILE);
  if (!fs.existsSync(path)) throw new Error('it is missing');
  if (disk) {
    fs.accessSync(path, fs.constants.R_OK | fs.constants.W_OK);
    return Catalog.open(directory, disk);
  }
  const stored = Catalog.open(directory);
  try {
    return stored.copy();
  } finally {
    stored.close();
  }
}

/** Moves into a new catalog what only the old one knows, and returns its rows for sealed blocks. */
function salvage(
  old: Catalog | undefined,
  fresh: Catalog,
  source: CatalogSource,
): SealedBlockRow[] {
  if (!old) return [];
  const store = old.store.salvage().at(0);
  const isOurs = !store || store.storeId === source.header.storeId;
  fresh.commit(true, () => {
    for (const row of old.policies.salvage()) fresh.policies.put(row);
    for (const row of old.holds.salvage()) fresh.holds.put(row);
    for (const row of old.rollups.salvage()) fresh.rollups.put(row);
    for (const row of old.rollupRuns.salvage()) fresh.rollupRuns.put(row);
    if (!isOurs) return;
    for (const row of old.archived.salvage()) fresh.archived.put(row);
    for (const row of old.duties.salvage()) fresh.duties.put(row);
    for (const row of old.tables.salvage()) fresh.tables.put(row);
    for (const row of old.databases.salvage()) fresh.databases.put(row);
    const streams = old.streams.salvage();
    const ids = new Set(streams.map(({ id }) => id));
    for (const row of streams) fresh.streams.put(row);
    for (const row of old.gaps.salvage()) if (ids.has(row.streamId)) fresh.gaps.put(row);
    for (const row of old.marks.salvage()) if (ids.has(row.streamId)) fresh.marks.put(row);
  });
  return whyUnusable(store, source) === undefined ? old.sealedBlocks.salvage() : [];
}

function removeDatabase(path: string, suffixes = ['', '-wal', '-shm']): void {
  for (const suffix of suffixes) fs.rmSync(path + suffix, { force: true });
}

function replace(old: Catalog | undefined, source: CatalogSource, problem?: string): LoadedCatalog {
  const { directory, disk } = source;
  const path = join(directory, CATALOG_FILE);
  const newPath = `${path}.new`;
  if (disk) removeDatabase(newPath);
  const fresh = disk ? Catalog.create(newPath, disk) : Catalog.create(undefined, noDisk);
  let hints;
  try {
    fresh.commit(false, () => fresh.duties.put(DISCOVERY));
    hints = salvage(old, fresh, source);
  } finally {
    old?.close();
    if (disk) fresh.close();
  }
  if (!disk) return { catalog: fresh, hints, problem };
  if (problem !== undefined && fs.existsSync(path)) fs.copyFileSync(path, `${path}.damaged`);
  removeDatabase(path, ['-wal', '-shm']);
  fs.renameSync(newPath, path);
  syncDirectory(directory);
  return { catalog: Catalog.open(directory, disk), hints, problem };
}

export function loadCatalog(source: CatalogSource): LoadedCatalog {
  let catalog: Catalog | undefined;
  let problem: string | undefined;
  try {
    catalog = openStored(source);
    const index = readIndex(catalog, source);
    if (!source.rebuild) return { catalog, index, hints: [] };
  } catch (error) {
    if (!isDamage(error, source.disk !== undefined)) {
      catalog?.close();
      throw error;
    }
    // A store that was never open for writing has nothing to lose.
    if (source.header.epoch > 0) problem = (error as Error).message;
  }
  return replace(catalog, source, problem);
}
