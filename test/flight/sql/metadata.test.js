import test from 'ava';
import fc from 'fast-check';
import { messagesOf } from '#dist/flight/sql/metadata-encoder.js';
import { matcherOf } from '#dist/flight/sql/pattern.js';
import { TABLES_WITH_SCHEMAS } from '#dist/flight/sql/reference-schemas.js';
import { record, shareServer } from '../support/harness.js';
import { readWithArrow } from '../support/ipc.js';
import { schemaOf, signatureOf } from '../support/sql-client.js';

const server = shareServer(test);

test.before(async () => {
  const { coordinator } = server;
  await coordinator.write('a_b', [{ time: 1n, host: 'x', v: 1 }], { key: ['host'] });
  await coordinator.write('a-b', [{ time: 1n }]);
  await record(coordinator, 'door', [[1, 'x']], { database: 'site' });
});

const NAME = ['catalog_name: Utf8', 'db_schema_name: Utf8', 'table_name: Utf8!'];
const keyColumns = (side) => [...NAME, 'column_name: Utf8!'].map((field) => `${side}_${field}`);
const FOREIGN_KEYS = [
  ...keyColumns('pk'),
  ...keyColumns('fk'),
  'key_sequence: Int32!',
  'fk_key_name: Utf8',
  'pk_key_name: Utf8',
  'update_rule: Uint8!',
  'delete_rule: Uint8!',
];

async function tableNames(sql, filter) {
  const rows = await sql.metadata('CommandGetTables', filter);
  return rows.map((row) => `${row.catalog_name}.${row.table_name}`);
}

test('each command has its reference schema, in FlightInfo, GetSchema and DoGet alike', async (t) => {
  const { sql } = server;
  for (const [name, expected] of Object.entries({
    Catalogs: ['catalog_name: Utf8!'],
    DbSchemas: ['catalog_name: Utf8', 'db_schema_name: Utf8!'],
    Tables: [...NAME, 'table_type: Utf8!'],
    TableTypes: ['table_type: Utf8!'],
    PrimaryKeys: [...NAME, 'column_name: Utf8!', 'key_sequence: Int32!', 'key_name: Utf8'],
    ExportedKeys: FOREIGN_KEYS,
    ImportedKeys: FOREIGN_KEYS,
    CrossReference: FOREIGN_KEYS,
    SqlInfo: undefined,
    XdbcTypeInfo: undefined,
  })) {
    const info = await sql.info(`CommandGet${name}`);
    const signature = signatureOf((await sql.table(info)).schema);
    if (expected) t.deepEqual(signature, expected, name);
    t.deepEqual(signatureOf(schemaOf(info.schema)), signature, name);
    t.deepEqual(signatureOf(await sql.schema(`CommandGet${name}`)), signature, name);
  }
});

test('databases are catalogs, each with the one schema', async (t) => {
  const { sql } = server;
  t.deepEqual(await sql.metadata('CommandGetCatalogs'), [
    { catalog_name: 'default' },
    { catalog_name: 'site' },
  ]);
  const schemas = (filter) => sql.metadata('CommandGetDbSchemas', filter);
  t.deepEqual(await schemas({ catalog: 'site', db_schema_filter_pattern: 'i%' }), [
    { catalog_name: 'site', db_schema_name: 'iox' },
  ]);
  t.deepEqual(await schemas({ db_schema_filter_pattern: 'main' }), []);
  t.deepEqual(await schemas({ catalog: '' }), []);
  t.is((await sql.with({ database: 'site' }).metadata('CommandGetDbSchemas')).length, 1);
});

test('tables and streams are listed by catalog, pattern and type', async (t) => {
  const { sql } = server;
  const all = ['default.a-b', 'default.a_b', 'site.door'];
  t.deepEqual(await tableNames(sql), all);
  for (const type of ['BASE TABLE', 'TABLE']) {
    t.deepEqual(await tableNames(sql, { table_types: ['VIEW', type] }), all);
  }
  t.deepEqual(await tableNames(sql, { table_types: ['VIEW'] }), []);
  t.deepEqual(await tableNames(sql, { table_name_filter_pattern: 'a\\_%' }), ['default.a_b']);
  const exactFirst = await tableNames(sql, { table_name_filter_pattern: 'a_b' });
  t.deepEqual(exactFirst, ['default.a_b', 'default.a-b']);
  const atSite = sql.with({ bucket: 'site' });
  t.deepEqual(await tableNames(atSite), ['site.door']);
  t.deepEqual(await tableNames(atSite, { catalog: 'default' }), all.slice(0, 2));
  const none = await sql.info('CommandGetTables', { table_name_filter_pattern: 'nothing' });
  t.is((await sql.messages(none)).length, 1);
});

test('a table’s schema says where each column is from, and its key ends with the time', async (t) => {
  const { sql } = server;
  const filter = { table_name_filter_pattern: 'a_b', include_schema: true };
  const [{ table_schema }] = await sql.metadata('CommandGetTables', filter);
  const { metadata } = schemaOf(table_schema).fields.find(({ name }) => name === 'host');
  t.like(Object.fromEntries(metadata), {
    'ARROW:FLIGHT:SQL:CATALOG_NAME': 'default',
    'ARROW:FLIGHT:SQL:DB_SCHEMA_NAME': 'iox',
    'ARROW:FLIGHT:SQL:TABLE_NAME': 'a_b',
    'ARROW:FLIGHT:SQL:TYPE_NAME': 'VARCHAR',
    'ARROW:FLIGHT:SQL:IS_CASE_SENSITIVE': '1',
  });
  t.like(await sql.metadata('CommandGetPrimaryKeys', { table: 'a_b' }), [
    { table_name: 'a_b', column_name: 'host', key_sequence: 1 },
    { table_name: 'a_b', column_name: 'time', key_sequence: 2 },
  ]);
  t.deepEqual(await sql.metadata('CommandGetPrimaryKeys', { table: 'a-b' }), []);
});

test('GetSqlInfo has the word lists in rows 17 to 21, and every number that JDBC reads', async (t) => {
  const { sql } = server;
  const rows = await sql.metadata('CommandGetSqlInfo');
  const ids = rows.map((row) => row.info_name);
  t.deepEqual(ids.slice(17, 22), [508, 509, 510, 511, 512]);
  for (const { value } of rows.slice(17, 22)) t.true(value.length > 0);
  for (let id = 500; id <= 576; id++) t.true(ids.includes(id), `${id}`);
  t.deepEqual(await sql.metadata('CommandGetSqlInfo', { info: [8, 9999, 504, 3, 548] }), [
    { info_name: 8, value: 0 },
    { info_name: 504, value: '"' },
    { info_name: 3, value: false },
    { info_name: 548, value: 1000n },
  ]);
});

test('GetXdbcTypeInfo lists types that SQL takes, in order of their numbers', async (t) => {
  const { sql } = server;
  const types = await sql.metadata('CommandGetXdbcTypeInfo');
  const numbers = types.map((type) => type.data_type);
  t.deepEqual(
    numbers,
    numbers.toSorted((a, b) => a - b),
  );
  await sql.query(`SELECT ${types.map(({ type_name }) => `NULL::${type_name}`).join()}`);
  t.like(await sql.metadata('CommandGetXdbcTypeInfo', { data_type: -5 }), [
    { type_name: 'BIGINT', unsigned_attribute: false },
    { type_name: 'UBIGINT', unsigned_attribute: true },
  ]);
});

test('a listing of many wide tables is split into messages', (t) => {
  const row = { table_name: 't', table_type: 'BASE TABLE', table_schema: Buffer.alloc(300_000) };
  const messages = [...messagesOf(TABLES_WITH_SCHEMAS, Array(20).fill(row))];
  t.true(messages.every(({ data_body }) => (data_body?.length ?? 0) < 2_000_000));
  t.is(readWithArrow(messages).numRows, 20);
});

test('a pattern matches what the regular expression for it does, and never takes long', (t) => {
  const SOURCES = { a: 'a', '😀': '😀', '.': '\\.', '%': '.*', _: '.', '\\%': '%', '\\_': '_' };
  const tokens = fc.array(fc.constantFrom(...Object.keys(SOURCES)), { maxLength: 6 });
  const name = fc.string({ unit: fc.constantFrom('a', '😀', '.', '%', '_'), maxLength: 6 });
  const agrees = (pattern, text) =>
    matcherOf(pattern.join(''))(text) ===
    new RegExp(`^${pattern.map((token) => SOURCES[token]).join('')}$`, 'u').test(text);
  fc.assert(fc.property(tokens, name, agrees), { seed: 1, numRuns: 5000 });
  t.false(matcherOf(`${'%a'.repeat(100)}b`)('a'.repeat(200)));
});
