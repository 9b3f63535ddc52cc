/** The schemas of the metadata results. Clients compare them with their own, nullability included. */

import * as arrow from 'apache-arrow';

const { Field, Schema } = arrow;
type Field = arrow.Field;

const TEXT = new arrow.Utf8();
const BOOL = new arrow.Bool();
const INT = new arrow.Int32();

const required = (name: string, type: arrow.DataType = TEXT): Field => new Field(name, type, false);
const nullable = (name: string, type: arrow.DataType = TEXT): Field => new Field(name, type, true);

export const CATALOGS = new Schema([required('catalog_name')]);

export const DB_SCHEMAS = new Schema([nullable('catalog_name'), required('db_schema_name')]);

function tableName(prefix = ''): Field[] {
  return [
    nullable(`${prefix}catalog_name`),
    nullable(`${prefix}db_schema_name`),
    required(`${prefix}table_name`),
  ];
}

export const TABLES = new Schema([...tableName(), required('table_type')]);

export const TABLES_WITH_SCHEMAS = new Schema([
  ...TABLES.fields,
  required('table_schema', new arrow.Binary()),
]);

export const TABLE_TYPES = new Schema([required('table_type')]);

export const PRIMARY_KEYS = new Schema([
  ...tableName(),
  required('column_name'),
  required('key_sequence', INT),
  nullable('key_name'),
]);

export const FOREIGN_KEYS = new Schema([
  ...tableName('pk_'),
  required('pk_column_name'),
  ...tableName('fk_'),
  required('fk_column_name'),
  required('key_sequence', INT),
  nullable('fk_key_name'),
  nullable('pk_key_name'),
  required('update_rule', new arrow.Uint8()),
  required('delete_rule', new arrow.Uint8()),
]);

const LISTS_BY_NUMBER = new arrow.Struct<{ key: arrow.Int32; value: arrow.List }>([
  new Field('key', INT, false),
  new Field('value', new arrow.List(nullable('item', INT)), true),
]);

export const SQL_INFO_VALUE = new arrow.DenseUnion(
  [0, 1, 2, 3, 4, 5],
  [
    required('string_value'),
    required('bool_value', BOOL),
    required('bigint_value', new arrow.Int64()),
    required('int32_bitmask', INT),
    required('string_list', new arrow.List(nullable('item'))),
    required(
      'int32_to_int32_list_map',
      new arrow.Map_(new Field('entries', LISTS_BY_NUMBER, false)),
    ),
  ],
);

export const SQL_INFO = new Schema([
  required('info_name', new arrow.Uint32()),
  required('value', SQL_INFO_VALUE),
]);

export const TYPE_INFO = new Schema([
  required('type_name'),
  required('data_type', INT),
  nullable('column_size', INT),
  nullable('literal_prefix'),
  nullable('literal_suffix'),
  nullable('create_params', new arrow.List(required('item'))),
  required('nullable', INT),
  required('case_sensitive', BOOL),
  required('searchable', INT),
  nullable('unsigned_attribute', BOOL),
  required('fixed_prec_scale', BOOL),
  nullable('auto_increment', BOOL),
  nullable('local_type_name'),
  nullable('minimum_scale', INT),
  nullable('maximum_scale', INT),
  required('sql_data_type', INT),
  nullable('datetime_subcode', INT),
  nullable('num_prec_radix', INT),
  nullable('interval_precision', INT),
]);
