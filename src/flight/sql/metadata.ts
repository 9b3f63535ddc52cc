/** The metadata commands. Loading this module loads all of apache-arrow, so the first one does it. */
import type { Schema } from 'apache-arrow';
import { frameMessage } from '../../arrow/ipc/stream.js';
import type { Relation } from '../../sql/types.js';
import type { FlightData } from '../protocol.js';
import { DB_SCHEMA, isDbSchema } from './db-schema.js';
import type { MetadataCommands, Named, TableFilter } from './messages.js';
import { messagesOf, type MetadataRow, schemaHeaderOf } from './metadata-encoder.js';
import { matcherOf } from './pattern.js';
import * as schemas from './reference-schemas.js';
import { schemaMessage } from './results.js';
import { type InfoSource, sqlInfoRows } from './sql-info.js';
import { typeInfoRows } from './type-info.js';

export type MetadataCommand = Named<keyof MetadataCommands>;

export interface MetadataSource extends InfoSource {
  /** The database that the call has chosen. Grafana lists tables without naming a catalog. */
  database: string | undefined;
}

const TABLE_TYPE = 'BASE TABLE';
/** The commands whose answers depend on the tables that other servers have put in a shared archive. */
const LISTINGS: readonly MetadataCommand['name'][] = [
  'CommandGetCatalogs',
  'CommandGetDbSchemas',
  'CommandGetTables',
  'CommandGetPrimaryKeys',
];

function byText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

function databases({ coordinator }: MetadataSource, catalog?: string): string[] {
  const all = coordinator.statements.databases().toSorted(byText);
  return catalog === undefined ? all : all.filter((database) => database === catalog);
}

function relations(source: MetadataSource, catalog = source.database): Relation[] {
  return databases(source, catalog).flatMap((database) =>
    source.coordinator.statements.relations(database).toSorted((a, b) => byText(a.name, b.name)),
  );
}

function nameOf({ database, name }: Relation): MetadataRow {
  return { catalog_name: database, db_schema_name: DB_SCHEMA, table_name: name };
}

function dbSchemas(source: MetadataSource, filter: TableFilter): MetadataRow[] {
  if (!matcherOf(filter.db_schema_filter_pattern)(DB_SCHEMA)) return [];
  return databases(source, filter.catalog ?? source.database).map((database) => ({
    catalog_name: database,
    db_schema_name: DB_SCHEMA,
  }));
}

function* tables(source: MetadataSource, filter: TableFilter): Generator<MetadataRow> {
  const { table_types: types = [] } = filter;
  // JDBC tools ask for TABLE, which is their name for the same thing.
  if (types.length > 0 && !types.some((type) => /^(base )?table$/i.test(type))) return;
  if (!matcherOf(filter.db_schema_filter_pattern)(DB_SCHEMA)) return;
  const matches = matcherOf(filter.table_name_filter_pattern);
  // Clients send a name as the pattern and take the first row, though `a_b` also matches `a-b`.
  const rank = ({ name }: Relation): number => Number(name !== filter.table_name_filter_pattern);
  const found = relations(source, filter.catalog).filter(({ name }) => matches(name));
  for (const relation of found.sort((a, b) => rank(a) - rank(b))) {
    const schema = filter.include_schema ? schemaMessage(relation.fields, relation) : undefined;
    yield { ...nameOf(relation), table_type: TABLE_TYPE, table_schema: schema };
  }
}

function primaryKeys(
  source: MetadataSource,
  { catalog, db_schema = DB_SCHEMA, table }: MetadataCommands['CommandGetPrimaryKeys'],
): MetadataRow[] {
  if (!isDbSchema(db_schema)) return [];
  return relations(source, catalog)
    .filter(({ name }) => name === table)
    .flatMap((relation) =>
      relation.primaryKey.map((column, index) => ({
        ...nameOf(relation),
        column_name: column,
        key_sequence: index + 1,
        key_name: `${relation.name}_pkey`,
      })),
    );
}

type Rows = Iterable<MetadataRow> | Promise<MetadataRow[]>;

function plan({ name, message }: MetadataCommand): [Schema, (source: MetadataSource) => Rows] {
  switch (name) {
    case 'CommandGetSqlInfo':
      return [schemas.SQL_INFO, (source) => sqlInfoRows(source, message.info)];
    case 'CommandGetXdbcTypeInfo':
      return [schemas.TYPE_INFO, () => typeInfoRows(message.data_type)];
    case 'CommandGetCatalogs':
      return [schemas.CATALOGS, (source) => databases(source).map((db) => ({ catalog_name: db }))];
    case 'CommandGetDbSchemas':
      return [schemas.DB_SCHEMAS, (source) => dbSchemas(source, message)];
    case 'CommandGetTables':
      return [
        message.include_schema ? schemas.TABLES_WITH_SCHEMAS : schemas.TABLES,
        (source) => tables(source, message),
      ];
    case 'CommandGetTableTypes':
      return [schemas.TABLE_TYPES, () => [{ table_type: TABLE_TYPE }]];
    case 'CommandGetPrimaryKeys':
      return [schemas.PRIMARY_KEYS, (source) => primaryKeys(source, message)];
    case 'CommandGetExportedKeys':
    case 'CommandGetImportedKeys':
    case 'CommandGetCrossReference':
      return [schemas.FOREIGN_KEYS, () => []];
  }
}

/** The whole IPC message. */
export function metadataSchema(command: MetadataCommand): Uint8Array {
  const [schema] = plan(command);
  return frameMessage(schemaHeaderOf(schema));
}

export async function metadataMessages(
  command: MetadataCommand,
  source: MetadataSource,
): Promise<Iterable<FlightData>> {
  const [schema, rowsOf] = plan(command);
  if (LISTINGS.includes(command.name)) await source.coordinator.archiver.syncCatalog();
  return messagesOf(schema, await rowsOf(source));
}
