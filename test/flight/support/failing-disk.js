/** A disk whose flush fails once the ring holds the payload "breaks the disk". */
import { readSync } from 'node:fs';
import { realDisk } from '#dist/store/disk.js';

export const disk = {
  ...realDisk,
  flush(ring, extents) {
    for (const { start, end } of extents) {
      const bytes = Buffer.alloc(end - start);
      readSync(ring.handle.fd, bytes, 0, bytes.length, start);
      if (bytes.includes('breaks the disk'))
        throw Object.assign(new Error('I/O error'), { code: 'EIO' });
    }
    realDisk.flush(ring, extents);
  },
};
