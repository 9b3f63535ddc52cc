/** The asynchronous API, which `Coordinator` offers in-process and `Client` over Flight. */
import type {
  DatabaseOption,
  Frame,
  FrameBatch,
  FrameColumns,
  Hold,
  HoldOptions,
  Policy,
  PolicyChange,
  PolicyScope,
  RangeOptions,
  ReadOptions,
  Report,
  Size,
  Span,
  StoreStats,
  StreamInfo,
  WriterOptions,
} from '../store/types.js';

export interface FollowOptions extends ReadOptions {
  /** Goes on into live frames, until `limit`, `signal`, or a newest frame at or past `to`. */
  follow?: boolean;
  /** Ends the read with `CANCELLED`. */
  signal?: AbortSignal;
}

/** Counts of one writer's frames. */
export interface Progress {
  /** Readable, and safe from a killed process. */
  written: number;
  /** Safe from a power cut. */
  durable: number;
}

export interface AsyncWriterOptions extends WriterOptions {
  /** Called whenever either count moves. */
  onProgress?: (progress: Progress) => void;
}

/**
 * Appends are stored in the order of the calls, awaited or not. An append that is refused as
 * invalid stores nothing and leaves the writer usable. Any other failure is final: every later
 * call rejects with it, so what is stored is always a prefix of what was accepted.
 */
export interface AsyncWriter extends Readonly<Progress> {
  /** Resolves to the frame's `seq` once it is written. Leave `data` unchanged until then. */
  append(time: bigint, data: Uint8Array, flags?: number, aux?: bigint): Promise<number>;
  /** Resolves to the first frame's `seq` once all are written. */
  appendBatch(columns: FrameColumns): Promise<number>;
  /** Back-pressure for senders that do not await each append: resolves when there is room. */
  ready(): Promise<void>;
  /** Resolves when all earlier appends are durable. */
  flush(): Promise<void>;
  /** Flushes, and frees the stream for another writer, also when it rejects. */
  close(): Promise<void>;
}

export interface ShardStats {
  streams: number;
  queuedBytes: number;
  restarts: number;
}

export interface Stats extends StoreStats {
  /** Since the start. */
  framesWritten: number;
  bytesWritten: number;
  /** Over the last ten seconds. */
  framesPerSecond: number;
  bytesPerSecond: number;
  /** Open now. */
  writers: number;
  readers: number;
  shards: ShardStats[];
}

export interface Recorder {
  writer(stream: string, options?: AsyncWriterOptions): Promise<AsyncWriter>;
  read(stream: string, options?: FollowOptions): AsyncGenerator<Frame, void>;
  readBatches(stream: string, options?: FollowOptions): AsyncGenerator<FrameBatch, void>;
  /** Of every database, unless one is named. */
  streams(options?: DatabaseOption): Promise<StreamInfo[]>;
  stream(stream: string, options?: DatabaseOption): Promise<StreamInfo>;
  segments(stream: string, options?: RangeOptions): Promise<Span[]>;
  /** Resolves to the number of frames deleted. */
  delete(stream: string, options: RangeOptions): Promise<number>;
  hold(stream: string, options: HoldOptions): Promise<Hold>;
  /** Of every stream, unless the scope narrows it. */
  holds(scope?: PolicyScope): Promise<Hold[]>;
  release(id: string): Promise<void>;
  /** Applies `change`, if given, and resolves to the scope's policy. */
  policy(scope?: PolicyScope, change?: PolicyChange): Promise<Policy>;
  /** Grows the ring, and resolves to its size. */
  resize(size: Size): Promise<number>;
  verify(): Promise<Report>;
  stats(): Promise<Stats>;
  close(): Promise<void>;
}
