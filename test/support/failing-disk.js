import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { realDisk } from '#dist/store/disk.js';

const isSet = (path, fault) => existsSync(join(dirname(path), `fault-${fault}`));

/**
 * The real disk, until a file named after a fault appears in the store's directory. Files serve
 * as switches because the store's threads each load this module for themselves.
 */
export const disk = {
  flush(ring, extents) {
    const { path } = ring.handle;
    while (isSet(path, 'stall')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
    if (isSet(path, 'flush')) throw Object.assign(new Error('i/o error'), { code: 'EIO' });
    realDisk.flush(ring, extents);
  },

  commit(database, durable, work) {
    if (isSet(database.name, 'full')) {
      throw Object.assign(new Error('database or disk is full'), { code: 'SQLITE_FULL' });
    }
    realDisk.commit(database, durable, work);
  },
};

export const FAILING_SEAMS = { disk, diskModule: import.meta.url };
