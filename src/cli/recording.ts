/** One run of `put`: gives frames their missing fields, and appends them to a stream. */
import type { AsyncWriter, Recorder } from '../coordinator/recorder.js';
import { now, NS_PER_MS } from '../store/time.js';
import type { WriterOptions } from '../store/types.js';
import type { NewFrame } from './json-frame.js';

export interface FrameDefaults {
  /** Of the first frame. Without it and `intervalMs`, each frame gets the time it arrives at. */
  time?: bigint;
  intervalMs?: number;
  flags: number;
  aux: bigint;
}

export class Recording {
  /** How many frames are written. They are durable once `close` resolves. */
  frames = 0;
  bytes = 0;
  firstSeq: number | undefined;
  lastSeq: number | undefined;

  #writer: AsyncWriter | undefined;
  #lastTime: bigint | undefined;

  constructor(
    private readonly recorder: Recorder,
    private readonly stream: string,
    private readonly options: WriterOptions,
    private readonly defaults: FrameDefaults,
  ) {}

  /** Ends the current segment, if there is one, and starts the next. */
  async startSegment(metadata = {}): Promise<AsyncWriter> {
    await this.close();
    this.#writer = await this.recorder.writer(this.stream, {
      ...this.options,
      metadata: { ...metadata, ...this.options.metadata },
    });
    return this.#writer;
  }

  /** A frame with metadata starts a segment. Await each call: a refusal must stop what follows. */
  async append(frames: NewFrame[]): Promise<void> {
    for (let start = 0, end = 1; start < frames.length; start = end++) {
      while (end < frames.length && !frames[end].metadata) end++;
      await this.#appendRun(frames.slice(start, end));
    }
  }

  async close(): Promise<void> {
    const writer = this.#writer;
    this.#writer = undefined;
    await writer?.close();
  }

  async #appendRun(frames: NewFrame[]): Promise<void> {
    const [{ metadata }] = frames;
    const writer = this.#writer && !metadata ? this.#writer : await this.startSegment(metadata);
    const arrival = now();
    const seq = await writer.appendBatch({
      time: frames.map(({ time }) => time ?? this.#nextTime(arrival)),
      data: frames.map(({ data }) => data),
      flags: frames.map(({ flags }) => flags ?? this.defaults.flags),
      aux: frames.map(({ aux }) => aux ?? this.defaults.aux),
    });
    this.firstSeq ??= seq;
    this.lastSeq = seq + frames.length - 1;
    this.frames += frames.length;
    for (const { data } of frames) this.bytes += data.length;
  }

  #nextTime(arrival: bigint): bigint {
    const { time, intervalMs } = this.defaults;
    const last = this.#lastTime;
    if (last === undefined) {
      this.#lastTime = time ?? arrival;
    } else if (time !== undefined || intervalMs !== undefined) {
      this.#lastTime = last + BigInt(intervalMs ?? 0) * NS_PER_MS;
    } else {
      // The clock counts milliseconds. A nanosecond apart, frames within one still have an order.
      const isSameMs = last / NS_PER_MS === arrival / NS_PER_MS;
      this.#lastTime = isSameMs ? last + 1n : arrival;
    }
    return this.#lastTime;
  }
}
