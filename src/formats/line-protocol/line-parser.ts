import { isUtf8 } from 'node:buffer';
import { bufferOf } from '../../arrow/memory.js';
import { FlightrecError } from '../../store/error.js';
import { now as currentTime } from '../../store/time.js';
import { formatSize, KiB, MiB } from '../../store/units.js';
import type { Parsed } from '../points.js';
import { Cell, Point } from '../points/cell.js';
import { Collector } from '../points/collector.js';
import type { Drafts } from '../points/draft.js';
import { parsePrecision, unitOf } from '../points/precision.js';
import { Settler } from '../points/settler.js';

export interface ParserOptions {
  /** Any name that `parsePrecision` takes. Nanoseconds by default. */
  precision?: string;
  /** The time of lines that have none. It is cut to the precision. */
  now?: bigint;
}

export const [NEWLINE, RETURN, SPACE, HASH] = Buffer.from('\n\r #');
/** What `readLine` returns for a line that goes on beyond the bytes so far. */
export const UNFINISHED = -1;

const BYTE_ORDER_MARK = Buffer.from('\uFEFF');
const LAST_NEWLINE = Buffer.from('\n');
const MAX_PENDING_BYTES = 128 * MiB;
/** An unfinished line beyond this is read again only once it has doubled, which keeps that linear. */
const LONG_LINE_BYTES = 64 * KiB;

/**
 * Cuts a stream of bytes into lines, and passes over blank ones and comments. The result does not
 * depend on how the stream is split.
 */
export abstract class LineParser {
  protected readonly collector: Collector;
  protected readonly point = new Point();
  /** As `unitOf`. */
  protected readonly unit: number;
  /** The number of the line that is being read. */
  protected line = 1;
  /** Whether no more bytes will come. */
  protected hasEnded = false;
  readonly #now = new Cell();
  readonly #settler = new Settler();
  #pending: Buffer[] = [];
  #pendingBytes = 0;
  #retryBytes = 0;
  #isAllUtf8 = true;

  constructor({ precision = 'ns', now = currentTime() }: ParserOptions, hasLooseNumbers: boolean) {
    this.collector = new Collector(hasLooseNumbers);
    this.unit = unitOf(parsePrecision(precision));
    this.#now.setBigInt('timestamp', now - (now % BigInt(this.unit || 1)));
  }

  /** `bytes` are not kept. */
  push(bytes: Uint8Array): void {
    const chunk = bufferOf(bytes);
    if (this.#pendingBytes + chunk.length >= this.#retryBytes && chunk.includes(NEWLINE)) {
      this.#read(chunk);
    } else this.#keep(chunk);
    if (this.#pendingBytes <= MAX_PENDING_BYTES) return;
    throw new FlightrecError(
      'RESOURCE_EXHAUSTED',
      `Line ${this.line} is longer than ${formatSize(MAX_PENDING_BYTES)}. Look there for a ` +
        'string without its closing quote.',
    );
  }

  /** The whole lines since the last call. A column has the type of its first good line. */
  take(): Parsed {
    return this.#settler.settle(this.collector.take());
  }

  end(): Parsed {
    return this.#settler.settle(this.endAsDrafts());
  }

  /** As `end`, for a caller that knows the tables, and fits the rows to them itself. */
  endAsDrafts(): Drafts {
    this.hasEnded = true;
    this.#read(LAST_NEWLINE);
    return this.collector.take();
  }

  /**
   * Adds the line at `start` or refuses it, and returns where the next starts. The last of `bytes`
   * is a newline, so a scan that stops at one needs no other bound.
   */
  protected abstract readLine(bytes: Buffer, start: number): number;

  protected useNow(): void {
    const { time } = this.point;
    time.low = this.#now.low;
    time.high = this.#now.high;
  }

  protected isUtf8(bytes: Buffer, start: number, end: number): boolean {
    return this.#isAllUtf8 || isUtf8(bytes.subarray(start, end));
  }

  #keep(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.#pending.push(Buffer.from(bytes));
    this.#pendingBytes += bytes.length;
  }

  #read(chunk: Buffer): void {
    const all = this.#pendingBytes === 0 ? chunk : Buffer.concat([...this.#pending, chunk]);
    const bytes = all.subarray(0, all.lastIndexOf(NEWLINE) + 1);
    this.#isAllUtf8 = isUtf8(bytes);
    let at = 0;
    while (at < bytes.length) {
      const next = this.#readAny(bytes, at);
      if (next === UNFINISHED) break;
      at = next;
      this.line++;
    }
    [this.#pending, this.#pendingBytes] = [[], 0];
    this.#keep(all.subarray(at));
    const unfinished = bytes.length - at;
    this.#retryBytes = unfinished > LONG_LINE_BYTES ? 2 * unfinished : 0;
  }

  #readAny(bytes: Buffer, start: number): number {
    let at = start;
    // Files that were joined have a mark at the start of each.
    if (bytes[at] === BYTE_ORDER_MARK[0] && BYTE_ORDER_MARK.equals(bytes.subarray(at, at + 3))) {
      at += BYTE_ORDER_MARK.length;
    }
    at = skipSpaces(bytes, at);
    if (bytes[at] === HASH) return bytes.indexOf(NEWLINE, at) + 1;
    return isLineEnd(bytes, at) ? afterLineEnd(bytes, at) : this.readLine(bytes, at);
  }
}

export function skipSpaces(bytes: Buffer, at: number): number {
  while (bytes[at] === SPACE) at++;
  return at;
}

export function isLineEnd(bytes: Buffer, at: number): boolean {
  return bytes[at] === NEWLINE || (bytes[at] === RETURN && bytes[at + 1] === NEWLINE);
}

export function afterLineEnd(bytes: Buffer, at: number): number {
  return at + (bytes[at] === RETURN ? 2 : 1);
}
