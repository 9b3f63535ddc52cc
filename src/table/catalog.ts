/** Tables as the catalog has them. Any thread or process can look, through its own view. */
import { databaseNames, liveTables } from '../store/catalog/namespace.js';
import type { TableRow } from '../store/catalog/schema.js';
import { foldCase, type StreamName } from '../store/names.js';
import type { StoreView } from '../store/read/store-view.js';
import type { TableDefinition, TableShape } from './types.js';

/** The JSON that the catalog and each segment hold. A block's label gives the id and the name. */
export function definitionJson({
  database,
  columns,
  time,
  key,
  required,
}: TableDefinition): string {
  return JSON.stringify({ database, columns, time, key, required });
}

export function toTableRow(table: TableDefinition): TableRow {
  const { id, database, name } = table;
  const definition = definitionJson(table);
  return { id, database, name, foldedName: foldCase(name), dropped: 0, definition };
}

export function fromTableRow({ id, database, name, definition }: TableRow): TableDefinition {
  return { ...(JSON.parse(definition) as TableShape), id, database, name };
}

/** Of every database, unless one is named. Sorted by database and name. */
export function listTables(view: StoreView, database?: string): TableDefinition[] {
  view.refresh();
  return view.query((catalog) => liveTables(catalog, database)).map(fromTableRow);
}

export function findTable(view: StoreView, name: StreamName): TableDefinition | undefined {
  view.refresh();
  const row = view.query((catalog) => catalog.findTable(name));
  return row && fromTableRow(row);
}

export function listDatabases(view: StoreView): string[] {
  view.refresh();
  return view.query(databaseNames);
}
