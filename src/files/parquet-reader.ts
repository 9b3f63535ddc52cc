/** Reads Parquet through DuckDB, and keeps the nanoseconds that DuckDB alone would drop. */
import fs from 'node:fs';
import { dirname } from 'node:path';
import { DuckDBTypeId } from '@duckdb/node-api';
import { convertColumn } from '../arrow/convert.js';
import { MAX_PRECISION } from '../arrow/decimals.js';
import { quoteName } from '../arrow/type-names.js';
import type { Batch, DataType, Field } from '../arrow/types.js';
import { Database } from '../duckdb/database.js';
import { quotePath } from '../duckdb/quoting.js';
import type { Session } from '../duckdb/session.js';
import { parseTypeName } from '../formats/type-parser.js';
import type { Notes } from '../formats/reading.js';
import { invalid, show, toFlightrecError } from '../store/error.js';
import { GiB } from '../store/units.js';
import type { Input } from './input.js';
import type { TypedSource } from './typed-table.js';

/** Before a column's name, the key of its type, if it had to be stored as another. */
export const TYPE_METADATA = 'flightrec.type.';
export const MEMORY_LIMIT = 2 * GiB;

/** The logical type TIMESTAMP(isAdjustedToUTC = true, unit = NANOS), in Thrift's compact protocol. */
const UTC_NANOSECONDS = Buffer.from('8c111c3c000000', 'hex');
const NOT_ADJUSTED = Buffer.of(0x12);

/**
 * DuckDB reads timestamps that have a zone in microseconds, and only those without one in
 * nanoseconds. So it is given a copy whose footer says that they have none.
 */
function copyWithoutZones(input: Input, count: number): string {
  const end = input.length - 8;
  const start = end - input.subarray(end, end + 4).readUInt32LE();
  const footer = input.subarray(start, end);
  const path = input.scratch.path('nanoseconds.parquet');
  fs.copyFileSync(input.path, path, fs.constants.COPYFILE_FICLONE);
  fs.chmodSync(path, 0o600);
  const descriptor = fs.openSync(path, 'r+');
  try {
    // The schema comes first in a footer, before any statistics that could hold the same bytes.
    for (let [left, at] = [count, -1]; left > 0; left--) {
      at = footer.indexOf(UTC_NANOSECONDS, at + 1);
      if (at >= 0) fs.writeSync(descriptor, NOT_ADJUSTED, 0, 1, start + at + 1);
    }
  } finally {
    fs.closeSync(descriptor);
  }
  return path;
}

/** Of the columns, nested ones included, whose entry in the schema meets `condition`. */
async function namesWhere(session: Session, path: string, condition: string): Promise<string[]> {
  const rows = await session.rows(
    `SELECT name FROM parquet_schema(${quotePath(path)}) WHERE ${condition}`,
  );
  return rows.map(([name]) => String(name));
}

async function countZonedNanoseconds(session: Session, path: string): Promise<number> {
  const condition = "logical_type LIKE 'TimestampType(isAdjustedToUTC=1%NANOS=NanoSeconds%'";
  return (await namesWhere(session, path, condition)).length;
}

async function exactPath(session: Session, input: Input): Promise<string> {
  const wide = await namesWhere(session, input.path, `precision > ${MAX_PRECISION}`);
  if (wide.length > 0) {
    throw invalid(
      `The column ${show(wide[0])} is a decimal of more than 38 digits. Cast it first.`,
    );
  }
  const count = await countZonedNanoseconds(session, input.path);
  if (count === 0) return input.path;
  const path = copyWithoutZones(input, count);
  if ((await countZonedNanoseconds(session, path)) === 0) return path;
  throw invalid('Its nanosecond timestamps cannot be read exactly. Convert the file to Arrow.');
}

function rowsIn(path: string): string {
  return `read_parquet(${quotePath(path)}, hive_partitioning = false)`;
}

/** The archive has each timestamp twice: in microseconds, and next to that as `…_ns`. */
async function exactTwins(session: Session, from: string, fields: Field[]): Promise<Set<number>> {
  const twins = new Set<number>();
  for (const [at, { name, type }] of fields.slice(0, -1).entries()) {
    const next = fields[at + 1];
    if (type.kind !== 'timestamp' || next.type.kind !== 'int64' || next.name !== `${name}_ns`)
      continue;
    const rest = `${quoteName(next.name)} - epoch_us(${quoteName(name)})::HUGEINT * 1000`;
    const [[agree]] = await session.rows(
      `SELECT bool_and(coalesce(${rest} BETWEEN 0 AND 999,
        ${quoteName(name)} IS NULL AND ${quoteName(next.name)} IS NULL)) FROM ${from}`,
    );
    if (agree === true) twins.add(at);
  }
  return twins;
}

async function describe(
  database: Database,
  session: Session,
  input: Input,
  notes: Notes,
): Promise<TypedSource> {
  const file = quotePath(input.path);
  const pairs = await session.rows(
    `SELECT decode(key), decode(value) FROM parquet_kv_metadata(${file})
     WHERE starts_with(key::VARCHAR, 'flightrec')`,
  );
  const metadata = new Map(pairs.map(([key, value]) => [String(key), String(value)]));
  const [[total]] = await session.rows(`SELECT num_rows FROM parquet_file_metadata(${file})`);
  const untyped = await namesWhere(session, input.path, "logical_type = 'NullType()'");
  for (const name of await namesWhere(session, input.path, "type = 'INT96'")) {
    notes.add(`The column ${show(name)} is INT96, and was read to the microsecond.`);
  }
  const original = await session.statement(`FROM ${rowsIn(input.path)}`);
  const from = rowsIn(await exactPath(session, input));
  const stored = await session.prepare(`FROM ${from}`);
  const twins = await exactTwins(session, from, stored.fields);
  const columns = stored.fields.flatMap(({ name, type }, at) => {
    if (twins.has(at - 1)) return [];
    if (twins.has(at))
      notes.add(`Took the exact times of ${show(name)} from ${show(`${name}_ns`)}.`);
    const declared = metadata.get(TYPE_METADATA + name);
    const isLocal =
      type.kind === 'timestamp' && original.columnTypeId(at) !== DuckDBTypeId.TIMESTAMP_TZ;
    // A query gives these two as text and as integers.
    let own: DataType =
      original.columnTypeId(at) === DuckDBTypeId.TIME_NS ? { kind: 'time' } : type;
    if (type.kind === 'int32' && untyped.includes(name)) own = { kind: 'null' };
    const field = { name, type: declared === undefined ? own : parseTypeName(declared) };
    return [{ field, isLocal, place: twins.has(at) ? at + 1 : at }];
  });
  const fields = columns.map(({ field }) => field);

  async function* batches(): AsyncGenerator<Batch, void> {
    let done = 0;
    for await (const batch of database.stream(`FROM ${from}`, input.signal)) {
      input.onProgress((done += batch.length), Number(total));
      const converted = columns.map(({ field, place }) =>
        convertColumn(batch.columns[place], field.type, field.name),
      );
      yield { fields, length: batch.length, columns: converted };
    }
  }

  const local = columns.flatMap(({ isLocal }, at) => (isLocal ? [at] : []));
  return { fields, metadata, local, batches };
}

export async function openParquet(input: Input, notes: Notes): Promise<TypedSource> {
  if (input.length < 12 || String(input.subarray(input.length - 4, input.length)) !== 'PAR1') {
    throw invalid('The Parquet file is cut short or encrypted, or is none.');
  }
  const paths = [input.path, fs.realpathSync(input.path), input.scratch.path('any')];
  const database = await Database.open({
    memoryLimit: MEMORY_LIMIT,
    directories: paths.map(dirname),
  });
  try {
    return await database.use((session) => describe(database, session, input, notes), input.signal);
  } catch (error) {
    throw invalid(`It cannot be read as Parquet: ${toFlightrecError(error).message}`);
  }
}
