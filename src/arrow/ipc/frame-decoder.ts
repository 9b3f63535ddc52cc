/**
 * Turns the IPC messages of one call into columns of frames.
 *
 * It reads buffers directly instead of through apache-arrow, which believes every length that it
 * is told and takes several times as long over a small batch. Payloads are never copied, unless
 * they are compressed, views or dictionary values.
 */
import { invalid, show } from '../../store/error.js';
import { offsetsOf } from '../layout.js';
import { bufferOf } from '../memory.js';
import { firstRow, nullCount } from '../nulls.js';
import type { Column } from '../types.js';
import { overLimit } from './body.js';
import { ColumnReader } from './column-reader.js';
import { FIELD, SCHEMA, TYPE_NAMES, type TypeName } from './format.js';
import { toInt64, toUint32 } from './integers.js';
import { openSchema } from './message.js';
import { readSchema } from './schema.js';
import type { WireField } from './wire-types.js';

export interface DecodedFrames {
  time: BigInt64Array;
  data: Uint8Array;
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

/** What a message calls the types that some column of a frame may have. */
const TYPE_WORDS: Partial<Record<TypeName, string>> = {
  Int: 'integer',
  Timestamp: 'timestamp',
  Binary: 'binary',
  LargeBinary: 'large binary',
  BinaryView: 'binary view',
  FixedSizeBinary: 'fixed-size binary',
};
const BINARIES: TypeName[] = ['Binary', 'LargeBinary', 'BinaryView', 'FixedSizeBinary'];
const COLUMNS = new Map<string, { types: TypeName[]; wanted: string }>([
  ['time', { types: ['Timestamp', 'Int'], wanted: 'a timestamp, or int64 nanoseconds' }],
  ['data', { types: BINARIES, wanted: 'binary' }],
  ['flags', { types: ['Int'], wanted: 'an integer' }],
  ['aux', { types: ['Int'], wanted: 'an integer' }],
  ['seq', { types: ['Int'], wanted: 'an integer' }],
]);
const FRAME_COLUMNS = 'Frames have the columns time and data, and optionally flags, aux and seq.';

/**
 * Whether a call with this schema writes frames: it has `time` and a binary `data`, and no other
 * columns but `flags`, `aux` and `seq`. Whether their types will do is for the decoder to say.
 */
export function isFrameSchema(header: Buffer): boolean {
  const schema = openSchema(header);
  if (schema.vector(SCHEMA.fields, 4).length > COLUMNS.size) return false;
  const types = new Map<string, TypeName>();
  for (const field of schema.tables(SCHEMA.fields)) {
    const name = field.string(FIELD.name).toString();
    if (!COLUMNS.has(name)) return false;
    types.set(name, TYPE_NAMES[field.integer(FIELD.typeId, 1)]);
  }
  return types.has('time') && BINARIES.includes(types.get('data') ?? 'NONE');
}

function checkFrameFields(fields: WireField[]): void {
  const names = fields.map(({ name }) => name);
  const missing = ['time', 'data'].find((name) => !names.includes(name));
  if (missing) throw invalid(`The schema has no column "${missing}". ${FRAME_COLUMNS}`);
  fields.forEach(({ name, type }, index) => {
    const column = COLUMNS.get(name);
    if (!column) throw invalid(`The schema has the unknown column ${show(name)}. ${FRAME_COLUMNS}`);
    if (names.indexOf(name) !== index) throw invalid(`The schema has the column "${name}" twice.`);
    if (!column.types.includes(type.name)) {
      const given = TYPE_WORDS[type.name] ?? type.name;
      throw invalid(`The column "${name}" is ${given}. It must be ${column.wanted}.`);
    }
  });
}

function checkNoNulls(column: Column, name: string): void {
  if (!column.validity || nullCount(column) === 0) return;
  const row = firstRow(column, 'null');
  throw invalid(`${name} is null in row ${row}. Every frame needs its time and its data.`);
}

/** After it throws, a decoder is not used again. */
export class FrameDecoder {
  /** The schema's. */
  readonly metadata: Map<string, string>;
  readonly #fields: WireField[];
  readonly #reader: ColumnReader;
  readonly #options: DecoderOptions;

  /** Takes the call's first IPC message, and refuses anything but a schema of frames. */
  constructor(header: Buffer, options: DecoderOptions) {
    const { fields, metadata } = readSchema(header, { unions: true });
    checkFrameFields(fields);
    this.metadata = metadata;
    this.#fields = fields;
    this.#reader = new ColumnReader(fields, options.limit);
    this.#options = options;
  }

  /** Takes each later message. The result may be views of `bytes`. A dictionary gives nothing. */
  decode(header: Buffer, bytes: Buffer): DecodedFrames | undefined {
    const body = this.#reader.open(header, bytes);
    if (!body) return undefined;
    // Narrow integers and indices widen to 8 bytes a row.
    if (body.rows * 8 > body.limit) throw overLimit(`A batch of ${body.rows} rows`, body.limit);
    const columns = this.#reader.columns(body);
    const frames: Partial<DecodedFrames> = {};
    for (let index = 0; index < columns.length; index++) {
      const column = columns[index];
      const { name, type } = this.#fields[index];
      if (name === 'time' || name === 'data') checkNoNulls(column, name);
      if (name === 'data') {
        frames.data = bufferOf(column.values);
        frames.offsets = offsetsOf(column);
      } else if (name === 'time') frames.time = toInt64(column, name, type.factor);
      else if (name === 'flags') frames.flags = toUint32(column, name);
      else if (name === 'aux') frames.aux = toInt64(column, name);
      else if (this.#options.seq) frames.seq = toInt64(column, name);
    }
    return frames as DecodedFrames;
  }
}
