/** The process's one DuckDB: in memory, with no table of its own, and locked. */
import { availableParallelism } from 'node:os';
import { DuckDBInstance } from '@duckdb/node-api';
import { MACROS } from '../tree/dialect.js';
import { Sandbox } from '../tree/sandbox.js';
import type { SqlLimits } from '../types.js';
import { registerScanFunction } from './scan-function.js';
import { Session } from './session.js';

const SETTINGS = {
  autoinstall_known_extensions: 'false',
  autoload_known_extensions: 'false',
  allow_community_extensions: 'false',
  allow_persistent_secrets: 'false',
  // Without it, a nanosecond timestamp cannot be compared with now().
  old_implicit_casting: 'true',
  // It pushes a join's filter below ORDER BY … LIMIT, which changes the answer.
  disabled_optimizers: 'join_filter_pushdown',
};

const SET_UP = `
  SET GLOBAL TimeZone = 'UTC';
  SET GLOBAL Calendar = 'gregorian';
  -- A query that spilled could fill the disk that the catalog needs.
  SET GLOBAL temp_directory = '';
  ${MACROS};
  SET GLOBAL allowed_configs = ['streaming_buffer_size', 'enable_caching_operators'];
  SET GLOBAL enable_external_access = false;
  SET GLOBAL lock_configuration = true`;

export class Database {
  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly limits: SqlLimits,
    readonly sandbox: Sandbox,
  ) {}

  static async open(limits: SqlLimits): Promise<Database> {
    const instance = await DuckDBInstance.create(':memory:', {
      ...SETTINGS,
      threads: String(availableParallelism()),
      memory_limit: `${limits.queryMemory}B`,
    });
    const connection = await instance.connect();
    registerScanFunction(connection);
    await connection.run(SET_UP);
    const functions = await connection.runAndReadAll(
      `SELECT DISTINCT function_name, has_side_effects, macro_definition FROM duckdb_functions()
       WHERE function_type IN ('scalar', 'aggregate', 'macro')`,
    );
    connection.disconnectSync();
    const catalog = functions.getRows().map(([name, hasSideEffects, definition]) => ({
      name: name as string,
      hasSideEffects: hasSideEffects === true,
      definition: definition as string | null,
    }));
    return new Database(instance, limits, new Sandbox(catalog));
  }

  async session(signal: AbortSignal): Promise<Session> {
    return new Session(await this.instance.connect(), this.limits, signal);
  }
}
