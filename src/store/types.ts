/** The shapes that the public API takes and returns. `docs/library.md` describes the calls. */

/** Bytes, or text such as `4MiB` or `1GB`. */
export type Size = number | string;
/** Milliseconds, or text such as `250ms` or `7d`. */
export type Duration = number | string;
/** Nanoseconds since the Unix epoch (a bigint, a safe integer or digits), RFC 3339, or a Date. */
export type Time = bigint | number | string | Date;
/** What a segment says of its frames, such as a codec's parameters. Any JSON object. */
export type Metadata = Record<string, unknown>;

export interface StoreOptions {
  /** The ring's size; `1GiB` for a new store. A smaller store grows to it; none ever shrinks. */
  size?: Size;
  /** A multiple of 64 KiB, up to 1 GiB; `4MiB` for a new store. It is fixed at creation. */
  blockSize?: Size;
  /** Lets the ring grow up to this size before it recycles. */
  maxSize?: Size;
  /** Whether a full ring overwrites its oldest block (the default) or refuses to write. */
  recycle?: boolean;
  /** How long a written frame waits for its flush to start; `1s` by default. */
  syncInterval?: Duration;
  /** The share of the ring that holds and `minBytes` may pin together; 0.5 by default. */
  maxPinnedShare?: number;
  /** The share of the ring that tables may hold together; 0.5 by default. */
  maxTableShare?: number;
  readOnly?: boolean;
  /** Hears of what was mended at open, and of trouble in the background. */
  onWarning?: (message: string) => void;
}

export interface DatabaseOption {
  /** `default` when left out. */
  database?: string;
}

export interface WriterOptions extends DatabaseOption {
  metadata?: Metadata;
  /** `strict` refuses a time that is not above that of the stream's last frame. */
  order?: 'any' | 'strict';
}

/** Half-open: `from <= time < to`. A missing bound is no bound. */
export interface RangeOptions extends DatabaseOption {
  from?: Time;
  to?: Time;
}

export interface ReadOptions extends RangeOptions {
  /** Leaves out frames up to and including this `seq`. */
  afterSeq?: number;
  limit?: number;
  reverse?: boolean;
  /** Starts at the last key frame at or before `from`. */
  keyframe?: boolean;
}

/** Frames as columns of equal length. */
export interface FrameColumns {
  time: BigInt64Array | readonly bigint[];
  /** One payload for each frame, or all of them end to end with `offsets`. */
  data: Uint8Array | readonly Uint8Array[];
  /** As in an Arrow binary column: frame `i` is `data[offsets[i] .. offsets[i + 1]]`. */
  offsets?: Int32Array | Uint32Array;
  flags?: Uint32Array | readonly number[];
  aux?: BigInt64Array | readonly bigint[];
}

export type GapReason = 'recycled' | 'deleted' | 'expired' | 'damaged';

/** The frames `fromSeq <= seq < toSeq` are gone. Mixed causes show as the first one met. */
export interface Gap {
  fromSeq: number;
  toSeq: number;
  reason: GapReason;
}

export interface Frame {
  time: bigint;
  seq: number;
  flags: number;
  aux: bigint;
  data: Uint8Array;
  /** On the first frame that a read gives from each segment. */
  metadata?: Metadata;
  /** On the first frame after lost ones. */
  gap?: Gap;
}

/** Verified copies of frames of one segment, laid out as Arrow columns. */
export interface FrameBatch {
  /** 0 only for a batch that carries nothing but a `gap`. */
  length: number;
  time: BigInt64Array;
  seq: BigUint64Array;
  flags: Uint32Array;
  aux: BigInt64Array;
  /** `length + 1` offsets into `data`, starting at 0. */
  offsets: Int32Array;
  data: Uint8Array;
  /** On the first batch that a read gives from each segment. */
  metadata?: Metadata;
  /** On the first batch after lost frames. */
  gap?: Gap;
}

/** What is stored of a stream. Times are null when it holds no frame. */
export interface StreamInfo {
  database: string;
  name: string;
  frames: number;
  /** Of payloads. */
  bytes: number;
  blocks: number;
  /** The `seq` of the oldest frame, or `nextSeq` when there is none. */
  firstSeq: number;
  nextSeq: number;
  minTime: bigint | null;
  maxTime: bigint | null;
}

/** An unbroken run of one segment's frames. A gap inside a segment makes two spans of it. */
export interface Span {
  /** Names the segment: the `seq` of the first frame that its writer wrote. */
  segment: number;
  metadata: Metadata;
  firstSeq: number;
  lastSeq: number;
  frames: number;
  bytes: number;
  minTime: bigint;
  maxTime: bigint;
  /** The frames lost just before this span. */
  gap?: Gap;
}

export interface HoldOptions extends DatabaseOption {
  from: Time;
  /** May lie ahead. */
  to: Time;
  /** A duration from now (`7d`), or a time (a bigint, RFC 3339 or a Date). Never by default. */
  expires?: Duration | Time;
}

export interface Hold {
  id: string;
  database: string;
  stream: string;
  from: bigint;
  to: bigint;
  expires: bigint | null;
  /** The size of the blocks that it keeps now. */
  bytes: number;
  /** Set once the hold has grown into the cap: frames from this `seq` on are not held. */
  cutAtSeq: number | null;
}

/** A stream or a table, a whole database (no `stream`), or the whole store (neither). */
export interface PolicyScope extends DatabaseOption {
  stream?: string;
}

/** A missing field is left as it is, and null clears it, so that it is inherited again. */
export interface PolicyChange {
  minBytes?: Size | null;
  /** `never` overrides an inherited limit. */
  maxBytes?: Size | null;
  /** By the server's clock; a table's rows by their time. `never` overrides an inherited limit. */
  maxAge?: Duration | null;
}

/** Limits on each stream of a scope. Null is not set; `never` is set to no limit. */
export interface Limits {
  minBytes: number | null;
  maxBytes: number | 'never' | null;
  /** Milliseconds. */
  maxAge: number | 'never' | null;
}

export interface Policy extends Limits {
  /** What applies once the database's and the store's defaults are filled in. */
  effective: Limits;
}

export interface Health {
  ok: boolean;
  /** Why writes fail, when they do. */
  error?: string;
}

export interface StoreStats {
  health: Health;
  size: number;
  blockSize: number;
  blocks: number;
  usedBlocks: number;
  /** Since the store was opened for writing. */
  recycledBlocks: number;
  flushes: number;
  streams: StreamInfo[];
}

export interface Damage {
  part: 'ring' | 'catalog' | 'block' | 'frames' | 'archive';
  /** What is wrong and where, as a sentence. */
  message: string;
  block?: number;
  database?: string;
  stream?: string;
  /** In the place of `stream`. Each of a table's frames is a batch of rows. */
  table?: string;
  /** With `toSeq`, the frames that cannot be read: `fromSeq <= seq < toSeq`. */
  fromSeq?: number;
  toSeq?: number;
}

/** The outcome of `verify`, or of `repair`, where `damage` is what was found and dealt with. */
export interface Report {
  blocks: number;
  /** Frames that are whole. */
  frames: number;
  damage: Damage[];
}

export interface BackupResult {
  path: string;
  blocks: number;
  frames: number;
  /** A folder is copied to `archive` in the backup. S3 is not copied: the backup refers to it. */
  archive: { url: string; copied: boolean; files: number; bytes: number };
}

export interface ProgressOption {
  /** Called after each block. */
  onProgress?: (done: number, total: number) => void;
}
