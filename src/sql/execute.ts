/** Runs or describes one statement of any kind. */
import type { Batch, Field } from '../arrow/types.js';
import { invalid } from '../store/error.js';
import { checkDatabase } from '../store/names.js';
import type { Prepared } from '../duckdb/session.js';
import { parseDelete } from './deletes.js';
import { describeInsert, prepareInsert, tableAt } from './inserts.js';
import type { Change, Outcome } from './messages.js';
import { type Planner, UNBOUND } from './planner.js';
import { describeQuery, EXPLAIN_FIELDS, prepareExplain, prepareQuery } from './queries.js';
import { type CreateTable, parseCommand } from './text/commands.js';
import { foldAscii } from './tree/nodes.js';
import { matchParameters, parameterNames } from './tree/parameters.js';
import type { Description, Statement } from './types.js';

function withoutRows(change: Change, fields: Field[] = []): Outcome & Prepared {
  return { change, fields, batches: () => [] };
}

/** A column gets the type that a query's result of the written type would have. */
async function declaredFields(planner: Planner, { columns }: CreateTable): Promise<Field[]> {
  const casts = columns.map(({ type }) => `CAST(NULL AS ${type})`);
  const tree = (await planner.parse(`SELECT ${casts.join(', ')}`))();
  const { fields } = await planner.session.prepare((await planner.plan(tree, UNBOUND)).sql);
  if (fields.length !== columns.length) throw invalid("A column's type is not one type.");
  return fields.map(({ type }, at) => ({ name: columns[at].name, type }));
}

async function prepareCreate(
  planner: Planner,
  create: CreateTable,
  parameters: Batch | undefined,
): Promise<Outcome & Prepared> {
  const declared = (written: string): string =>
    create.columns.find(({ name }) => foldAscii(name) === foldAscii(written))?.name ?? written;
  const { kind, path, ifPresent, required, query } = create;
  const key = create.key?.map(declared) ?? null;
  const change = { kind, table: tableAt(planner, path).name, ifPresent, key, required };
  if (query === undefined) return withoutRows(change, await declaredFields(planner, create));
  return { ...(await prepareQuery(planner, await planner.parse(query), parameters)), change };
}

export async function run(planner: Planner, statement: Statement): Promise<Outcome & Prepared> {
  const { parameters } = statement;
  const command = parseCommand(statement.text);
  switch (command.kind) {
    case 'query':
      return prepareQuery(planner, await planner.parse(command.query), parameters);
    case 'explain':
      return prepareExplain(planner, command, parameters);
    case 'insert': {
      const { table, ...rows } = await prepareInsert(planner, command, parameters);
      return { ...rows, change: { kind: 'insert', table } };
    }
    case 'delete': {
      const { table, trees } = await parseDelete(planner, command);
      if (command.isDryRun) return prepareQuery(planner, trees, parameters);
      matchParameters(parameterNames(trees()), parameters);
      return withoutRows({ kind: 'delete', table: { database: table.database, name: table.name } });
    }
    case 'create table':
      return prepareCreate(planner, command, parameters);
    case 'drop table': {
      const { kind, path, mustExist } = command;
      return withoutRows({ kind, table: tableAt(planner, path).name, mustExist });
    }
    case 'create database':
    case 'drop database': {
      const database = planner.resolver.database(checkDatabase(command.database));
      return withoutRows({ ...command, database });
    }
  }
}

export async function describe(planner: Planner, statement: Statement): Promise<Description> {
  const command = parseCommand(statement.text);
  const update = { isQuery: false, fields: [], parameters: [], reads: [] };
  if (command.kind === 'insert') {
    return { ...update, parameters: await describeInsert(planner, command, statement.parameters) };
  }
  if (!('query' in command) || command.query === undefined) return update;
  const trees = await planner.parse(command.query);
  const { fields, parameters } = await describeQuery(planner, trees, statement.parameters);
  const changes = command.kind === 'delete' ? !command.isDryRun : command.kind === 'create table';
  if (changes) return { ...update, parameters };
  return {
    isQuery: true,
    reads: planner.resolver.reads,
    fields: command.kind === 'explain' ? EXPLAIN_FIELDS : fields,
    parameters,
  };
}
