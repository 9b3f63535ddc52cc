/** The addon, with types. It checks bounds on copies, and trusts its callers for the rest. */
import { createRequire } from 'node:module';
import { FlightrecError } from './error.js';

export const Access = { READ: 0, WRITE: 1, COPY_ON_WRITE: 2 } as const;
export type Access = (typeof Access)[keyof typeof Access];

export const Advice = {
  PREFETCH: 0,
  POPULATE_READ: 1,
  POPULATE_WRITE: 2,
  WRITE_BEHIND: 3,
} as const;
export type Advice = (typeof Advice)[keyof typeof Advice];

/** A block, its generation and its count, as the addon holds them. */
export type AppendTarget = object;

/**
 * `base` is a view that starts at a mapping's first byte. It stands for the whole mapping, which
 * can be longer than any view. `native/platform.h` and `native/frames.h` give each call's contract.
 */
interface Addon {
  abi: number;
  map: (fd: number, length: number, access: Access) => SharedArrayBuffer;
  detach: (base: Uint8Array, length: number) => void;
  /** `ranges` holds pairs of offset and length. */
  flush: (fd: number, base: Uint8Array, ranges: Float64Array) => void;
  allocate: (fd: number, length: number) => void;
  zeroRange: (fd: number, base: Uint8Array, offset: number, length: number) => boolean;
  evict: (fd: number, base: Uint8Array, offset: number, length: number) => boolean;
  isCached: (fd: number, base: Uint8Array, offset: number, length: number) => boolean;
  advise: (fd: number, base: Uint8Array, offset: number, length: number, advice: Advice) => void;
  tryLock: (fd: number) => boolean;
  isLocked: (fd: number) => boolean;
  unlock: (fd: number) => void;
  crc32c: (bytes: Uint8Array, before?: number) => number;
  crc32cPortable: (bytes: Uint8Array, before?: number) => number;
  /** `TypedArray.set` goes byte by byte through shared memory when alignments differ. */
  copy: (
    to: ArrayBufferView,
    toByte: number,
    from: ArrayBufferView,
    fromByte: number,
    bytes: number,
  ) => void;
  /** `count` views the one word that holds how many of the block's entries are published. */
  bindAppend: (block: Uint8Array, generation: number, count: Int32Array) => AppendTarget;
  /**
   * The next entries are filled in but for their checksums. Copies their payloads, which lie end to
   * end in `source`, adds the checksums, and publishes them. By default it takes one frame.
   */
  append: (target: AppendTarget, source: Uint8Array, start?: number, frames?: number) => void;
  loadEntries: (
    block: Uint8Array,
    generation: number,
    first: number,
    count: number,
    out: Uint32Array,
  ) => number;
  loadPayloads: (
    block: Uint8Array,
    generation: number,
    first: number,
    entries: Uint32Array,
    rows: Uint32Array,
    count: number,
    out: Uint8Array,
  ) => number;
}

function load(): Addon {
  let cause: unknown;
  try {
    const addon = createRequire(import.meta.url)('../../build/Release/flightrec.node') as Addon;
    if (addon.abi === Number(process.versions.modules)) return addon;
  } catch (error) {
    cause = error;
  }
  throw new FlightrecError(
    'FAILED_PRECONDITION',
    `flightrec's addon is not built for Node ${process.version}. Run \`npm rebuild\`.`,
    { cause },
  );
}

export const native = load();

/** Windows cannot map past a file's end, so there a mapped file cannot grow into its mapping. */
export const MAPS_PAST_END = process.platform !== 'win32';
