/** A table's whole state as Parquet. DuckDB converts between that and lines of JSON. */
import fs from 'node:fs/promises';
import { quotePath, quoteText } from '../../duckdb/quoting.js';
import { toFlightrecError } from '../../store/error.js';
import { native } from '../../store/native.js';
import { FILE_MODE } from '../../store/ring-file.js';
import { explained } from '../objects/local-files.js';
import { CHECKSUM_TAG, damagedLog, parseActions, toLines } from './action-text.js';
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
    const actions: Action[][] = [];
    for (const { key, size } of parts) {
      // Its statistics may hold values that are deleted later, so no copy is left behind.
      const loan = await this.log.objects.borrow([{ key, size, skipsCache: true }]);
      try {
        for (const path of loan.paths) actions.push(await this.readFile(path, key));
      } finally {
        loan.release();
      }
    }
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
    await this.announce(state.version, actions.length);
  }

  /** Other engines start from this hint. flightrec lists the log and has no need of it. */
  private async announce(version: number, size: number): Promise<void> {
    const hint = Buffer.from(`${JSON.stringify({ version, size })}\n`);
    await this.log.objects.write(this.log.lastCheckpointKey, hint);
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
