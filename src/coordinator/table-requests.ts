/** Checks the arguments of writes to tables, once for every API. It loads nothing native. */
import { invalid, show } from '../store/error.js';
import { checkTableName, type StreamName } from '../store/names.js';
import { checkKeys } from '../store/options.js';
import { checkKey } from '../table/key.js';
import type { Progress, TableOptions, TableWriterOptions } from './recorder.js';

export interface TableRequest {
  table: StreamName;
  key: readonly string[] | undefined;
  growsKey?: boolean;
  onProgress?: (progress: Progress) => void;
}

export function parseWrite(table: string, options: TableOptions): TableRequest {
  checkKeys(options, ['database', 'key', 'growsKey']);
  const { database, key, growsKey = false } = options;
  if (typeof (growsKey as unknown) !== 'boolean') {
    throw invalid(`growsKey must be true or false, not ${show(growsKey)}.`);
  }
  return { table: checkTableName(table, database), key: checkKey(key), growsKey };
}

export function parseTableWriter(table: string, options: TableWriterOptions): TableRequest {
  checkKeys(options, ['database', 'key', 'growsKey', 'onProgress']);
  const { onProgress, ...rest } = options;
  if (onProgress !== undefined && typeof (onProgress as unknown) !== 'function') {
    throw invalid(`onProgress must be a function, not ${show(onProgress)}.`);
  }
  return { ...parseWrite(table, rest), onProgress };
}
