/**
 * Turns the IPC messages of one call into batches, from bytes that nobody vouches for.
 *
 * The columns go on to native code that checks nothing, so everything is checked on the way:
 * `arrays.ts` proves the buffers long enough, `unpack.ts` checks whatever points into them, and
 * `refine.ts` checks the values. The limit is asked before a column grows. Besides the columns, a
 * step holds only a few bytes for each of their rows, and no column has more rows than the limit.
 */
import { batchBytes } from '../batches.js';
import type { Batch, Field } from '../types.js';
import { overLimit } from './body.js';
import { ColumnReader } from './column-reader.js';
import { refineColumn } from './refine.js';
import { readSchema, type SchemaLimits } from './schema.js';
import type { WireField } from './wire-types.js';

export { isFrameSchema } from './frame-decoder.js';

export interface BatchDecoderOptions extends SchemaLimits {
  /** The most bytes that a batch, or all the dictionaries together, may grow to when unpacked. */
  limit: number;
}

/** After it throws, a decoder is not used again. */
export class BatchDecoder {
  readonly fields: Field[];
  /** The schema's. */
  readonly metadata: Map<string, string>;
  readonly #wireFields: WireField[];
  readonly #reader: ColumnReader;

  /** Takes the call's first IPC message. */
  constructor(header: Buffer, options: BatchDecoderOptions) {
    const { fields, metadata } = readSchema(header, options);
    this.fields = fields.map(({ name, type }) => ({ name, type: type.logical }));
    this.metadata = metadata;
    this.#wireFields = fields;
    this.#reader = new ColumnReader(fields, options.limit);
  }

  /** Takes each later message. The result may be views of `bytes`. A dictionary gives nothing. */
  decode(header: Buffer, bytes: Buffer): Batch | undefined {
    const body = this.#reader.open(header, bytes);
    if (!body) return undefined;
    const { rows, limit } = body;
    if (rows > limit) throw overLimit(`A batch of ${rows} rows`, limit);
    const stored = this.#reader.columns(body);
    const columns = this.#wireFields.map((field, at) =>
      refineColumn(stored[at], field, body.spend),
    );
    const batch = { fields: this.fields, length: rows, columns };
    if (body.spent > 0 && batchBytes(batch) > limit) throw overLimit('The unpacked batch', limit);
    return batch;
  }
}
