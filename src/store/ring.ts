import { writeSync } from 'node:fs';
import { Block } from './format/block.js';
import { BLOCK_HEADER_BYTES, type Extent, roundDown, roundUp } from './format/layout.js';
import { Advice, native } from './native.js';
import { KiB, MiB } from './units.js';

/** All that another thread of this process needs to use the same mapping. */
export interface RingHandle {
  path: string;
  fd: number;
  buffer: SharedArrayBuffer;
  blockSize: number;
}

/** A multiple of every page size in use. */
const PAGE_STEP = 64 * KiB;
const SMALL_PAGE_BYTES = 4 * KiB;
/** The size of a write decides the size of the pages that the kernel caches it in. */
const LARGE_PAGE_BYTES = 2 * MiB;
let zeros: Buffer | undefined;

/** The mapped ring file, and what the page cache is told about it. It knows nothing of frames. */
export class Ring {
  readonly blockSize: number;
  /** Block 0. */
  readonly head: Block;

  constructor(readonly handle: RingHandle) {
    this.blockSize = handle.blockSize;
    this.head = this.block(0);
  }

  block(number: number): Block {
    return new Block(number, this.handle.buffer, number * this.blockSize, this.blockSize);
  }

  /** Where part of a block lies in the file. */
  extent(block: number, start = 0, end = this.blockSize): Extent {
    return { start: block * this.blockSize + start, end: block * this.blockSize + end };
  }

  headerExtent(block: number): Extent {
    return this.extent(block, 0, BLOCK_HEADER_BYTES);
  }

  /** Starts reading an extent from disk. The mapping itself reads one page at a time. */
  prefetch(extent: Extent): void {
    this.#advise(extent, Advice.PREFETCH);
  }

  /** Starts writing an extent to disk. That promises nothing: a flush must still follow. */
  writeBehind(extent: Extent): void {
    this.#advise(extent, Advice.WRITE_BEHIND);
  }

  /** Overwrites an extent with zeros on the disk itself, and without reading it first. */
  overwrite({ start, end }: Extent, stepBytes = LARGE_PAGE_BYTES): void {
    // Filled by hand: a write from untouched memory breaks off in mid-page, and reads the rest.
    zeros ??= Buffer.allocUnsafeSlow(LARGE_PAGE_BYTES).fill(0);
    for (let at = start; at < end;) {
      at += writeSync(this.handle.fd, zeros, 0, Math.min(stepBytes, end - at), at);
    }
  }

  /** Zeroes a block. Where the system can, its unused middle costs the disk no writes. */
  wipe(block: number, unusedStart: number, unusedEnd: number): void {
    const [start, end] = [roundUp(unusedStart, PAGE_STEP), roundDown(unusedEnd, PAGE_STEP)];
    const at = this.extent(block).start + start;
    if (start < end && native.zeroRange(this.handle.fd, this.head.bytes, at, end - start)) {
      this.overwrite(this.extent(block, 0, start));
      this.overwrite(this.extent(block, end));
    } else this.overwrite(this.extent(block));
  }

  /**
   * Readies a block for a writer that fills it between two flushes. It is mapped writable in large
   * pages, so the writer takes no fault and the flush has few pages to walk.
   */
  prepareLargePages(block: number, hadThem: boolean): void {
    const extent = this.extent(block);
    // Writing zeros is the way to cache a block without reading it. If it is cached, its old
    // frames can stay: they fail their checksums in the new generation.
    if (
      !hadThem ||
      !native.isCached(this.handle.fd, this.head.bytes, extent.start, this.blockSize)
    ) {
      this.#evict(extent);
      this.overwrite(extent);
    }
    this.#advise(extent, Advice.POPULATE_WRITE);
    this.block(block).bytes.fill(0, 0, BLOCK_HEADER_BYTES);
  }

  /**
   * Readies the free part of a block for a writer that is flushed as it goes. A large page is
   * written whole for each byte that changes in it, so this part is zeroed in small ones, which
   * stay clean until the writer reaches them. The rest of the block must be clean already.
   */
  prepareSmallPages(block: number, start = 0, end = this.blockSize): void {
    const pagesStart = Math.min(roundUp(start, PAGE_STEP), end);
    const pagesEnd = Math.max(roundDown(end, PAGE_STEP), pagesStart);
    const pages = this.extent(block, pagesStart, pagesEnd);
    const length = pagesEnd - pagesStart;
    const zeroed =
      length > 0 && native.zeroRange(this.handle.fd, this.head.bytes, pages.start, length);
    this.#evict(this.extent(block));
    if (!zeroed) this.overwrite(pages, SMALL_PAGE_BYTES);
    this.prefetch(this.extent(block, roundDown(start, PAGE_STEP), roundUp(end, PAGE_STEP)));
    this.block(block).bytes.fill(0, start, pagesStart).fill(0, pagesEnd, end);
    this.#advise(pages, Advice.POPULATE_READ);
  }

  /** Trades a flushed block's large pages for small ones. False if a write got in between. */
  shrinkPages(block: number): boolean {
    const evicted = this.#evict(this.extent(block));
    this.prefetch(this.extent(block));
    return evicted;
  }

  /** Lets go of the file at once, and not only when the buffer is collected. */
  detach(): void {
    native.detach(this.head.bytes, this.handle.buffer.byteLength);
  }

  #evict({ start, end }: Extent): boolean {
    return native.evict(this.handle.fd, this.head.bytes, start, end - start);
  }

  #advise({ start, end }: Extent, advice: Advice): void {
    if (end > start) native.advise(this.handle.fd, this.head.bytes, start, end - start, advice);
  }
}
