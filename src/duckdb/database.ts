/** The process's one DuckDB: in memory, with no table of its own, and locked. */
import { availableParallelism } from 'node:os';
import { DuckDBInstance } from '@duckdb/node-api';
import type { Batch } from '../arrow/types.js';
import { quoteText } from './quoting.js';
import { registerScanFunction } from './scan-function.js';
import { Session } from './session.js';

export interface DatabaseOptions {
  memoryLimit: number;
  /** The only folders that it may touch. */
  directories: string[];
  /** Without one, work that outgrows the memory limit fails. */
  spillDirectory?: string;
  /** Statements that define macros. */
  macros?: string;
}

const SETTINGS = {
  autoinstall_known_extensions: 'false',
  autoload_known_extensions: 'false',
  allow_community_extensions: 'false',
  allow_persistent_secrets: 'false',
  // Without it, a nanosecond timestamp cannot be compared with now().
  old_implicit_casting: 'true',
  // It pushes a join's filter below ORDER BY … LIMIT, which changes the answer.
  disabled_optimizers: 'join_filter_pushdown',
  // The system caches the same files, and a second copy would outlive a DELETE.
  enable_external_file_cache: 'false',
};

export class Database {
  private constructor(
    private readonly instance: DuckDBInstance,
    private readonly memoryLimit: number,
  ) {}

  static async open(options: DatabaseOptions): Promise<Database> {
    const { memoryLimit, directories, spillDirectory = '', macros = '' } = options;
    const instance = await DuckDBInstance.create(':memory:', {
      ...SETTINGS,
      threads: String(availableParallelism()),
      memory_limit: `${memoryLimit}B`,
    });
    const connection = await instance.connect();
    registerScanFunction(connection);
    await connection.run(`
      ${macros};
      SET GLOBAL TimeZone = 'UTC';
      SET GLOBAL Calendar = 'gregorian';
      SET GLOBAL temp_directory = ${quoteText(spillDirectory)};
      SET GLOBAL allowed_directories = [${directories.map(quoteText).join(', ')}];
      SET GLOBAL allowed_configs = ['streaming_buffer_size', 'enable_caching_operators'];
      SET GLOBAL enable_external_access = false;
      SET GLOBAL lock_configuration = true`);
    connection.disconnectSync();
    return new Database(instance, memoryLimit);
  }

  /** The rows of a query, from a session that lasts as long as they are read. */
  async *stream(sql: string, signal: AbortSignal): AsyncGenerator<Batch, void> {
    const session = new Session(await this.instance.connect(), this.memoryLimit, signal);
    try {
      yield* (await session.prepare(sql)).batches();
    } finally {
      await session.close();
    }
  }

  /** Runs `work` in a session of its own. */
  async use<T>(
    work: (session: Session) => Promise<T>,
    signal: AbortSignal = new AbortController().signal,
  ): Promise<T> {
    const session = new Session(await this.instance.connect(), this.memoryLimit, signal);
    try {
      return await work(session);
    } finally {
      await session.close();
    }
  }
}
