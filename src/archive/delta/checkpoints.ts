/** A table's whole state as Parquet. DuckDB converts between that and lines of JSON. */
import fs from 'node:fs/promises';
import { quotePath, quoteText } from '../../duckdb/quoting.js';
import { toFlightrecError } from '../../store/error.js';
import { native } from '../../store/native.js';
import { FILE_MODE } from '../../store/ring-file.js';
import { mapInParallel } from '../objects/in-parallel.js';
import { explained } from '../objects/local-files.js';
import type { FileRef } from '../objects/object-store.js';
import { CHECKSUM_TAG, damagedLog, parseActions, parseJson, toLines } from './action-text.js';
import type { Action } from './actions.js';
import type { Checkpoint, LogFiles } from './log-files.js';
import { TableState } from './table-state.js';

/** Runs a statement in a DuckDB that may touch the object store's directories. */
export type RunSql = (text: string) => Promise<unknown[][]>;

const TEXTS = 'MAP(VARCHAR, VARCHAR)';
const COLUMNS = Object.entries({
  txn: 'STRUCT(appId VARCHAR, version BIGINT)',
  add: `STRUCT(path VARCHAR, partitionValues ${TEXTS}, size BIGINT, modificationTime BIGINT,
    dataChange BOOLEAN, stats VARCHAR, tags ${TEXTS})`,
  remove: 'STRUCT(path VARCHAR, deletionTimestamp BIGINT, dataChange BOOLEAN)',
  metaData: `STRUCT(id VARCHAR, name VARCHAR, description VARCHAR,
    format STRUCT(provider VARCHAR, options ${TEXTS}), schemaString VARCHAR,
    partitionColumns VARCHAR[], configuration ${TEXTS}, createdTime BIGINT)`,
  protocol: `STRUCT(minReaderVersion INTEGER, minWriterVersion INTEGER,
    readerFeatures VARCHAR[], writerFeatures VARCHAR[])`,
});
const ROW_TYPE = `STRUCT(${COLUMNS.map(([name, type]) => `"${name}" ${type}`).join(', ')})`;
const JSON_COLUMNS = `{${COLUMNS.map(([name, type]) => `'${name}': '${type}'`).join(', ')}}`;

/** Failures that say nothing about the file. */
const NOT_DAMAGE = ['CANCELLED', 'DEADLINE_EXCEEDED', 'PERMISSION_DENIED', 'RESOURCE_EXHAUSTED'];

export class Checkpoints {
  constructor(
    private readonly log: LogFiles,
    private readonly sql: RunSql,
  ) {}

  async read({ version, parts }: Checkpoint): Promise<TableState> {
    const actions = await this.withParts(parts, (path, key) => this.readFile(path, key));
    return TableState.of(version, actions.flat());
  }

  /** Leaves a checkpoint that another writer has made of the same version. */
  async write(state: TableState): Promise<void> {
    const { objects } = this.log;
    const key = this.log.checkpointKey(state.version);
    const actions = Array.from(state.actions(), withoutDataChange);
    const [json, parquet] = [objects.scratchPath(), objects.scratchPath()];
    await explained(`Cannot write the checkpoint ${key}`, async () => {
      try {
        await fs.writeFile(json, toLines(actions), { mode: FILE_MODE });
        await this.sql(
          `COPY (FROM read_json(${quotePath(json)}, format = 'newline_delimited',
                                columns = ${JSON_COLUMNS}, hive_partitioning = false))
           TO ${quoteText(parquet)} (FORMAT parquet, COMPRESSION snappy,
                                 KV_METADATA {'${CHECKSUM_TAG}': '${checksumOf(actions)}'})`,
        );
        // Commits are deleted on the strength of this file, so it must be known to read back.
        await this.readFile(parquet, key);
        await objects.create(key, await fs.readFile(parquet));
      } finally {
        await Promise.all([json, parquet].map((path) => fs.rm(path, { force: true })));
      }
    });
  }

  /**
   * Points `_last_checkpoint` at a checkpoint, unless it names that one or a later one. Other
   * engines start from this hint. flightrec lists the log and has no need of it.
   */
  async announce({ version, parts }: Checkpoint): Promise<void> {
    const { objects, lastCheckpointKey } = this.log;
    const hint = parseJson(String(await objects.read(lastCheckpointKey)));
    if (Number((hint as { version?: unknown } | null)?.version ?? -1) >= version) return;
    const sizes = await this.withParts(parts, async (path) => {
      const rows = await this.sql(`SELECT num_rows FROM parquet_file_metadata(${quotePath(path)})`);
      return Number(rows[0][0]);
    });
    const size = sizes.reduce((sum, rows) => sum + rows);
    const text = JSON.stringify({
      version,
      size,
      parts: parts.length > 1 ? parts.length : undefined,
    });
    await objects.write(lastCheckpointKey, Buffer.from(`${text}\n`));
  }

  private async withParts<T>(
    parts: FileRef[],
    work: (path: string, key: string) => Promise<T>,
  ): Promise<T[]> {
    // Their statistics may hold values that are deleted later, so no copy is left behind.
    const files = parts.map(({ key, size }) => ({ key, size, skipsCache: true }));
    const loan = await this.log.objects.borrow(files);
    try {
      return await mapInParallel(loan.paths, 1, (path, index) => work(path, parts[index].key));
    } finally {
      loan.release();
    }
  }

  private async readFile(path: string, key: string): Promise<Action[]> {
    let rows: unknown[][];
    let footer: unknown[][];
    try {
      // The cast goes by name: it drops the fields of other engines, and fills in absent ones.
      rows = await this.sql(
        `SELECT to_json(CAST(action AS ${ROW_TYPE}))::VARCHAR
         FROM read_parquet(${quotePath(path)}, hive_partitioning = false) AS action`,
      );
      footer = await this.sql(
        `SELECT value::VARCHAR FROM parquet_kv_metadata(${quotePath(path)})
         WHERE key::VARCHAR = '${CHECKSUM_TAG}'`,
      );
    } catch (error) {
      const { code, message } = toFlightrecError(error);
      if (NOT_DAMAGE.includes(code)) throw error;
      throw damagedLog(key, `cannot be read (${message.split('\n', 1).join()})`);
    }
    const lines = rows.map(([line]) => String(line));
    const actions = parseActions(lines, key);
    if (footer.some(([checksum]) => checksum !== checksumOf(actions))) {
      throw damagedLog(key, 'is damaged: its checksum does not match');
    }
    return actions;
  }
}

/** A checkpoint changes no data. */
function withoutDataChange(action: Action): Action {
  if ('add' in action) return { add: { ...action.add, dataChange: false } };
  if ('remove' in action) return { remove: { ...action.remove, dataChange: false } };
  return action;
}

/** DuckDB's Parquet pages have no checksums. This one is a sum, so the rows may be in any order. */
function checksumOf(actions: Action[]): string {
  let sum = 0;
  for (const action of actions) {
    sum = (sum + native.crc32c(Buffer.from(JSON.stringify(action)))) >>> 0;
  }
  return String(sum);
}
