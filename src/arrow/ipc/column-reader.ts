/** What every decoder does with the messages after the schema: keep dictionaries, unpack batches. */
import { invalid } from '../../store/error.js';
import type { Column } from '../types.js';
import { readArrays } from './arrays.js';
import { Body } from './body.js';
import { Dictionaries } from './dictionary.js';
import { malformed } from './flatbuffer.js';
import { DICTIONARY_BATCH, HEADER_TYPE } from './format.js';
import { batchOf, type Message, openMessage } from './message.js';
import { Unpacker } from './unpack.js';
import type { WireField } from './wire-types.js';

export class ColumnReader {
  readonly #fields: WireField[];
  readonly #limit: number;
  readonly #dictionaries: Dictionaries;

  constructor(fields: WireField[], limit: number) {
    this.#fields = fields;
    this.#limit = limit;
    this.#dictionaries = new Dictionaries(fields, limit);
  }

  /** Returns the body of a record batch. A dictionary is kept, and gives nothing. */
  open(header: Buffer, bytes: Buffer): Body | undefined {
    const message = openMessage(header);
    const { type, table, version } = message;
    if (type === HEADER_TYPE.recordBatch) return new Body(table, version, bytes, this.#limit);
    if (type === HEADER_TYPE.schema) {
      throw invalid('A call has one schema. Start another call for new columns or metadata.');
    }
    if (type !== HEADER_TYPE.dictionaryBatch) throw malformed('it is not a record batch');
    this.#keepDictionary(message, bytes);
    return undefined;
  }

  /** The columns, each in its type's storage. They may be views of the body. */
  columns(body: Body, fields = this.#fields): Column[] {
    // Every buffer is measured before any column is unpacked, so the row count is proven by then.
    const arrays = readArrays(body, fields);
    const unpacker = new Unpacker(this.#dictionaries, body.spend);
    return arrays.map((array) => unpacker.unpack(array));
  }

  #keepDictionary(message: Message, bytes: Buffer): void {
    const id = message.table.integer(DICTIONARY_BATCH.id, 8);
    const type = this.#dictionaries.typeOf(id);
    const batch = batchOf(message);
    if (!type || !batch) throw malformed('no column uses this dictionary, or it is empty');
    const body = new Body(batch, message.version, bytes, this.#limit);
    // Values of no bytes leave the row count unproven, and more than one of them is pointless.
    if (body.rows > 1 && type.layout === 'fixed bytes' && type.width === 0) {
      throw malformed('a dictionary repeats a value of no bytes');
    }
    const [values] = this.columns(body, [{ name: '', type, dictionary: undefined }]);
    this.#dictionaries.update(id, values, message.table.integer(DICTIONARY_BATCH.isDelta, 1) !== 0);
  }
}
