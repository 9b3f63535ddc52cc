import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Database } from '#dist/duckdb/database.js';
import { Sandbox } from '#dist/sql/tree/sandbox.js';
import { shareStore, T0 } from './support.js';

const SECRET = 'the-secret-words';
process.env.SANDBOX_SECRET = SECRET;

shareStore(test);

/** Each query as it is, and in every place that can hold one. */
const PLACES = [
  '%',
  'WITH c AS (%) FROM c',
  'WITH unused AS (%) SELECT 1',
  'WITH RECURSIVE c AS (SELECT 1 UNION ALL (%)) FROM c',
  'FROM (%)',
  'SELECT 1 WHERE EXISTS (%)',
  'FROM range((%))',
  'SELECT 1 UNION ALL (%)',
  'FROM t LIMIT (%)',
  'FROM t WHERE time > (%)',
  'FROM (%) PIVOT (count(*) FOR a IN (1))',
  'EXPLAIN %',
  'EXPLAIN ANALYZE %',
  'EXPLAIN (FORMAT JSON) WITH c AS (%) FROM c',
  'DESCRIBE %',
  'SUMMARIZE %',
  'INSERT INTO t %',
  'INSERT INTO t (time, s) VALUES (now(), (%))',
  'CREATE TABLE stolen AS %',
  'DELETE FROM t WHERE EXISTS (%)',
  'SELECT 1; %',
];

function escapes(folder) {
  const [file, out] = [join(folder, 'secret.csv'), join(folder, 'out.csv')];
  const readers = ['read_text', 'read_blob', 'read_csv', 'read_json', 'read_parquet', 'sniff_csv'];
  const tables = ['duckdb_settings()', 'pg_settings', 'pg_catalog.pg_settings', 'duckdb_logs'];
  return {
    queries: [
      ...[...readers, 'main.READ_TEXT', '"glob"'].map((reader) => `FROM ${reader}('${file}')`),
      ...[`'${file}'`, `"${file}"`, `"${folder}/secret".csv`].map((path) => `FROM ${path}`),
      `FROM read_blob('${join(folder, 'data.ring')}')`,
      `FROM (WITH "${file}" AS (SELECT 1) SELECT 1), "${file}"`,
      `WITH a AS (FROM "${file}"), "${file}" AS (SELECT 1) FROM a`,
      ...["FROM query('SELECT 1')", "FROM query_table('duckdb_logs')", 'FROM flightrec_scan(1)'],
      "FROM json_execute_serialized_sql(json_serialize_sql('SELECT 1'))",
      ...[...tables, 'duckdb_logs()', 'system.main.duckdb_tables', 'sqlite_master'].map(
        (name) => `FROM ${name}`,
      ),
      ...['FROM duckdb_secrets()', 'FROM enable_logging()', 'FROM pragma_database_size()'],
      ...["SELECT getenv('SANDBOX_SECRET')", "SELECT ('SANDBOX_SECRET').getenv()"],
      ...[
        "SELECT current_setting('home_directory')",
        "SELECT [current_setting(s) FOR s IN ['threads']]",
      ],
      `SELECT json_serialize_plan('FROM "${file}"')`,
      ...["SELECT write_log('x')", 'SELECT pg_get_viewdef(1)', 'SELECT current_query()'],
    ],
    statements: [
      ...[`COPY (SELECT 1) TO '${out}'`, `COPY t FROM '${file}'`, `EXPORT DATABASE '${folder}'`],
      ...[`ATTACH '${join(folder, 'catalog.db')}'`, `ATTACH '${join(folder, 'new.db')}' AS n`],
      ...['INSTALL httpfs', `LOAD '${file}'`, 'SET enable_external_access = true', 'RESET threads'],
      ...['SET VARIABLE v = 1', 'PRAGMA database_list', `PRAGMA profiling_output = '${out}'`],
      ...[
        'CALL duckdb_settings()',
        'CREATE MACRO m() AS 1',
        'CREATE SECRET (TYPE http)',
        'CHECKPOINT',
      ],
      ...['SELECT 1; SELECT 2', `SELECT 1 /* ; */; COPY (SELECT 1) TO '${out}'`],
      `SELECT e'\\''; COPY (SELECT 1) TO '${out}'; --'`,
    ],
  };
}

test.serial(
  'nothing reaches the files, settings or environment of the server, from any place',
  async (t) => {
    const { db, directory } = t.context;
    await db.write('t', [{ time: T0, s: 'x' }]);
    await db.archive('t');
    // DuckDB may read and write the archive's folder, so there the allow-list stands alone.
    const folders = [directory, join(directory, 'archive')];
    for (const folder of folders) writeFileSync(join(folder, 'secret.csv'), `a\n${SECRET}\n`);
    const before = folders.map((folder) => readdirSync(folder));
    const [queries, statements] = ['queries', 'statements'].map((kind) => [
      ...new Set(folders.flatMap((folder) => escapes(folder)[kind])),
    ]);
    const refuses = async (text, codes) => {
      const error = await t.throwsAsync(db.rows(text), undefined, text);
      t.true(codes.includes(error.code), `${text}: ${error.code} ${error.message}`);
      // DuckDB's own lock says this, and must never be what stops a statement.
      t.notRegex(error.message, new RegExp(`${SECRET}|disabled by configuration`), text);
    };
    for (const place of PLACES) {
      const at = (text) => place.replace('%', () => text);
      const codes = ['PERMISSION_DENIED', 'NOT_FOUND'];
      const anyCodes = [...codes, 'INVALID_ARGUMENT'];
      await Promise.all([
        ...queries.map((text) => refuses(at(text), place.includes(';') ? anyCodes : codes)),
        ...statements.map((text) => refuses(at(text), anyCodes)),
      ]);
    }
    t.deepEqual(
      folders.map((folder) => readdirSync(folder)),
      before,
    );
    t.deepEqual(await db.lists('SELECT (SELECT count(*) FROM (SHOW TABLES)), s FROM t'), [
      [1n, 'x'],
    ]);
  },
);

test("a column's type is no way in", async (t) => {
  const text = "CREATE TABLE t (a decimal((SELECT 1 FROM read_text('secret.csv'))))";
  const error = await t.throwsAsync(t.context.db.run(text));
  t.regex(error.code, /PERMISSION_DENIED|INVALID_ARGUMENT/);
  t.deepEqual(await t.context.db.rows('SHOW TABLES'), []);
});

test('names that look like SQL or paths stay names', async (t) => {
  const { db } = t.context;
  const quote = (name) => `"${name.replaceAll('"', '""')}"`;
  for (const name of ['a"; DROP TABLE x; --', "it's')", 'secret.csv', '#cte1', 'x\\', '$1 ?']) {
    await db.write(name, [{ time: T0, [name]: 'key', [`${name}!`]: { [name]: 1 } }], [name]);
    const [table, struct] = [quote(name), quote(`${name}!`)];
    const text = `WITH c AS (SELECT 1) SELECT ${table}.${table}, ${struct} FROM c, ${table}`;
    const expected = [{ [name]: 'key', [`${name}!`]: { [name]: 1 } }];
    t.deepEqual(await db.rows(text), expected);
    await db.archive(name);
    t.deepEqual(await db.rows(text), expected);
  }
});

test('behind the allow-list, DuckDB itself is locked', async (t) => {
  const { directory } = t.context;
  const database = await Database.open({
    memoryLimit: 2 ** 28,
    directories: [join(directory, 'archive')],
  });
  const rows = (text) => database.use((session) => session.rows(text));
  for (const path of [join(directory, 'data.ring'), `${directory}/archive/../data.ring`]) {
    for (const text of [`FROM read_blob('${path}')`, `COPY (SELECT 1) TO '${path}.csv'`]) {
      await t.throwsAsync(rows(text), { code: 'PERMISSION_DENIED' }, text);
    }
  }
  await t.throwsAsync(rows('SET enable_external_access = true'), { message: /locked/ });
  const { functions } = await database.use((session) => Sandbox.load(session));
  const macros = await rows(
    "SELECT function_name FROM duckdb_functions() WHERE macro_definition ~ '(?is).*(duckdb|pragma)_.*'",
  );
  t.true(macros.length > 0);
  t.deepEqual(
    macros.flat().filter((name) => functions.has(name)),
    [],
  );
});
