/** The requests that the archive makes of S3. Keys are relative to the archive's prefix. */
import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import {
  DeleteObjectCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
} from '@aws-sdk/client-s3';
import type { ListObjectsV2CommandInput, S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { FlightrecError } from '../../store/error.js';
import { MiB } from '../../store/units.js';
import type { ArchiveLocation } from '../settings.js';
import { checkKey, checkPrefix, compareKeys, sortByKey } from './keys.js';
import { checkSignal } from './local-files.js';
import type { StoredObject } from './object-store.js';
import { ATTEMPTS, createS3Client, endpointOf, parseBucketUrl } from './s3-client.js';
import type { S3Timing } from './s3-client.js';
import { fromS3Error, isNoSuchKey, statusOf } from './s3-errors.js';

const PART_BYTES = 8 * MiB;
const MAX_PARTS = 10_000;
const PARALLEL_PARTS = 4;
const CONFLICT_ATTEMPTS = 6;
const CONFLICT_DELAY_MS = 20;

export class Bucket {
  private readonly client: S3Client;
  private readonly name: string;
  private readonly prefix: string;
  private readonly endpoint: string | undefined;
  private readonly closing = new AbortController();
  private conditionsChecked: Promise<void> | undefined;

  constructor(location: ArchiveLocation, timing: S3Timing) {
    ({ bucket: this.name, prefix: this.prefix } = parseBucketUrl(location.url));
    this.endpoint = endpointOf(location);
    this.client = createS3Client(location, timing);
    // Closing the sockets alone would make the SDK try again.
    this.client.middlewareStack.add(
      (next) => (args) => {
        checkSignal(this.closing.signal);
        return next(args);
      },
      { step: 'deserialize', name: 'closed' },
    );
  }

  /** Names an object in messages, and among those of all archives. */
  describe(key: string): string {
    const url = `s3://${this.name}/${this.prefix}${key}`;
    return this.endpoint === undefined ? url : `${url} at ${this.endpoint}`;
  }

  /** Undefined if there is no such key. `consume` starts afresh when a body breaks off. */
  async get<T>(
    key: string,
    consume: (body: Readable) => Promise<T>,
    signal?: AbortSignal,
  ): Promise<T | undefined> {
    const address = this.addressOf(key);
    for (let attempt = 1; ; attempt++) {
      let body: Readable | undefined;
      try {
        const answer = await this.client.send(new GetObjectCommand(address), {
          abortSignal: signal,
        });
        body = answer.Body as Readable;
        // It can break before `consume` listens, which then finds it broken.
        body.on('error', () => undefined);
        return await consume(body);
      } catch (error) {
        body?.destroy();
        checkSignal(signal);
        if (isNoSuchKey(error)) return undefined;
        const failure = fromS3Error(error, `Cannot read ${this.describe(key)}`);
        // The SDK repeats a request that fails before its body begins.
        if (!body || failure.code !== 'UNAVAILABLE' || attempt === ATTEMPTS) throw failure;
      }
    }
  }

  read(key: string): Promise<Buffer | undefined> {
    return this.get(key, buffer);
  }

  async put(key: string, bytes: Uint8Array): Promise<void> {
    const command = new PutObjectCommand({ ...this.addressOf(key), Body: bytes });
    await this.explained('write', key, () => this.client.send(command));
  }

  async create(key: string, bytes: Uint8Array): Promise<boolean> {
    await (this.conditionsChecked ??= this.checkConditions().catch((error: unknown) => {
      this.conditionsChecked = undefined;
      throw error;
    }));
    if (await this.putIfAbsent(key, bytes)) return true;
    // When an answer is lost, the repeated request is refused because of the first one.
    return (await this.read(key))?.equals(bytes) ?? false;
  }

  /** A large file goes in parts, and a failure takes back those that were stored. */
  async upload(key: string, path: string, size: number): Promise<void> {
    const address = this.addressOf(key);
    const body = createReadStream(path, { highWaterMark: MiB });
    const upload = new Upload({
      client: this.client,
      params: { ...address, Body: body },
      partSize: Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS)),
      queueSize: PARALLEL_PARTS,
    });
    try {
      await this.explained('write', key, () => upload.done());
    } finally {
      body.destroy();
    }
  }

  /** One key a request: servers disagree on the checksum that a batch must carry. */
  async delete(key: string): Promise<void> {
    const command = new DeleteObjectCommand(this.addressOf(key));
    await this.explained('delete', key, () =>
      this.client.send(command).catch((error: unknown) => {
        if (!isNoSuchKey(error)) throw error;
      }),
    );
  }

  async list(prefix: string, after?: string): Promise<StoredObject[]> {
    const StartAfter = after === undefined ? undefined : this.prefix + after;
    const { objects } = await this.listPages(prefix, { StartAfter });
    // Some tools mark a folder with an empty object, and some servers sort folder by folder.
    const isWanted = ({ key }: StoredObject): boolean =>
      key !== '' && !key.endsWith('/') && compareKeys(key, after ?? '') > 0;
    return sortByKey(objects.filter(isWanted));
  }

  async folders(prefix: string): Promise<string[]> {
    const { folders } = await this.listPages(prefix, { Delimiter: '/' });
    const names = folders.map((folder) => folder.slice(prefix.length, -1));
    return [...new Set(names)].filter((name) => name !== '').sort(compareKeys);
  }

  close(): void {
    this.closing.abort(new FlightrecError('CANCELLED', 'The archive has been closed.'));
    this.client.destroy();
  }

  private addressOf(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.name, Key: this.prefix + checkKey(key) };
  }

  private async explained<T>(verb: string, key: string, request: () => Promise<T>): Promise<T> {
    try {
      return await request();
    } catch (error) {
      throw fromS3Error(error, `Cannot ${verb} ${this.describe(key)}`);
    }
  }

  private async listPages(
    prefix: string,
    options: Partial<ListObjectsV2CommandInput>,
  ): Promise<{ objects: StoredObject[]; folders: string[] }> {
    const input = { ...options, Bucket: this.name, Prefix: this.prefix + checkPrefix(prefix) };
    const objects: StoredObject[] = [];
    const folders: string[] = [];
    for (let token: string | undefined; ;) {
      const command = new ListObjectsV2Command({ ...input, ContinuationToken: token });
      const page = await this.explained('list', prefix, () => this.client.send(command));
      for (const { Key = '', Size = 0, LastModified } of page.Contents ?? []) {
        const modifiedMs = LastModified?.getTime() ?? Date.now();
        objects.push({ key: Key.slice(this.prefix.length), size: Size, modifiedMs });
      }
      for (const { Prefix = '' } of page.CommonPrefixes ?? []) {
        folders.push(Prefix.slice(this.prefix.length));
      }
      if (page.IsTruncated === false) return { objects, folders };
      // Any page of XML or HTML would otherwise pass for an empty table.
      if (
        !page.IsTruncated ||
        !page.NextContinuationToken ||
        page.NextContinuationToken === token
      ) {
        throw new FlightrecError(
          'FAILED_PRECONDITION',
          `Cannot list ${this.describe(prefix)}: the answer is not one to ListObjectsV2. Check ` +
            'the S3 endpoint.',
        );
      }
      token = page.NextContinuationToken;
    }
  }

  private putIfAbsent(key: string, bytes: Uint8Array): Promise<boolean> {
    const input = { ...this.addressOf(key), Body: bytes, IfNoneMatch: '*' };
    return this.explained('write', key, async () => {
      for (let attempt = 1; ; attempt++) {
        try {
          await this.client.send(new PutObjectCommand(input));
          return true;
        } catch (error) {
          const status = statusOf(error);
          if (status === 412) return false;
          if (status === 501) throw this.lacksConditions();
          // Another request for the key is under way, and may yet fail.
          if (status !== 409 || attempt === CONFLICT_ATTEMPTS) throw error;
        }
        await setTimeout(Math.random() * CONFLICT_DELAY_MS * 2 ** attempt);
      }
    });
  }

  /** A server that ignores the condition would let two writers overwrite each other's commits. */
  private async checkConditions(): Promise<void> {
    const key = `.probe-${randomUUID()}`;
    await this.put(key, Buffer.from('first'));
    try {
      if (await this.putIfAbsent(key, Buffer.from('second'))) throw this.lacksConditions();
    } finally {
      // Credentials that may not delete can still commit.
      await this.delete(key).catch(() => undefined);
    }
  }

  private lacksConditions(): FlightrecError {
    return new FlightrecError(
      'FAILED_PRECONDITION',
      `${this.describe('')} does not honour conditional writes (If-None-Match), so a commit could ` +
        'overwrite another. Upgrade the server, or archive to a folder.',
    );
  }
}
