/** The words and functions that Flight SQL's GetSqlInfo tells editors of. */
import type { Session } from '../duckdb/session.js';
import type { Sandbox } from './tree/sandbox.js';
import type { Keywords } from './types.js';

export async function listKeywords(session: Session, sandbox: Sandbox): Promise<Keywords> {
  const names = async (sql: string): Promise<string[]> =>
    (await session.rows(sql)).map(([name]) => name as string);
  const functionsOf = async (type: string): Promise<string[]> => {
    const found = await names(
      `SELECT DISTINCT function_name FROM duckdb_functions() WHERE function_type = 'scalar'
       AND list_contains(parameter_types, '${type}') ORDER BY 1`,
    );
    return found.filter((name) => /^(?!icu_)[a-z]/.test(name) && sandbox.functions.has(name));
  };
  const datetime = ['date_bin', 'now', ...(await functionsOf('TIMESTAMP'))];
  return {
    keywords: await names(
      "SELECT upper(keyword_name) FROM duckdb_keywords() WHERE keyword_category = 'reserved'",
    ),
    numeric: await functionsOf('DOUBLE'),
    string: (await functionsOf('VARCHAR')).filter((name) => !datetime.includes(name)),
    system: ['current_database', 'current_schema', 'database', 'version'],
    datetime,
  };
}
