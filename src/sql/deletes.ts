/** DELETE. Its condition runs once, as a query for the places of the rows, and files follow from those. */
import type { AddFile } from '../archive/delta/actions.js';
import type { Draft } from '../archive/draft.js';
import { DOOMED, removeListed } from '../archive/removal.js';
import { FILE, fileRows, inRange, ROW, tableItems } from '../archive/rows.js';
import { quoteName } from '../arrow/type-names.js';
import type { Batch } from '../arrow/types.js';
import { rowNumberName } from '../duckdb/scan-function.js';
import { invalid } from '../store/error.js';
import type { TableDefinition } from '../table/types.js';
import { tableAt } from './inserts.js';
import type { Planner } from './planner.js';
import type { Trees } from './queries.js';
import { unknownTable } from './sources/resolver.js';
import type { Source } from './sources/source.js';
import { fileTest, lend } from './sources/table-source.js';
import type { Tiers } from './sources/tiers.js';
import type { Delete } from './text/commands.js';
import { column } from './tree/builders.js';
import { isType, type Select } from './tree/nodes.js';
import { countRuns, matchParameters, parameterNames } from './tree/parameters.js';

export async function parseDelete(
  planner: Planner,
  { path, query }: Delete,
): Promise<{ table: TableDefinition; trees: Trees }> {
  const { name, table } = tableAt(planner, path);
  if (!table) throw unknownTable(name);
  const trees = await planner.parse(query);
  const tree = trees();
  const isBare =
    isType(tree, 'SELECT_NODE') &&
    tree.modifiers.length + tree.group_expressions.length === 0 &&
    tree.aggregate_handling === 'STANDARD_HANDLING' &&
    !(tree.having ?? tree.qualify ?? tree.sample);
  if (isBare) return { table, trees };
  throw invalid('DELETE takes a table and a WHERE, and nothing after that.');
}

/** The draft's files, with two more columns for each row's place. `lent` gathers their local paths. */
function placedSource(
  tiers: Tiers,
  draft: Draft,
  names: string[],
  lent: Map<string, AddFile>,
): Source {
  const { layout, state } = draft;
  const { database, name, columns: fields, time } = state.table;
  const places = [FILE, ROW].map((place, at) => `s.${place} AS ${quoteName(names[at])}`);
  return {
    ...{ database, name, fields, timeColumn: time },
    async open(session, needs) {
      const files = draft.files(needs.range).filter(fileTest(state, needs));
      const paths = await lend(tiers, state, files, session);
      paths.forEach((path, at) => lent.set(path, files[at]));
      const rows = `${fileRows(layout, paths, true)} WHERE ${inRange(layout, needs.range)}`;
      const items = [tableItems(layout, fields), ...places].join(', ');
      return { sql: `SELECT ${items} FROM (${rows}) s`, extent: `${files.length} files` };
    },
  };
}

/** Returns how many rows it takes out. */
export async function deleteRows(
  draft: Draft,
  planner: Planner,
  trees: Trees,
  parameters: Batch | undefined,
): Promise<number> {
  const { session, state } = draft;
  const lent = new Map<string, AddFile>();
  const row = rowNumberName(state.table.columns);
  const names = [
    rowNumberName([...state.table.columns, { name: row, type: { kind: 'null' } }]),
    row,
  ];
  const source = placedSource(planner.resolver.tiers, draft, names, lent);
  const values = matchParameters(parameterNames(trees()), parameters);
  await session.rows(`CREATE OR REPLACE TEMP TABLE ${DOOMED} (${FILE} VARCHAR, ${ROW} BIGINT)`);
  for (let run = 0; run < countRuns(values, parameters); run++) {
    const tree = { ...(trees() as Select), select_list: names.map(column) };
    const { sql } = await planner.plan(tree, { values, row: run }, source);
    await session.rows(`INSERT INTO ${DOOMED} ${sql}`);
    await session.clear();
  }
  return removeListed(draft, lent);
}
