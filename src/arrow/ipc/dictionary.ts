/** The values of dictionary-encoded columns, which outlive the messages that brought them. */
import { isDeepStrictEqual } from 'node:util';
import { isValid } from '../bitmaps.js';
import { concatColumns } from '../columns.js';
import { allocate } from '../memory.js';
import { nullColumn } from '../nulls.js';
import { indicesOf } from '../numbers.js';
import { integerAt } from '../scalars.js';
import { allRows, type Spend, takeColumn } from '../take.js';
import type { Column } from '../types.js';
import { bodyBytes } from './batch-encoder.js';
import { overLimit } from './body.js';
import { malformed } from './flatbuffer.js';
import type { WireField, WireType } from './wire-types.js';

/** Values that came in one message, or in several that have been joined. */
interface Chunk {
  values: Column;
  bytes: number;
}

/**
 * Each chunk is more than twice as large as the next. So there are few of them, and a long run of
 * small deltas does not copy the whole dictionary each time.
 */
class Dictionary {
  readonly type: WireType;
  bytes = 0;
  #length = 0;
  #chunks: Chunk[] = [];

  constructor(type: WireType) {
    this.type = type;
  }

  clear(): void {
    this.bytes = 0;
    this.#length = 0;
    this.#chunks = [];
  }

  add(chunk: Chunk): void {
    this.bytes += chunk.bytes;
    this.#length += chunk.values.length;
    let first = this.#chunks.push(chunk) - 1;
    for (let { bytes } = chunk; first > 0 && this.#chunks[first - 1].bytes <= 2 * bytes;) {
      bytes += this.#chunks[--first].bytes;
    }
    this.#join(first);
  }

  lookUp(indices: Column, spend: Spend): Column {
    const entries = this.#entries(indices);
    if (this.#length === 0) return takeColumn(nullColumn(this.type.storage, 0), entries, spend);
    // Joining costs no more than this batch does anyway.
    if (this.#chunks.length > 1 && this.bytes <= 16 * entries.length) this.#join(0);
    if (this.#chunks.length === 1) return takeColumn(this.#chunks[0].values, entries, spend);
    return this.#gather(entries, spend);
  }

  /** Each chunk gives the values that it has, and a second pass puts them in the rows' order. */
  #gather(entries: Int32Array, spend: Spend): Column {
    const order = allocate(Int32Array, entries.length);
    const picks = allocate(Int32Array, entries.length);
    let base = 0;
    let taken = 0;
    const parts = this.#chunks.map(({ values }) => {
      const first = taken;
      // The first chunk gives the nulls as well.
      const least = base === 0 ? -1 : base;
      for (let row = 0; row < entries.length; row++) {
        if (entries[row] < least || entries[row] >= base + values.length) continue;
        picks[taken] = entries[row] - base;
        order[row] = taken++;
      }
      base += values.length;
      return takeColumn(values, picks.subarray(first, taken), spend);
    });
    return takeColumn(concatColumns(parts), order);
  }

  /** The index of each row, or -1 for a null. */
  #entries(indices: Column): Int32Array {
    const { length, validity } = indices;
    const entries = indicesOf(indices);
    const count = this.#length;
    for (let row = 0; row < length; row++) {
      if (!isValid(validity, row)) entries[row] = -1;
      else if (entries[row] < 0 || entries[row] >= count) {
        const index = integerAt(indices, row);
        throw malformed(`index ${index} is outside a dictionary of ${count} values`);
      }
    }
    return entries;
  }

  #join(first: number): void {
    const chunks = this.#chunks.splice(first);
    this.#chunks.push({
      values: concatColumns(chunks.map(({ values }) => values)),
      bytes: chunks.reduce((total, { bytes }) => total + bytes, 0),
    });
  }
}

/** All the dictionaries of one schema. Together they stay within the limit. */
export class Dictionaries {
  readonly #byId = new Map<number, Dictionary>();
  readonly #limit: number;
  #bytes = 0;

  constructor(fields: WireField[], limit: number) {
    this.#limit = limit;
    this.#declare(fields);
  }

  /** The type of a dictionary's values, if a column uses it. */
  typeOf(id: number): WireType | undefined {
    return this.#byId.get(id)?.type;
  }

  /** A delta adds to the values, and any other update replaces them. */
  update(id: number, values: Column, isDelta: boolean): void {
    const dictionary = this.#byId.get(id) as Dictionary;
    if (!isDelta) {
      this.#bytes -= dictionary.bytes;
      dictionary.clear();
    }
    if (values.length === 0) return;
    // A value counts even if it has no bytes.
    const bytes = Math.max(bodyBytes(values, 0, values.length), values.length);
    this.#bytes += bytes;
    if (this.#bytes > this.#limit) throw overLimit('A dictionary, with its deltas,', this.#limit);
    // A copy, since a view would keep its whole message alive.
    dictionary.add({ values: takeColumn(values, allRows(values.length)), bytes });
  }

  /** The values that a column of indices stands for. */
  lookUp(id: number, indices: Column, spend: Spend): Column {
    return (this.#byId.get(id) as Dictionary).lookUp(indices, spend);
  }

  #declare(fields: WireField[]): void {
    for (const { type, dictionary } of fields) {
      this.#declare(type.children);
      if (!dictionary) continue;
      const shared = this.typeOf(dictionary.id);
      if (!shared) this.#byId.set(dictionary.id, new Dictionary(type));
      else if (!isDeepStrictEqual(shared, type)) {
        throw malformed('columns of different types share a dictionary');
      }
    }
  }
}
