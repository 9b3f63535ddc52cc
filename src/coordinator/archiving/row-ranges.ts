/** The calls that name a table's rows by time. Each is a statement, so it has SQL's limits. */
import { quoteName } from '../../arrow/type-names.js';
import { invalid } from '../../store/error.js';
import { describeStream, type StreamName, streamKey } from '../../store/names.js';
import { checkTablePolicy, resolvePolicy, toPolicyRow } from '../../store/read/retention.js';
import { readPolicy } from '../../store/read/retention.js';
import type { StoreView } from '../../store/read/store-view.js';
import { END_OF_TIME, formatTime, MIN_TIME, now, NS_PER_MS } from '../../store/time.js';
import type { TimeRange } from '../../store/time.js';
import type { Limits } from '../../store/types.js';
import { listTables } from '../../table/catalog.js';
import type { TableDefinition } from '../../table/types.js';
import type { Expiry } from '../recorder.js';
import type { Statements } from '../statements.js';

/** What follows `FROM`. */
function rowsIn(table: TableDefinition, { from, to }: TimeRange): string {
  if (table.time === null) {
    throw invalid(
      `The table ${describeStream(table)} has no time column. Name its rows with SQL's DELETE.`,
    );
  }
  const time = quoteName(table.time);
  const bounds = [
    from > MIN_TIME ? `${time} >= '${formatTime(from)}'` : 'true',
    to < END_OF_TIME ? `${time} < '${formatTime(to)}'` : 'true',
  ];
  return `${quoteName(table.name)} WHERE ${bounds.join(' AND ')}`;
}

export async function deleteRange(
  statements: Statements,
  table: TableDefinition,
  range: TimeRange,
): Promise<number> {
  const { database } = table;
  const answer = await statements.run({ text: `DELETE FROM ${rowsIn(table, range)}`, database });
  return answer.rowsAffected ?? 0;
}

export async function countRange(
  statements: Statements,
  table: TableDefinition,
  range: TimeRange,
): Promise<number> {
  const text = `SELECT count(*) AS n FROM ${rowsIn(table, range)}`;
  const [{ n }] = await (await statements.sql(text, { database: table.database })).toArray();
  return Number(n);
}

/** The rows that queries show now, and would not after this change of a policy. */
export async function countExpiring(
  view: StoreView,
  statements: Statements,
  scope: StreamName,
  change: Partial<Limits>,
): Promise<Expiry[]> {
  const changed = toPolicyRow(scope, { ...readPolicy(view, scope), ...change });
  view.query((catalog) => checkTablePolicy(catalog, scope, change));
  const rows = [...view.query(({ policies }) => policies.select()), changed];
  const policies = new Map(rows.map((row) => [streamKey(row), row]));
  const expiring: Expiry[] = [];
  for (const table of listTables(view, scope.database || undefined)) {
    if (table.time === null || (scope.name !== '' && scope.name !== table.name)) continue;
    const { maxAge } = resolvePolicy(table, (level) => policies.get(streamKey(level))).effective;
    const to = typeof maxAge === 'number' ? now() - BigInt(maxAge) * NS_PER_MS : MIN_TIME;
    const count = to > MIN_TIME ? await countRange(statements, table, { from: MIN_TIME, to }) : 0;
    if (count > 0) expiring.push({ database: table.database, table: table.name, rows: count });
  }
  return expiring;
}
