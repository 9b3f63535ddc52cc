/** Writes the rows of a metadata command as IPC messages, with exactly the schema that it is given. */
import * as arrow from 'apache-arrow';
import { splitMessages } from '../../arrow/ipc/stream.js';
import { MiB } from '../../store/units.js';
import { type FlightData, toFlightData } from '../protocol.js';
import { SQL_INFO_VALUE } from './reference-schemas.js';
import type { InfoValue } from './sql-info.js';

export type MetadataRow = Record<string, unknown>;

/** Well under the 4 MiB that gRPC clients take by default. */
const BATCH_BYTES = 1 * MiB;

function dataOf(values: unknown[], type: arrow.DataType): arrow.Data {
  const builder = arrow.makeBuilder({ type, nullValues: [null, undefined] });
  for (const value of values) builder.append(value);
  return builder.finish().flush() as arrow.Data;
}

function memberOf(value: InfoValue): number {
  if (Array.isArray(value)) return 4;
  return value instanceof Map ? 5 : ['string', 'boolean', 'bigint', 'number'].indexOf(typeof value);
}

function infoDataOf(values: InfoValue[]): arrow.Data {
  const members = SQL_INFO_VALUE.children.map((): InfoValue[] => []);
  const typeIds = Int8Array.from(values, memberOf);
  const valueOffsets = Int32Array.from(
    values,
    (value, row) => members[typeIds[row]].push(value) - 1,
  );
  return arrow.makeData({
    type: SQL_INFO_VALUE,
    length: values.length,
    nullCount: 0,
    typeIds,
    valueOffsets,
    children: SQL_INFO_VALUE.children.map(({ type }, member) =>
      dataOf(members[member], type as arrow.DataType),
    ),
  });
}

function encodeRows(schema: arrow.Schema, rows: MetadataRow[]): FlightData {
  const children = schema.fields.map(({ name, type }) => {
    const values = rows.map((row) => row[name]);
    return type === SQL_INFO_VALUE
      ? infoDataOf(values as InfoValue[])
      : dataOf(values, type as arrow.DataType);
  });
  const type = new arrow.Struct(schema.fields);
  const data = arrow.makeData({ type, length: rows.length, nullCount: 0, children });
  const writer = arrow.RecordBatchStreamWriter.writeAll([new arrow.RecordBatch(schema, data)]);
  const [, { header, body }] = splitMessages(writer.toUint8Array(true));
  return toFlightData(header, body);
}

/** A bound, near enough: only names and schemas come in numbers. */
function bytesOf(row: MetadataRow): number {
  return Object.values(row).reduce<number>((total, value) => {
    if (typeof value === 'string') return total + 8 + Buffer.byteLength(value);
    return total + 8 + (value instanceof Uint8Array ? value.length : 0);
  }, 0);
}

/** The bare flatbuffer. */
export function schemaHeaderOf(schema: arrow.Schema): Uint8Array {
  return arrow.Message.encode(arrow.Message.from(schema));
}

/** The schema, and then the rows, which are taken no sooner than they are wanted. */
export function* messagesOf(
  schema: arrow.Schema,
  rows: Iterable<MetadataRow>,
): Generator<FlightData> {
  yield toFlightData(schemaHeaderOf(schema));
  let batch: MetadataRow[] = [];
  let bytes = 0;
  for (const row of rows) {
    batch.push(row);
    bytes += bytesOf(row);
    if (bytes < BATCH_BYTES) continue;
    yield encodeRows(schema, batch);
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield encodeRows(schema, batch);
}
