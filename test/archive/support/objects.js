/** Object stores of both kinds, closed when their test ends. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { openObjects } from '#dist/archive/objects/open.js';
import { tempDirectory } from '../../support/temp.js';
import { S3Server } from './s3-server.js';

export function settingsFor(directory, overrides = {}) {
  return {
    url: join(directory, 'archive'),
    cacheDirectory: join(directory, 'cache'),
    cacheBytes: 2 ** 30,
    keepLocalMs: 0,
    graceMs: 0,
    ...overrides,
  };
}

export async function open(t, settings) {
  const objects = await openObjects(settings);
  t.teardown(() => objects.close());
  return objects;
}

export async function openFolder(t) {
  const settings = settingsFor(tempDirectory(t));
  return { objects: await open(t, settings), settings };
}

/** The archive is the whole bucket unless `overrides` has another `url`. */
export async function openBucket(t, overrides = {}) {
  const server = await S3Server.start(t);
  const settings = settingsFor(tempDirectory(t), { ...server.location(), ...overrides });
  return { objects: await open(t, settings), settings, server };
}

export async function publish(objects, key, bytes) {
  const path = objects.scratchPath();
  await writeFile(path, bytes);
  return objects.publish(path, key);
}
