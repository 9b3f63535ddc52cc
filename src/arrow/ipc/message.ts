/** The envelope of every IPC message. */
import { formatSize, MiB } from '../../store/units.js';
import { malformed, Table } from './flatbuffer.js';
import { DICTIONARY_BATCH, HEADER_TYPE, MESSAGE, VERSION } from './format.js';

/** Each 16 bytes of a header can name a buffer, which costs far more than that to hold. */
const MAX_HEADER_BYTES = 2 * MiB;

export interface Message {
  version: number;
  /** One of `HEADER_TYPE`, if the message is of any use. */
  type: number;
  table: Table;
}

export function openMessage(header: Buffer): Message {
  if (header.length > MAX_HEADER_BYTES) {
    throw malformed(`its header is larger than ${formatSize(MAX_HEADER_BYTES)}`);
  }
  const message = Table.root(header);
  const version = message.integer(MESSAGE.version, 2);
  if (version !== VERSION.v4 && version !== VERSION.v5) {
    throw malformed('its metadata version is neither 4 nor 5');
  }
  const table = message.table(MESSAGE.header);
  if (!table) throw malformed('it has no header');
  return { version, type: message.integer(MESSAGE.headerType, 1), table };
}

export function openSchema(header: Buffer): Table {
  const { type, table } = openMessage(header);
  if (type !== HEADER_TYPE.schema) throw malformed('the first message must be a schema');
  return table;
}

/** The record batch that a message is, or that it carries as a dictionary. */
export function batchOf({ type, table }: Message): Table | undefined {
  if (type === HEADER_TYPE.dictionaryBatch) return table.table(DICTIONARY_BATCH.data);
  return type === HEADER_TYPE.recordBatch ? table : undefined;
}
