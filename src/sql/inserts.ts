/** Works out the rows of an INSERT. The coordinator checks and writes them, like any others. */
import type { Batch } from '../arrow/types.js';
import { invalid } from '../store/error.js';
import { checkStreamName, describeStream, type StreamName } from '../store/names.js';
import type { TableDefinition } from '../table/types.js';
import type { Prepared } from '../duckdb/session.js';
import type { Planner } from './planner.js';
import { describeQuery, prepareQuery } from './queries.js';
import { unknownTable } from './sources/resolver.js';
import type { Insert, Path } from './text/commands.js';
import { type Expression, foldAscii, is, isType, type Query } from './tree/nodes.js';
import { countRuns, matchParameters, parameterNames } from './tree/parameters.js';
import type { Description } from './types.js';
import { type Target, ValuesList } from './values-list.js';

/** The table of this name, which need not exist. A frame stream is refused. */
export function tableAt(
  planner: Planner,
  path: Path,
): { name: StreamName; table?: TableDefinition } {
  const { name, table, isStream } = planner.resolver.target(path);
  if (!isStream) return { name: checkStreamName(name.name, name.database), table };
  throw invalid(
    `${describeStream(name)} is a frame stream. SQL changes only tables. To delete frames, use \`flightrec delete\`.`,
  );
}

/** A statement that names its columns makes the table and the columns that are new. */
function targetsOf(planner: Planner, insert: Insert, given: string[]): [StreamName, Target[]] {
  const { name, table } = tableAt(planner, insert.path);
  const { columns: listed } = insert;
  if (listed === 'all' && !table) throw unknownTable(name);
  const stored = table?.columns ?? [];
  const targets =
    listed === 'all'
      ? stored
      : (listed === 'by name' ? given : listed).map(
          (written): Target =>
            stored.find((column) => foldAscii(column.name) === foldAscii(written)) ?? {
              name: written,
              type: written === 'time' ? { kind: 'timestamp' } : undefined,
            },
        );
  if (targets.length === given.length) return [name, targets];
  throw invalid(
    `The INSERT gives ${given.length} values for ${targets.length} columns of ` +
      `${describeStream(name)}: ${targets.map((target) => target.name).join(', ')}.`,
  );
}

/** The rows of a statement whose query is nothing but a VALUES list. */
function listedRows({ query, columns }: Insert, tree: Query): Expression[][] | undefined {
  const isBare = /^VALUES\b/i.test(query) && columns !== 'by name' && tree.modifiers.length === 0;
  const from = isBare && isType(tree, 'SELECT_NODE') && tree.from_table;
  return from && isType(from, 'EXPRESSION_LIST') ? from.values : undefined;
}

export async function prepareInsert(
  planner: Planner,
  insert: Insert,
  parameters: Batch | undefined,
): Promise<Prepared & { table: StreamName }> {
  const trees = await planner.parse(insert.query);
  const tree = trees();
  const rows = listedRows(insert, tree);
  if (rows) {
    const [table, targets] = targetsOf(
      planner,
      insert,
      rows[0].map(() => ''),
    );
    const values = matchParameters(parameterNames(tree), parameters);
    const runs = countRuns(values, parameters);
    const batch = await new ValuesList(planner, values, runs).batch(rows, targets);
    return { table, fields: batch.fields, batches: () => [batch] };
  }
  const query = await prepareQuery(planner, trees, parameters);
  const [table, targets] = targetsOf(
    planner,
    insert,
    query.fields.map(({ name }) => name),
  );
  const fields = query.fields.map(({ type }, at) => ({ name: targets[at].name, type }));
  return { table, fields, batches: () => query.batches() };
}

/** The types of the placeholders. One that stands alone in a VALUES list has its column's. */
export async function describeInsert(
  planner: Planner,
  insert: Insert,
  given: Batch | undefined,
): Promise<Description['parameters']> {
  const trees = await planner.parse(insert.query);
  const tree = trees();
  const rows = listedRows(insert, tree);
  if (!rows) return (await describeQuery(planner, trees, given)).parameters;
  const [, targets] = targetsOf(
    planner,
    insert,
    rows[0].map(() => ''),
  );
  const types = new Map<string, Target['type']>();
  for (const row of rows) {
    row.forEach((cell, at) => {
      if (is(cell, 'PARAMETER')) types.set(foldAscii(cell.identifier), targets.at(at)?.type);
    });
  }
  return parameterNames(tree).map((name) => ({ name, type: types.get(name) ?? { kind: 'null' } }));
}
