/** Reads a table's archive as an outsider would: by its log, with a DuckDB that is not the product's. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { DuckDBInstance } from '@duckdb/node-api';

export function folderOf(t, table) {
  return join(t.context.directory, 'archive', t.context.db.database, table);
}

export function parquetFiles(folder) {
  const names = readdirSync(folder, { recursive: true });
  return names.filter((name) => name.endsWith('.parquet') && !name.startsWith('_')).sort();
}

/** Every action of the commits that are still there. */
export function actionsOf(folder, kind) {
  const log = join(folder, '_delta_log');
  const commits = readdirSync(log).filter((name) => name.endsWith('.json'));
  return commits
    .sort()
    .flatMap((name) => readFileSync(join(log, name), 'utf8').trim().split('\n'))
    .flatMap((line) => JSON.parse(line)[kind] ?? []);
}

/** `FILES` in the query stands for the list of the table's data files. */
export async function outside(folder, query) {
  const instance = await DuckDBInstance.create();
  try {
    const files = `[${parquetFiles(folder).map((name) => `'${join(folder, name)}'`)}]`;
    return (
      await (await instance.connect()).runAndReadAll(query.replace('FILES', files))
    ).getRowsJS();
  } finally {
    instance.closeSync();
  }
}
