/** The table function through which DuckDB reads our batches. It asks only for columns it needs. */
import { BIGINT, type DuckDBConnection, INTEGER } from '@duckdb/node-api';
import duckdb, { type DataChunk } from '@duckdb/node-bindings';
import type { Batch, Field } from '../arrow/types.js';
import { fillNumbers, fillVector } from './to-vectors.js';
import { toDuckType } from './types.js';

const NAME = 'flightrec_scan';
const CHUNK_ROWS = duckdb.vector_size();

export interface Scan {
  fields: Field[];
  /** An estimate, which orders joins. */
  rows: number;
  /** Batches of the fields at these places. It may be called more than once. */
  read(columns: number[]): Iterator<Batch, void>;
  onFailure(error: unknown): void;
}

/** One pass over a scan. */
interface Pass {
  scan: Scan;
  /** For each vector, its column of the batch, or -1 for the rows' numbers. */
  places: number[];
  batches: Iterator<Batch, void>;
  batch?: Batch;
  /** The batch's first row that has not been given. */
  row: number;
  rowsGiven: number;
}

const scans = new Map<number, Scan>();
let lastId = 0;

/**
 * A scan has one column before its own, which numbers its rows in the order of writing. It is also
 * the one that DuckDB takes when it needs none, as for `count(*)`.
 */
export function rowNumberName(fields: Field[]): string {
  let name = '#row';
  while (fields.some((field) => field.name.toLowerCase() === name)) name += '#';
  return name;
}

/** `sql` can stand in a FROM. */
export function offerScan(scan: Scan): { id: number; sql: string } {
  const id = (lastId = (lastId + 1) % 2 ** 31);
  scans.set(id, scan);
  return { id, sql: `${NAME}(${id})` };
}

export function withdrawScan(id: number): void {
  scans.delete(id);
}

function fillChunk(pass: Pass, chunk: DataChunk): number {
  while (!pass.batch || pass.row === pass.batch.length) {
    const next = pass.batches.next();
    if (next.done) return 0;
    [pass.batch, pass.row] = [next.value, 0];
  }
  const { batch, row } = pass;
  const count = Math.min(batch.length - row, CHUNK_ROWS);
  pass.places.forEach((place, at) => {
    const vector = duckdb.data_chunk_get_vector(chunk, at);
    if (place < 0) fillNumbers(vector, pass.rowsGiven, count);
    else fillVector(vector, batch.columns[place], row, count);
  });
  pass.row += count;
  pass.rowsGiven += count;
  return count;
}

export function registerScanFunction(connection: DuckDBConnection): void {
  const scanner = duckdb.create_table_function();
  duckdb.table_function_set_name(scanner, NAME);
  duckdb.table_function_add_parameter(scanner, INTEGER.toLogicalType().logical_type);
  duckdb.table_function_supports_projection_pushdown(scanner, true);
  duckdb.table_function_set_bind(scanner, (info) => {
    const scan = scans.get(duckdb.get_int32(duckdb.bind_get_parameter(info, 0)));
    if (!scan) throw new Error('The scan has ended');
    const number = BIGINT.toLogicalType().logical_type;
    duckdb.bind_add_result_column(info, rowNumberName(scan.fields), number);
    for (const { name, type } of scan.fields) {
      duckdb.bind_add_result_column(info, name, toDuckType(type).toLogicalType().logical_type);
    }
    duckdb.bind_set_cardinality(info, scan.rows, false);
    duckdb.bind_set_bind_data(info, scan);
  });
  duckdb.table_function_set_init(scanner, (info) => {
    const scan = duckdb.init_get_bind_data(info) as Scan;
    const columns: number[] = [];
    const places = Array.from({ length: duckdb.init_get_column_count(info) }, (_, at) => {
      const column = duckdb.init_get_column_index(info, at) - 1;
      return column in scan.fields ? columns.push(column) - 1 : -1;
    });
    const pass: Pass = { scan, places, batches: scan.read(columns), row: 0, rowsGiven: 0 };
    duckdb.init_set_init_data(info, pass);
  });
  duckdb.table_function_set_function(scanner, (info, chunk) => {
    const pass = duckdb.function_get_init_data(info) as Pass;
    try {
      duckdb.data_chunk_set_size(chunk, fillChunk(pass, chunk));
    } catch (error) {
      pass.scan.onFailure(error);
      duckdb.function_set_error(info, String(error));
    }
  });
  const { connection: native } = connection as unknown as { connection: duckdb.Connection };
  duckdb.register_table_function(native, scanner);
}
