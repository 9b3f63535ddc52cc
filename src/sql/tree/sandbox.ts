/**
 * The allow-list: what a tree may hold. Whatever is not named here is refused, so a node that a
 * later DuckDB adds is too. Tables are not its matter: each name is resolved to a scan of our own
 * or refused, so DuckDB never looks one up.
 */
import { closest, distance } from 'fastest-levenshtein';
import type { Session } from '../../duckdb/session.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { foldAscii, is, isExpression, isType, type Of, partsOf, type TableRef } from './nodes.js';

const EXPRESSIONS = new Set([
  ...['BETWEEN', 'CASE', 'CAST', 'COLLATE', 'COLUMN_REF', 'COMPARISON', 'CONJUNCTION', 'CONSTANT'],
  ...['DEFAULT', 'FUNCTION', 'LAMBDA', 'OPERATOR', 'PARAMETER', 'POSITIONAL_REFERENCE', 'STAR'],
  ...['SUBQUERY', 'TYPE', 'WINDOW'],
]);
const QUERIES = new Set(['SELECT_NODE', 'SET_OPERATION_NODE', 'RECURSIVE_CTE_NODE']);
const TABLES = new Set([
  ...['BASE_TABLE', 'EMPTY', 'EXPRESSION_LIST', 'JOIN', 'PIVOT', 'SHOW_REF', 'SUBQUERY'],
  'TABLE_FUNCTION',
]);
/** They make rows from their arguments alone. */
export const ROW_FUNCTIONS = ['range', 'generate_series', 'unnest', 'json_each', 'json_tree'];

/** These read or change the state of the engine, or run SQL that they are given as text. */
const ENGINE_FUNCTION = new RegExp(
  '^(__internal_.*|pg_(?!typeof$|size_pretty$).*|duckdb_.*|pragma_.*|json_(de)?serialize_.*|' +
    'current_(setting|query|schemas|\\w+_id)|txid_current|in_search_path|getenv|getvariable|' +
    'get_block_size|format_type|currval|nextval|setseed|sleep_ms|stats|write_log|' +
    'parse_duckdb_log_message|combine|finalize|vector_type|variant_bytes_to_variant)$',
);
/** Functions to the parser, but not in DuckDB's catalog: it or the dialect turns them into others. */
const SYNTAX_FUNCTIONS = ['unnest', 'unlist', 'date', 'database'];
const VOLATILE_FUNCTIONS = ['random', 'uuid', 'uuidv4', 'uuidv7', 'gen_random_uuid', 'error'];

interface CatalogFunction {
  name: string;
  hasSideEffects: boolean;
  /** Of a macro. */
  definition: string | null;
}

function refusal(what: string): FlightrecError {
  return new FlightrecError(
    'PERMISSION_DENIED',
    `${what} is not allowed. SQL reads tables and streams, and none of the server's files, ` +
      'settings or environment.',
  );
}

export function isVolatile(node: object): boolean {
  return is(node, 'FUNCTION') && VOLATILE_FUNCTIONS.includes(foldAscii(node.function_name));
}

export class Sandbox {
  /** DuckDB's pure functions and aggregates, and the macros that are made of them. */
  readonly functions = new Set(SYNTAX_FUNCTIONS);

  static async load(session: Session): Promise<Sandbox> {
    const rows = await session.rows(
      `SELECT DISTINCT function_name, has_side_effects, macro_definition FROM duckdb_functions()
       WHERE function_type IN ('scalar', 'aggregate', 'macro')`,
    );
    return new Sandbox(
      rows.map(([name, hasSideEffects, definition]) => ({
        name: name as string,
        hasSideEffects: hasSideEffects === true,
        definition: definition as string | null,
      })),
    );
  }

  private constructor(catalog: CatalogFunction[]) {
    const isPure = ({ name, hasSideEffects, definition }: CatalogFunction): boolean =>
      !ENGINE_FUNCTION.test(name) &&
      (!hasSideEffects || VOLATILE_FUNCTIONS.includes(name)) &&
      !definition?.match(/\w+(?="?\()/g)?.some((called) => ENGINE_FUNCTION.test(called));
    for (const { name } of catalog) this.functions.add(foldAscii(name));
    for (const entry of catalog) if (!isPure(entry)) this.functions.delete(foldAscii(entry.name));
  }

  /** `isOwn` says which other table functions may stand in this tree. */
  check(node: object, isOwn: (call: Of<'FUNCTION'>) => boolean): void {
    let parts = partsOf(node);
    if (isExpression(node)) {
      if (!EXPRESSIONS.has(node.class)) throw refusal(`An expression of the kind ${node.class}`);
      if (is(node, 'FUNCTION') || is(node, 'WINDOW')) this.#checkFunction(node.function_name);
    } else if ('cte_map' in node && 'type' in node && !QUERIES.has(node.type as string)) {
      throw refusal(`A query of the kind ${node.type as string}`);
    } else if (isType(node, 'SELECT_NODE')) checkTable(node.from_table);
    else if (isType(node, 'JOIN')) [node.left, node.right].forEach(checkTable);
    else if (isType(node, 'PIVOT')) checkTable(node.source);
    else if (isType(node, 'TABLE_FUNCTION')) {
      const name = foldAscii(node.function.function_name);
      if (!ROW_FUNCTIONS.includes(name) && !isOwn(node.function)) {
        throw refusal(`The table function ${show(name)}`);
      }
      parts = parts.flatMap((part) => (part === node.function ? partsOf(part) : [part]));
    }
    for (const part of parts) this.check(part, isOwn);
  }

  #checkFunction(written: string): void {
    const name = foldAscii(written);
    if (this.functions.has(name)) return;
    if (ENGINE_FUNCTION.test(name)) throw refusal(`The function ${show(name)}`);
    const short = name.slice(0, 64);
    const nearest = closest(short, [...this.functions]);
    const advice = distance(short, nearest) <= 2 ? ` Did you mean ${nearest}?` : '';
    throw invalid(`There is no function ${show(written)}.${advice}`);
  }
}

function checkTable(table: TableRef): void {
  if (!TABLES.has(table.type)) throw refusal(`A table of the kind ${table.type}`);
  if ('at_clause' in table && table.at_clause) throw refusal('Reading an earlier version, by AT,');
}
