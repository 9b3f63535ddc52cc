/** Checks the arguments of calls on the archive, once for every API. It loads nothing native. */
import { checkDatabase, checkTableName, type StreamName } from '../../store/names.js';
import { checkKeys } from '../../store/options.js';
import type { TableScope } from '../recorder.js';

/** An empty `name` or `database` stands for any. */
export function parseArchiveScope(scope: TableScope): StreamName {
  checkKeys(scope, ['database', 'table']);
  if (scope.table !== undefined) return checkTableName(scope.table, scope.database);
  return { database: scope.database === undefined ? '' : checkDatabase(scope.database), name: '' };
}
