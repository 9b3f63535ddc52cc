import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { native } from '#dist/store/native.js';
import { MiB, seconds, WRAPS } from '../figures.js';

/** The floor: 4 MiB writes over a preallocated file, each followed by `fdatasync`. */
export async function write({ directory, ringBytes }) {
  const fd = fs.openSync(join(directory, 'plain'), 'w');
  const data = randomBytes(4 * MiB);
  native.allocate(fd, ringBytes);
  const laps = (count) => {
    for (let done = 0; done < count * ringBytes; done += data.length) {
      fs.writeSync(fd, data, 0, data.length, done % ringBytes);
      fs.fdatasyncSync(fd);
    }
  };
  laps(1);
  return { 'MB/s': (WRAPS * ringBytes) / (await seconds(() => laps(WRAPS))) / 1e6 };
}

/** The peers that are no rings commit or sync after this many frames, as a ring does at each block. */
export function framesPerSync(frameBytes) {
  return Math.ceil((4 * MiB) / (frameBytes + 40));
}
