/** `information_schema`, and what SHOW lists. */
import { nullColumn } from '../../arrow/columns.js';
import { convertColumn } from '../../arrow/convert.js';
import { typeName } from '../../arrow/type-names.js';
import type { Batch, DataType, Field } from '../../arrow/types.js';
import { batchOfRows } from '../../arrow/values.js';
import type { StoreView } from '../../store/read/store-view.js';
import { listDatabases } from '../../table/catalog.js';
import { SCHEMA_NAME } from '../tree/dialect.js';
import type { Relation } from '../types.js';
import { listRelations } from './relations.js';
import { selectFields, type Source } from './source.js';

const TEXT: DataType = { kind: 'utf8' };
const NUMBER: DataType = { kind: 'int32' };
const TEXTS: DataType = { kind: 'list', item: TEXT };

interface Listing {
  columns: Record<string, DataType>;
  /** Each row has a value for each column, in order. */
  rows: (view: StoreView, database: string) => unknown[][];
}

/** A database's tables are in a schema of its own name, and the current one's in `iox` as well. */
function schemasOf(database: string, current: string): string[] {
  if (database === current) return [...new Set([database, SCHEMA_NAME])];
  return database === SCHEMA_NAME ? [] : [database];
}

const TABLE_NAME = { table_catalog: TEXT, table_schema: TEXT, table_name: TEXT };
const CONSTRAINT_NAME = {
  constraint_catalog: TEXT,
  constraint_schema: TEXT,
  constraint_name: TEXT,
};

/** A listing with some rows for each table, which start with its name. */
function perTable(
  columns: Listing['columns'],
  rowsOf: (relation: Relation, schema: string) => unknown[][],
): Listing {
  return {
    columns: { ...TABLE_NAME, ...columns },
    rows: (view, current) =>
      listRelations(view).flatMap((relation) =>
        schemasOf(relation.database, current).flatMap((schema) =>
          rowsOf(relation, schema).map((row) => [relation.database, schema, relation.name, ...row]),
        ),
      ),
  };
}

function constraintOf({ database, name }: Relation, schema: string): string[] {
  return [database, schema, `${name}_pkey`];
}

export const INFORMATION_SCHEMA = new Map(
  Object.entries<Listing>({
    schemata: {
      columns: { catalog_name: TEXT, schema_name: TEXT },
      rows: (view, current) =>
        listDatabases(view).flatMap((name) => schemasOf(name, current).map((of) => [name, of])),
    },
    tables: perTable({ table_type: TEXT }, () => [['BASE TABLE']]),
    columns: perTable(
      {
        ...{ column_name: TEXT, ordinal_position: NUMBER, column_default: TEXT, is_nullable: TEXT },
        ...{ data_type: TEXT, character_maximum_length: NUMBER },
        ...{ numeric_precision: NUMBER, numeric_scale: NUMBER },
      },
      ({ fields }) =>
        fields.map(({ name, type }, at) => {
          const digits = type.kind === 'decimal' ? [type.precision, type.scale] : [null, null];
          return [name, at + 1, null, 'YES', typeName(type), null, ...digits];
        }),
    ),
    views: perTable({ view_definition: TEXT }, () => []),
    table_constraints: perTable({ ...CONSTRAINT_NAME, constraint_type: TEXT }, (table, schema) =>
      table.primaryKey.length > 0 ? [[...constraintOf(table, schema), 'PRIMARY KEY']] : [],
    ),
    key_column_usage: perTable(
      { ...CONSTRAINT_NAME, column_name: TEXT, ordinal_position: NUMBER },
      (table, schema) =>
        table.primaryKey.map((name, at) => [...constraintOf(table, schema), name, at + 1]),
    ),
  }),
);

/** By the names that DuckDB's parser gives them. */
export const SHOWN = new Map(
  Object.entries<Listing>({
    '"databases"': {
      columns: { database_name: TEXT },
      rows: (view) => listDatabases(view).map((name) => [name]),
    },
    '"tables"': {
      columns: { name: TEXT },
      rows: (view, database) => listRelations(view, database).map(({ name }) => [name]),
    },
    __show_tables_expanded: {
      columns: { database: TEXT, name: TEXT, kind: TEXT, column_names: TEXTS, column_types: TEXTS },
      rows: (view) =>
        listRelations(view).map(({ database, name, kind, fields }) => [
          ...[database, name, kind],
          fields.map((field) => field.name),
          fields.map((field) => typeName(field.type)),
        ]),
    },
  }),
);

function* batchesOf(rows: unknown[][], fields: Field[], wanted: number[]): Generator<Batch, void> {
  const columns = wanted.map((at) => {
    const { name, type } = fields[at];
    const values = batchOfRows(
      rows.map((row) => ({ value: row[at] })),
      {},
    ).columns.at(0);
    return values ? convertColumn(values, type, name) : nullColumn(type, rows.length);
  });
  yield { fields: wanted.map((at) => fields[at]), length: rows.length, columns };
}

export function listingSource(
  view: StoreView,
  listing: Listing,
  name: string,
  database: string,
): Source {
  const fields = Object.entries(listing.columns).map(([name, type]) => ({ name, type }));
  const rows = listing.rows(view, database);
  return {
    ...{ database: 'information_schema', name, fields, timeColumn: null },
    open(session) {
      const read = batchesOf.bind(undefined, rows, fields);
      const scan = session.offer({ fields, rows: rows.length, read });
      return { sql: selectFields(fields, scan), extent: `${rows.length} rows` };
    },
  };
}
