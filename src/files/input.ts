/** A file or a pipe, as bytes that can be read more than once and are the same each time. */
import fs from 'node:fs';
import { resolve } from 'node:path';
import { pipeline as connect, Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import type { ByteRanges } from '../arrow/ipc/stream.js';
import { FlightrecError, invalid, toFlightrecError } from '../store/error.js';
import { KiB } from '../store/units.js';
import type { Scratch } from './scratch.js';

/** A batch is made of each. A larger one outlives the young generation, and costs more memory. */
const CHUNK_BYTES = 128 * KiB;

/** It ends where the file did when it was opened, so a log that grows meanwhile does no harm. */
export class Input implements ByteRanges {
  /** Hears how much of the file the current pass has read. */
  onProgress: (done: number, total: number) => void = () => undefined;
  readonly length: number;
  readonly #descriptor: number;
  readonly #isGzip: boolean;
  #unpacked: Input | undefined;

  /** What is not a plain file is copied to one first. */
  static async open(
    from: string | Readable,
    scratch: Scratch,
    signal: AbortSignal,
  ): Promise<Input> {
    try {
      const stats = typeof from === 'string' ? fs.statSync(from) : undefined;
      if (stats?.isDirectory()) throw invalid('This is a folder. Import its files one by one.');
      if (typeof from === 'string' && stats?.isFile())
        return new Input(resolve(from), scratch, signal);
      const path = scratch.path('input');
      const source = typeof from === 'string' ? fs.createReadStream(from) : from;
      await pipeline(source, fs.createWriteStream(path), { signal });
      return new Input(path, scratch, signal);
    } catch (error) {
      throw toFlightrecError(error, 'Cannot read it');
    }
  }

  private constructor(
    readonly path: string,
    readonly scratch: Scratch,
    readonly signal: AbortSignal,
  ) {
    this.#descriptor = fs.openSync(path, 'r');
    this.length = fs.fstatSync(this.#descriptor).size;
    this.#isGzip = this.length >= 2 && this.subarray(0, 2).readUInt16BE() === 0x1f8b;
  }

  subarray(start: number, end: number): Buffer {
    const bytes = Buffer.allocUnsafeSlow(end - start);
    for (let done = 0; done < bytes.length;) {
      const count = fs.readSync(
        this.#descriptor,
        bytes,
        done,
        Math.min(bytes.length - done, 2 ** 30),
        start + done,
      );
      if (count === 0) throw new FlightrecError('DATA_LOSS', 'The file shrank while it was read.');
      done += count;
    }
    return bytes;
  }

  /** From the start, and without gzip. */
  async *chunks(): AsyncGenerator<Buffer, void> {
    const stored = Readable.from(this.#stored(), { objectMode: false });
    const stream = this.#isGzip
      ? connect(stored, createGunzip({ chunkSize: CHUNK_BYTES }), () => undefined)
      : stored;
    try {
      for await (const chunk of stream as AsyncIterable<Buffer>) {
        // Reads never wait, so a signal would go unheard.
        await new Promise(setImmediate);
        this.signal.throwIfAborted();
        yield chunk;
      }
    } catch (error) {
      if (!String((error as { code?: unknown }).code).startsWith('Z_')) throw error;
      throw invalid(`The gzip data is damaged or cut short (${(error as Error).message}).`);
    }
  }

  async head(length: number): Promise<Buffer> {
    let head = Buffer.alloc(0);
    for await (const chunk of this.chunks()) {
      head = Buffer.concat([head, chunk]);
      if (head.length >= length) break;
    }
    return head;
  }

  /** For formats that are read out of order: this input, or a copy without gzip. */
  async unpacked(): Promise<Input> {
    if (!this.#isGzip) return this;
    const path = this.scratch.path('unpacked');
    await pipeline(this.chunks(), fs.createWriteStream(path));
    this.#unpacked = new Input(path, this.scratch, this.signal);
    this.#unpacked.onProgress = (done, total) => this.onProgress(done, total);
    return this.#unpacked;
  }

  close(): void {
    this.#unpacked?.close();
    fs.closeSync(this.#descriptor);
  }

  *#stored(): Generator<Buffer, void> {
    for (let start = 0; start < this.length; start += CHUNK_BYTES) {
      const end = Math.min(start + CHUNK_BYTES, this.length);
      this.onProgress(end, this.length);
      yield this.subarray(start, end);
    }
  }
}
