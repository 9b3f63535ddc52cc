import type { ArchiveSettings } from '../settings.js';
import { FolderStore } from './folder-store.js';
import type { ObjectStore } from './object-store.js';

/** Touches neither the disk nor the network. The AWS SDK is loaded only for a bucket. */
export async function openObjects(settings: ArchiveSettings): Promise<ObjectStore> {
  if (!settings.url.startsWith('s3://')) return new FolderStore(settings.url);
  const { S3Store } = await import('./s3-store.js');
  return new S3Store(settings);
}
