/** The store's tables and frame streams, as SQL lists them. */
import type { Field } from '../../arrow/types.js';
import { frameStreams } from '../../store/catalog/namespace.js';
import type { StreamName } from '../../store/names.js';
import type { StoreView } from '../../store/read/store-view.js';
import { listTables } from '../../table/catalog.js';
import type { TableDefinition } from '../../table/types.js';
import type { Relation } from '../types.js';

export const FRAME_FIELDS: Field[] = [
  { name: 'time', type: { kind: 'timestamp' } },
  { name: 'seq', type: { kind: 'uint64' } },
  { name: 'flags', type: { kind: 'uint32' } },
  { name: 'aux', type: { kind: 'int64' } },
  { name: 'size', type: { kind: 'int32' } },
];

export function primaryKeyOf({ key, time }: TableDefinition): string[] {
  return key ? [...key, ...(time === null ? [] : [time])] : [];
}

function byName(a: StreamName, b: StreamName): number {
  const compare = (left: string, right: string): number =>
    Number(left > right) - Number(left < right);
  return compare(a.database, b.database) || compare(a.name, b.name);
}

/** Of every database, unless one is named. */
export function listRelations(view: StoreView, only?: string): Relation[] {
  const tables = listTables(view, only).map((table): Relation => ({
    ...{ database: table.database, name: table.name, kind: 'table' },
    ...{ fields: table.columns, primaryKey: primaryKeyOf(table) },
  }));
  const streams = view
    .query((catalog) => frameStreams(catalog, only))
    .map(({ database, name }): Relation => ({
      ...{ database, name, kind: 'stream' },
      ...{ fields: FRAME_FIELDS, primaryKey: [] },
    }));
  return [...tables, ...streams].sort(byName);
}
