/** The values of a dictionary-encoded column, which outlive the messages that brought them. */
import { type Body, NO_BYTES, overLimit } from './body.js';
import { malformed } from './flatbuffer.js';
import { integersOf } from './integers.js';
import type { ColumnType, IntegerType } from './schema.js';
import { gather, isNull, readValues, startOf, type Values } from './values.js';

/** An entry in the index is the end of its value and whether it is null. */
const ENTRY_BYTES = 5;

/** Doubling keeps a long run of small deltas linear. */
function withRoom(buffer: Buffer, bytes: number): Buffer {
  if (bytes <= buffer.length) return buffer;
  const larger = Buffer.alloc(Math.max(bytes, 2 * buffer.length));
  larger.set(buffer);
  return larger;
}

export class Dictionary {
  readonly type: ColumnType;
  #data: Buffer = NO_BYTES;
  #index: Buffer = NO_BYTES;
  #entries = 0;

  constructor(type: ColumnType) {
    this.type = type;
  }

  /** Takes a dictionary batch. A delta adds to the values, and any other replaces them. */
  update(body: Body, isDelta: boolean): void {
    const values = readValues(body, this.type);
    body.finish();
    if (!isDelta) this.#entries = 0;
    const first = startOf(values, 0);
    const last = startOf(values, values.rows);
    const base = this.#start(this.#entries);
    const dataBytes = base + last - first;
    const indexBytes = (this.#entries + values.rows) * ENTRY_BYTES;
    if (dataBytes + indexBytes > body.limit) {
      throw overLimit('A dictionary, with its deltas,', body.limit);
    }
    // Values of no bytes leave the row count unproven, and more than one of them is pointless.
    if (values.rows > 1 && !values.offsets && values.width === 0) {
      throw malformed('a dictionary repeats a value of no bytes');
    }
    this.#data = withRoom(this.#data, dataBytes);
    this.#index = withRoom(this.#index, indexBytes);
    values.data.copy(this.#data, base, first, last);
    for (let row = 0; row < values.rows; row++) {
      const position = this.#entries++ * ENTRY_BYTES;
      this.#index.writeUInt32LE(base + startOf(values, row + 1) - first, position);
      this.#index[position + 4] = Number(isNull(values.validity, row));
    }
  }

  /** Takes the body's next column, of indices, and returns the values that they stand for. */
  decode(body: Body, indexType: IntegerType): Values {
    const { rows } = body;
    const encoded = readValues(body, indexType);
    const indices = integersOf(encoded, indexType);
    const width = 'signed' in this.type ? this.type.width : 0;
    let validity: Uint8Array | undefined;
    const lengthOf = (row: number): number => {
      if (!isNull(encoded.validity, row)) {
        const entry = Number(indices[row]);
        if (entry < 0 || entry >= this.#entries) {
          throw malformed(`index ${entry} is outside a dictionary of ${this.#entries} values`);
        }
        if (!this.#index[entry * ENTRY_BYTES + 4])
          return this.#start(entry + 1) - this.#start(entry);
      }
      validity ??= new Uint8Array(Math.ceil(rows / 8)).fill(0xff);
      validity[row >> 3] &= ~(1 << (row & 7));
      // A null integer still takes its place, so that the values stay evenly spaced.
      return width;
    };
    const { data, offsets } = gather(body, lengthOf, (row, target, position) => {
      if (isNull(validity, row)) return;
      const entry = Number(indices[row]);
      this.#data.copy(target, position, this.#start(entry), this.#start(entry + 1));
    });
    return { rows, data, width, offsets, validity };
  }

  #start(entry: number): number {
    return entry === 0 ? 0 : this.#index.readUInt32LE((entry - 1) * ENTRY_BYTES);
  }
}
