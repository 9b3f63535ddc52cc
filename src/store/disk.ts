import type { Database } from 'better-sqlite3';
import type { Extent } from './format/layout.js';
import { native } from './native.js';
import type { Ring } from './ring.js';

/**
 * The seam through which everything becomes durable. What has not passed through it may be lost
 * in a power cut, so tests put a simulated or a failing disk here.
 */
export interface Disk {
  /** Returns when these extents of the ring are on stable storage. */
  flush(ring: Ring, extents: Extent[]): void;
  /** Runs one transaction. If `durable`, it and all before it are on stable storage on return. */
  commit(database: Database, durable: boolean, work: () => void): void;
}

function joinNeighbours(extents: Extent[]): Extent[] {
  const joined: Extent[] = [];
  for (const { start, end } of extents.toSorted((a, b) => a.start - b.start)) {
    const last = joined.at(-1);
    if (last && start <= last.end) last.end = Math.max(last.end, end);
    else joined.push({ start, end });
  }
  return joined;
}

export const realDisk: Disk = {
  flush(ring, extents) {
    const ranges = joinNeighbours(extents).flatMap(({ start, end }) => [start, end - start]);
    native.flush(ring.handle.fd, ring.head.bytes, Float64Array.from(ranges));
  },

  commit(database, durable, work) {
    database.exec(`PRAGMA synchronous = ${durable ? 'FULL' : 'NORMAL'}`);
    database.transaction(work).immediate();
  },
};

/** For a reader's private copy of a store, which it recovers in memory. */
export const noDisk: Disk = {
  flush: () => undefined,
  commit(database, _durable, work) {
    database.transaction(work)();
  },
};

/** The real disk, or the `disk` that a test's module exports. A thread can be sent only a URL. */
export async function loadDisk(moduleUrl: string | undefined): Promise<Disk> {
  return moduleUrl === undefined ? realDisk : ((await import(moduleUrl)) as { disk: Disk }).disk;
}
