/** Runs and describes queries, once for each row of their parameters. */
import { DuckDBTypeId } from '@duckdb/node-api';
import { concatColumns, nullColumn } from '../arrow/columns.js';
import { convertColumn } from '../arrow/convert.js';
import type { Batch, Column, Field } from '../arrow/types.js';
import { batchOfRows } from '../arrow/values.js';
import { FlightrecError } from '../store/error.js';
import { fieldsOf, type Prepared } from '../duckdb/session.js';
import { fromDuckType } from '../duckdb/types.js';
import type { Planner } from './planner.js';
import type { Command } from './text/commands.js';
import { foldAscii, type Query } from './tree/nodes.js';
import { countRuns, matchParameters, parameterNames } from './tree/parameters.js';
import type { Description } from './types.js';

export type Explain = Extract<Command, { kind: 'explain' }>;
export type Trees = () => Query;

export const EXPLAIN_FIELDS: Field[] = ['explain_key', 'explain_value'].map((name) => ({
  name,
  type: { kind: 'utf8' },
}));

/** Each costs a planning of its own. */
const MAX_PARAMETERS_TYPED_ALONE = 32;
const UNTYPED = nullColumn({ kind: 'null' }, 1);

export function convertBatch({ length, columns }: Batch, fields: Field[]): Batch {
  const converted = fields.map(({ name, type }, at) => convertColumn(columns[at], type, name));
  return { fields, length, columns: converted };
}

export async function prepareQuery(
  planner: Planner,
  trees: Trees,
  parameters: Batch | undefined,
): Promise<Prepared> {
  const tree = trees();
  const values = matchParameters(parameterNames(tree), parameters);
  const runs = countRuns(values, parameters);
  if (runs === 0) for (const [name, { type }] of values) values.set(name, nullColumn(type, 1));
  const prepare = async (query: Query, row: number): Promise<Prepared> =>
    planner.session.prepare((await planner.plan(query, { values, row })).sql);
  const first = await prepare(tree, 0);
  const { fields } = first;
  return {
    fields,
    async *batches() {
      if (runs > 0) yield* first.batches();
      for (let row = 1; row < runs; row++) {
        await planner.session.clear();
        const next = await prepare(trees(), row);
        for await (const batch of next.batches()) yield convertBatch(batch, fields);
      }
    },
  };
}

/** DuckDB's plan, and then a row for each table with the times and the amount that it reads. */
export async function prepareExplain(
  planner: Planner,
  { query, analyzes, format }: Explain,
  parameters: Batch | undefined,
): Promise<Prepared> {
  const tree = (await planner.parse(query))();
  const values = matchParameters(parameterNames(tree), parameters);
  const { sql, scans } = await planner.plan(tree, { values, row: 0 });
  const options = `${analyzes ? 'ANALYZE, ' : ''}FORMAT ${format}`;
  const plan = await planner.session.prepare(`EXPLAIN (${options}) ${sql}`);
  const notes = scans.map((scan) => ({ explain_key: 'scan', explain_value: scan }));
  return {
    fields: EXPLAIN_FIELDS,
    async *batches() {
      for await (const batch of plan.batches()) yield { ...batch, fields: EXPLAIN_FIELDS };
      if (notes.length > 0) yield batchOfRows(notes, {});
    },
  };
}

/** What DuckDB can tell while the placeholders in `open` have no value, and the others are null. */
async function inspect(
  planner: Planner,
  tree: Query,
  open: string[],
): Promise<{ fields?: Field[]; types: Map<string, Field['type']> }> {
  const closed = parameterNames(tree).filter((name) => !open.includes(name));
  const values = new Map<string, Column>(closed.map((name) => [name, UNTYPED]));
  const statement = await planner.session.statement(
    (await planner.plan(tree, { values, row: 0 })).sql,
  );
  const types = new Map<string, Field['type']>();
  for (let at = 1; at <= statement.parameterCount; at++) {
    if (!isKnown(statement.parameterTypeId(at))) continue;
    types.set(foldAscii(statement.parameterName(at)), fromDuckType(statement.parameterType(at)));
  }
  const ids = Array.from({ length: statement.columnCount }, (_, at) => statement.columnTypeId(at));
  return { fields: ids.every(isKnown) ? fieldsOf(statement) : undefined, types };
}

function isKnown(id: DuckDBTypeId): boolean {
  return id !== DuckDBTypeId.INVALID && id !== DuckDBTypeId.ANY;
}

/** Nulls are a guess at the values, so a query that they do not fit may still be right. */
function ignoreMisfit(error: unknown): undefined {
  if (error instanceof FlightrecError && error.code === 'INVALID_ARGUMENT') return undefined;
  throw error;
}

export async function describeQuery(
  planner: Planner,
  trees: Trees,
  given: Batch | undefined,
): Promise<Pick<Description, 'fields' | 'parameters'>> {
  const names = parameterNames(trees());
  if (given && given.columns.length > 0) {
    const { fields } = await prepareQuery(planner, trees, given);
    const values = matchParameters(names, given);
    return { fields, parameters: [...values].map(([name, { type }]) => ({ name, type })) };
  }
  const known = await inspect(planner, trees(), names);
  const guess = known.fields ? known : await inspect(planner, trees(), []).catch(ignoreMisfit);
  // One placeholder that DuckDB cannot type can hide the types of others.
  const hidden = names.length > 1 ? names.filter((name) => !known.types.has(name)) : [];
  for (const name of hidden.slice(0, MAX_PARAMETERS_TYPED_ALONE)) {
    const type = (await inspect(planner, trees(), [name]).catch(ignoreMisfit))?.types.get(name);
    if (type) known.types.set(name, type);
  }
  return {
    fields: guess?.fields ?? [{ name: 'unknown', type: { kind: 'utf8' } }],
    parameters: names.map((name) => ({ name, type: known.types.get(name) ?? { kind: 'null' } })),
  };
}

/** All of a small result, column by column. */
export async function collect(prepared: Prepared): Promise<Column[]> {
  const parts = prepared.fields.map(({ type }) => [nullColumn(type, 0)]);
  for await (const { columns } of prepared.batches()) {
    columns.forEach((column, at) => parts[at].push(column));
  }
  return parts.map((columns) => concatColumns(columns));
}
