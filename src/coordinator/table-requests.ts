/** Checks the arguments of writes to tables, once for every API. It loads nothing native. */
import { invalid, show } from '../store/error.js';
import { checkTableName, type StreamName } from '../store/names.js';
import { checkKeys } from '../store/options.js';
import { checkKey } from '../table/key.js';
import type { Progress, TableOptions, TableWriterOptions } from './recorder.js';

export interface TableRequest {
  table: StreamName;
  key: readonly string[] | undefined;
  onProgress?: (progress: Progress) => void;
}

export function parseWrite(table: string, options: TableOptions): TableRequest {
  checkKeys(options, ['database', 'key']);
  return { table: checkTableName(table, options.database), key: checkKey(options.key) };
}

export function parseTableWriter(table: string, options: TableWriterOptions): TableRequest {
  checkKeys(options, ['database', 'key', 'onProgress']);
  const { onProgress, ...rest } = options;
  if (onProgress !== undefined && typeof (onProgress as unknown) !== 'function') {
    throw invalid(`onProgress must be a function, not ${show(onProgress)}.`);
  }
  return { ...parseWrite(table, rest), onProgress };
}
