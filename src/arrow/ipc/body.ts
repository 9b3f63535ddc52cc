/** Walks the field nodes and buffers of one record batch, in order, checking each against its body. */
import { FlightrecError } from '../../store/error.js';
import { formatSize } from '../../store/units.js';
import { bitmapBytes } from '../bitmaps.js';
import { MAX_LENGTH } from '../memory.js';
import { codecOf, type Decompress } from './compression.js';
import { malformed, readInt64, type Table, type Vector } from './flatbuffer.js';
import { PAIR_BYTES, RECORD_BATCH } from './format.js';

export const NO_BYTES = Buffer.alloc(0);
/** In place of a compressed buffer's size, it says that the bytes were left as they are. */
const NOT_COMPRESSED = -1;

/** `what` is the subject of the sentence, such as "The decompressed batch". */
export function overLimit(what: string, limit: number): FlightrecError {
  return new FlightrecError(
    'RESOURCE_EXHAUSTED',
    `${what} is larger than the message limit of ${formatSize(limit)}. Send smaller batches, or ` +
      "raise the server's --max-message-size.",
  );
}

export class Body {
  /** As told. Only a buffer that is long enough proves it. */
  readonly rows: number;
  /** The metadata version of its message. */
  readonly version: number;
  /** The most bytes that the batch may decompress to, and that its columns may expand to. */
  readonly limit: number;
  /** The bytes that its columns have expanded to so far. */
  spent = 0;
  readonly #header: Buffer;
  readonly #bytes: Buffer;
  readonly #nodes: Vector;
  readonly #buffers: Vector;
  readonly #variadicCounts: Vector;
  readonly #decompress: Decompress | undefined;
  #nextNode = 0;
  #nextBuffer = 0;
  #nextVariadicCount = 0;
  #bytesRead = 0;
  #decompressedBytes = 0;
  // Of the current column.
  #length = 0;
  #hasNulls = false;

  constructor(batch: Table, version: number, bytes: Buffer, limit: number) {
    this.rows = batch.integer(RECORD_BATCH.length, 8);
    if (this.rows < 0) throw malformed(`it has ${this.rows} rows`);
    this.version = version;
    this.limit = Math.min(limit, MAX_LENGTH);
    this.#header = batch.bytes;
    this.#bytes = bytes;
    this.#nodes = batch.vector(RECORD_BATCH.nodes, PAIR_BYTES);
    this.#buffers = batch.vector(RECORD_BATCH.buffers, PAIR_BYTES);
    this.#variadicCounts = batch.vector(RECORD_BATCH.variadicCounts, 8);
    const compression = batch.table(RECORD_BATCH.compression);
    this.#decompress = compression && codecOf(compression);
  }

  /** Starts the next column, which may be another's child. Returns its length, as told. */
  column(): number {
    const node = this.#position(this.#nodes, this.#nextNode++, PAIR_BYTES);
    this.#length = readInt64(this.#header, node);
    this.#hasNulls = readInt64(this.#header, node + 8) !== 0;
    if (this.#length < 0) throw malformed(`a column has ${this.#length} rows`);
    if (this.#length > this.limit) throw overLimit(`A column of ${this.#length} rows`, this.limit);
    return this.#length;
  }

  skipColumn(buffers: number): void {
    this.#nextNode++;
    this.#nextBuffer += buffers;
  }

  /** Takes the column's first buffer. Returns it if the column has nulls. */
  validity(): Buffer | undefined {
    if (this.#hasNulls) return this.buffer(bitmapBytes(this.#length));
    this.#position(this.#buffers, this.#nextBuffer++, PAIR_BYTES);
    return undefined;
  }

  /** Accounts for memory, before it is taken, that no bytes of the message stand for. */
  readonly spend = (bytes: number): void => {
    this.spent += bytes;
    if (this.spent <= this.limit) return;
    throw overLimit('The batch, with its repeated values written out,', this.limit);
  };

  /** The next buffer, which must have at least `leastBytes`. Unless compressed, it is a view. */
  buffer(leastBytes: number): Buffer {
    const entry = this.#position(this.#buffers, this.#nextBuffer++, PAIR_BYTES);
    const start = readInt64(this.#header, entry);
    const end = start + readInt64(this.#header, entry + 8);
    if (start < 0 || end < start || end > this.#bytes.length) {
      throw malformed(`a buffer lies outside the ${this.#bytes.length} bytes of its body`);
    }
    // Buffers may overlap, so a small body can stand for many large columns.
    this.#bytesRead += end - start;
    if (this.#bytesRead > this.limit && this.#bytesRead > this.#bytes.length) {
      throw overLimit('The batch, with its shared buffers written out,', this.limit);
    }
    let buffer = end === start ? NO_BYTES : this.#bytes.subarray(start, end);
    if (this.#decompress && end > start) buffer = this.#expand(buffer, this.#decompress);
    if (buffer.length < leastBytes)
      throw malformed(`a buffer is too short for ${this.#length} rows`);
    return buffer;
  }

  /** The data buffers of a view column. */
  variadicBuffers(): Buffer[] {
    const entry = this.#position(this.#variadicCounts, this.#nextVariadicCount++, 8);
    const buffers: Buffer[] = [];
    for (let left = readInt64(this.#header, entry); left > 0; left--) buffers.push(this.buffer(0));
    return buffers;
  }

  /** A batch with parts left over was made for another schema, and would be misread. */
  finish(): void {
    if (this.#nextNode !== this.#nodes.length || this.#nextBuffer !== this.#buffers.length) {
      throw malformed('the batch has more columns or buffers than its schema');
    }
  }

  #position(vector: Vector, index: number, elementBytes: number): number {
    if (index < vector.length) return vector.start + index * elementBytes;
    throw malformed('the batch has fewer columns or buffers than its schema');
  }

  #expand(buffer: Buffer, decompress: Decompress): Buffer {
    if (buffer.length < 8) throw malformed('a compressed buffer does not state its size');
    const size = readInt64(buffer, 0);
    if (size === NOT_COMPRESSED) return buffer.subarray(8);
    if (size < 0) throw malformed(`a compressed buffer states a size of ${size}`);
    if (size === 0) return NO_BYTES;
    // Buffers may overlap, so the work of reading one counts as well as its output.
    this.#decompressedBytes += Math.max(size, buffer.length);
    if (this.#decompressedBytes > this.limit) throw overLimit('The decompressed batch', this.limit);
    return decompress(buffer.subarray(8), size);
  }
}
