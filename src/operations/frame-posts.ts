/**
 * Frames that come one to a request.
 *
 * A stream has one writer, so its posts share one, and take turns to append. The writer stays open
 * for a while after the last, so that a camera's snapshots make one segment and not one each. An
 * idle writer gives way to whoever needs its stream or its block.
 */
import type { Coordinator } from '../coordinator/coordinator.js';
import type { AsyncWriter } from '../coordinator/recorder.js';
import { toFlightrecError } from '../store/error.js';
import { type StreamName, streamKey } from '../store/names.js';
import { parseWriter, type WriterRequest } from '../store/requests.js';
import { now, parseTime } from '../store/time.js';
import type { Metadata, Time } from '../store/types.js';

const LINGER_MS = 10_000;

export interface Post {
  stream: string;
  database?: string;
  /** A change of it starts a new segment. */
  metadata?: Metadata;
  /** By default, the moment at which it is the frame's turn. */
  time?: Time;
  flags?: number;
  aux?: bigint;
  data: Uint8Array;
  waitsForDisk: boolean;
}

export interface Posted {
  seq: number;
  time: bigint;
}

/** One stream's writer, and the line for it. */
class Desk {
  open: { writer: AsyncWriter; metadataJson: string } | undefined;
  /** Posts that have not been answered. */
  posts = 0;
  timer: NodeJS.Timeout | undefined;
  #last: Promise<unknown> = Promise.resolve();

  get isUnused(): boolean {
    return this.posts === 0 && !this.open;
  }

  inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.#last.then(step);
    this.#last = result.catch(() => undefined);
    return result;
  }

  /** A failure has reached the posts that waited for the disk, and the store's health. */
  async closeWriter(): Promise<void> {
    const { open } = this;
    this.open = undefined;
    await open?.writer.close().catch(() => undefined);
  }
}

export class FramePosts {
  readonly #desks = new Map<string, Desk>();

  constructor(private readonly coordinator: Coordinator) {}

  async post(post: Post): Promise<Posted> {
    const { database, metadata, data, flags, aux, waitsForDisk } = post;
    const request = parseWriter(post.stream, { database, metadata });
    const given = post.time === undefined ? undefined : parseTime(post.time, 'time');
    const key = streamKey(request.stream);
    const desk = this.#desks.get(key) ?? new Desk();
    this.#desks.set(key, desk);
    clearTimeout(desk.timer);
    desk.posts++;
    try {
      // The turn ends before the frame is stored, so that posts share their flushes.
      const { time, stored } = await desk.inTurn(async () => {
        const writer = await this.#writerFor(desk, request, metadata);
        await writer.ready();
        const time = given ?? now();
        const written = writer.append(time, data, flags, aux);
        return { time, stored: Promise.all([written, waitsForDisk && writer.flush()]) };
      });
      const [seq] = await stored;
      return { seq, time };
    } finally {
      if (--desk.posts === 0) {
        desk.timer = setTimeout(() => void this.#retire(key), desk.open ? LINGER_MS : 0).unref();
      }
    }
  }

  /** Frees the stream for another writer, unless a post is using it. */
  giveWay(stream: StreamName): Promise<void> {
    return this.#retire(streamKey(stream));
  }

  /** Closes every writer that no post is using. */
  async closeIdle(): Promise<void> {
    await Promise.all([...this.#desks.keys()].map((key) => this.#retire(key)));
  }

  async #retire(key: string): Promise<void> {
    const desk = this.#desks.get(key);
    if (desk?.posts !== 0) return;
    clearTimeout(desk.timer);
    await desk.inTurn(() => desk.closeWriter());
    // A post may have come meanwhile.
    if (desk.isUnused && this.#desks.get(key) === desk) this.#desks.delete(key);
  }

  async #writerFor(
    desk: Desk,
    { stream, metadataJson }: WriterRequest,
    metadata: Metadata | undefined,
  ): Promise<AsyncWriter> {
    if (desk.open?.metadataJson === metadataJson) return desk.open.writer;
    await desk.closeWriter();
    const open = (): ReturnType<Coordinator['writer']> =>
      this.coordinator.writer(stream.name, { database: stream.database, metadata });
    const writer = await open().catch(async (error: unknown) => {
      if (toFlightrecError(error).code !== 'RESOURCE_EXHAUSTED') throw error;
      await this.closeIdle();
      return open();
    });
    desk.open = { writer, metadataJson };
    void writer.failed.then(() => {
      if (desk.open?.writer === writer) desk.open = undefined;
    });
    return writer;
  }
}
