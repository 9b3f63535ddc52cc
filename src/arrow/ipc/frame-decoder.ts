/**
 * Turns the IPC messages of one call into columns of frames.
 *
 * It reads buffers directly instead of through apache-arrow, which believes every length that it
 * is told and takes several times as long over a small batch. Payloads are never copied, unless
 * they are compressed, views or dictionary values.
 */
import { isDeepStrictEqual } from 'node:util';
import { invalid, show } from '../../store/error.js';
import { formatSize, MiB } from '../../store/units.js';
import { Body, overLimit } from './body.js';
import { Dictionary } from './dictionary.js';
import { malformed, Table } from './flatbuffer.js';
import { DICTIONARY_BATCH, HEADER_TYPE, MESSAGE, VERSIONS } from './format.js';
import { toInt64, toUint32 } from './integers.js';
import { type ColumnType, type Field, type IntegerType, readSchema } from './schema.js';
import { isNull, readValues, startOf, type Values } from './values.js';

export interface DecodedFrames {
  time: BigInt64Array;
  data: Uint8Array;
  /** They need not start at 0. */
  offsets: Int32Array;
  flags?: Uint32Array;
  aux?: BigInt64Array;
  seq?: BigInt64Array;
}

export interface DecoderOptions {
  /** The most bytes that a batch, a column or a dictionary may grow to when it is unpacked. */
  limit: number;
  /** Whether to decode `seq`. A writer's is ignored. */
  seq?: boolean;
}

/** Each 16 bytes of a header can name a buffer, which costs far more than that to hold. */
const MAX_HEADER_BYTES = 2 * MiB;

const INTEGER = { kinds: ['integer'], wanted: 'an integer' };
const COLUMNS = new Map<string, { kinds: string[]; wanted: string }>([
  ['time', { kinds: ['timestamp', 'integer'], wanted: 'a timestamp, or int64 nanoseconds' }],
  [
    'data',
    { kinds: ['binary', 'large binary', 'binary view', 'fixed-size binary'], wanted: 'binary' },
  ],
  ['flags', INTEGER],
  ['aux', INTEGER],
  ['seq', INTEGER],
]);
const FRAME_COLUMNS = 'Frames have the columns time and data, and optionally flags, aux and seq.';

function describeType(type: ColumnType): string {
  return type.kind === 'other' ? type.name : type.kind;
}

function checkFrameFields(fields: Field[]): void {
  const names = fields.map(({ name }) => name);
  const missing = ['time', 'data'].find((name) => !names.includes(name));
  if (missing) throw invalid(`The schema has no column "${missing}". ${FRAME_COLUMNS}`);
  fields.forEach(({ name, type }, index) => {
    const column = COLUMNS.get(name);
    if (!column) throw invalid(`The schema has the unknown column ${show(name)}. ${FRAME_COLUMNS}`);
    if (names.indexOf(name) !== index) throw invalid(`The schema has the column "${name}" twice.`);
    if (!column.kinds.includes(type.kind)) {
      throw invalid(`The column "${name}" is ${describeType(type)}. It must be ${column.wanted}.`);
    }
  });
}

function checkNoNulls({ rows, validity }: Values, name: string): void {
  for (let row = 0; validity && row < rows; row++) {
    if (isNull(validity, row)) {
      throw invalid(`${name} is null in row ${row}. Every frame needs its time and its data.`);
    }
  }
}

function offsetsOf(values: Values): Int32Array {
  if (values.offsets) return values.offsets;
  const offsets = new Int32Array(values.rows + 1);
  for (let row = 1; row <= values.rows; row++) offsets[row] = startOf(values, row);
  return offsets;
}

function openMessage(header: Buffer): { type: number; table: Table } {
  if (header.length > MAX_HEADER_BYTES) {
    throw malformed(`its header is larger than ${formatSize(MAX_HEADER_BYTES)}`);
  }
  const message = Table.root(header);
  if (!VERSIONS.includes(message.integer(MESSAGE.version, 2))) {
    throw malformed('its metadata version is neither 4 nor 5');
  }
  const table = message.table(MESSAGE.header);
  if (!table) throw malformed('it has no header');
  return { type: message.integer(MESSAGE.headerType, 1), table };
}

/** After it throws, a decoder is not used again. */
export class FrameDecoder {
  /** The schema's. */
  readonly metadata: Map<string, string>;
  readonly #fields: Field[];
  readonly #dictionaries = new Map<number, Dictionary>();
  readonly #options: DecoderOptions;

  /** Takes the call's first IPC message, and refuses anything but a schema of frames. */
  constructor(header: Buffer, options: DecoderOptions) {
    const { type, table } = openMessage(header);
    if (type !== HEADER_TYPE.schema) throw malformed('the first message must be a schema');
    const { fields, metadata } = readSchema(table);
    checkFrameFields(fields);
    for (const { dictionary, type } of fields) {
      if (!dictionary) continue;
      const shared = this.#dictionaries.get(dictionary.id)?.type;
      if (shared && !isDeepStrictEqual(shared, type)) {
        throw malformed('columns of different types share a dictionary');
      }
      this.#dictionaries.set(dictionary.id, new Dictionary(type));
    }
    this.metadata = metadata;
    this.#fields = fields;
    this.#options = options;
  }

  /** Takes each later message. The result may be views of `body`. A dictionary gives nothing. */
  decode(header: Buffer, body: Buffer): DecodedFrames | undefined {
    const { type, table } = openMessage(header);
    const { limit } = this.#options;
    if (type === HEADER_TYPE.recordBatch) return this.#frames(new Body(table, body, limit));
    if (type === HEADER_TYPE.schema) {
      throw invalid('A call has one schema. Start another call for new columns or metadata.');
    }
    if (type !== HEADER_TYPE.dictionaryBatch) throw malformed('it is not a record batch');
    const dictionary = this.#dictionaries.get(table.integer(DICTIONARY_BATCH.id, 8));
    const batch = table.table(DICTIONARY_BATCH.data);
    if (!dictionary || !batch) throw malformed('no column uses this dictionary, or it is empty');
    dictionary.update(
      new Body(batch, body, limit),
      table.integer(DICTIONARY_BATCH.isDelta, 1) !== 0,
    );
    return undefined;
  }

  #frames(body: Body): DecodedFrames {
    // Narrow integers and indices widen to 8 bytes a row.
    if (body.rows * 8 > body.limit) throw overLimit(`A batch of ${body.rows} rows`, body.limit);
    // Every buffer is measured before any column is converted, so the row count is proven by then.
    const columns = this.#fields.map((field) => this.#values(body, field));
    body.finish();
    const frames: Partial<DecodedFrames> = {};
    for (let index = 0; index < columns.length; index++) {
      const values = columns[index];
      const { name } = this.#fields[index];
      const type = this.#fields[index].type as IntegerType;
      if (name === 'time' || name === 'data') checkNoNulls(values, name);
      if (name === 'data') {
        frames.data = values.data;
        frames.offsets = offsetsOf(values);
      } else if (name === 'time') frames.time = toInt64(values, type, name);
      else if (name === 'flags') frames.flags = toUint32(values, type, name);
      else if (name === 'aux') frames.aux = toInt64(values, type, name);
      else if (this.#options.seq) frames.seq = toInt64(values, type, name);
    }
    return frames as DecodedFrames;
  }

  #values(body: Body, { type, dictionary }: Field): Values {
    const values = dictionary && this.#dictionaries.get(dictionary.id);
    return values ? values.decode(body, dictionary.indexType) : readValues(body, type);
  }
}
