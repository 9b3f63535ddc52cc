/** Tables whose data files are a few bytes of text, since the log never opens them. */
import { randomUUID } from 'node:crypto';
import { DuckDBInstance } from '@duckdb/node-api';
import { CHECKSUM_TAG, DeltaLog } from '#dist/archive/delta/log.js';
import { publish } from './objects.js';

export const PREFIX = 'db/table/';
export const LOG = `${PREFIX}_delta_log/`;
export const EVERYTHING = { removedBeforeMs: Infinity };

let instance;

export async function sql(text) {
  instance ??= DuckDBInstance.create(':memory:', {
    autoinstall_known_extensions: 'false',
    threads: '1',
  });
  const connection = await (await instance).connect();
  try {
    return (await connection.runAndReadAll(text)).getRows();
  } finally {
    connection.closeSync();
  }
}

export function openLog(objects, options = {}) {
  return new DeltaLog(objects, PREFIX, sql, { graceMs: 0, ...options });
}

export function logKey(version, kind = 'json') {
  return `${LOG}${String(version).padStart(20, '0')}.${kind}`;
}

export const PROTOCOL = { minReaderVersion: 1, minWriterVersion: 2 };
export const METADATA = {
  id: '6f1c2a0e-5d1b-4c57-9a55-0c8f3a7e1b42',
  format: { provider: 'parquet', options: {} },
  schemaString: JSON.stringify({
    type: 'struct',
    fields: [{ name: 'n', type: 'long', nullable: true, metadata: {} }],
  }),
  partitionColumns: [],
  configuration: {},
  createdTime: 1,
};
export const CREATE = [{ protocol: PROTOCOL }, { metaData: METADATA }];

export function add(path, fields = {}) {
  return {
    add: { path, partitionValues: {}, size: 1, modificationTime: 1, dataChange: true, ...fields },
  };
}

export function remove(path, deletionTimestamp = Date.now()) {
  return { remove: { path, deletionTimestamp, dataChange: true } };
}

/** Stores a file, and gives the action that adds it. */
export async function stored(objects, name = `${randomUUID()}.parquet`, fields = {}) {
  const { size, checksum } = await publish(objects, PREFIX + name, name);
  return add(encodeURI(name), { size, tags: { [CHECKSUM_TAG]: String(checksum) }, ...fields });
}

/** Commits on top of whatever is there, making the table if need be. */
export async function append(log, ...actions) {
  const base = await log.refresh();
  return log.commit(base, base.version < 0 ? [...CREATE, ...actions] : actions, 'WRITE');
}

export function paths(snapshot) {
  return [...snapshot.files.keys()].sort();
}

/** The names in the log's folder, without their leading zeros. */
export async function logNames(objects) {
  const files = await objects.list(LOG);
  return files.map(({ key }) => key.slice(LOG.length).replace(/0+(?=\d+(\.|$))/, ''));
}

/** The same store, with some of its methods replaced. */
export function intercept(objects, methods) {
  return new Proxy(objects, {
    get: (target, name) =>
      methods[name] ??
      (target[name] instanceof Function ? target[name].bind(target) : target[name]),
  });
}
