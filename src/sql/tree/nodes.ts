/** The tree of a query as DuckDB's `json_serialize_sql` gives it: the parts that are used here. */
import type { LosslessNumber } from 'lossless-json';

export interface LogicalType {
  id: string;
  type_info?: { width?: number; scale?: number } | null;
}

export type Numeral = number | LosslessNumber;

export interface Value {
  type: LogicalType;
  is_null: boolean;
  /** A 128-bit number has two halves. */
  value?: string | Numeral | { upper: Numeral; lower: Numeral };
}

export interface Expression {
  class: string;
  type: string;
  alias: string;
}

interface Classes {
  BETWEEN: { input: Expression; lower: Expression; upper: Expression };
  CAST: { child: Expression; cast_type: LogicalType; try_cast: boolean };
  COLUMN_REF: { column_names: string[] };
  COMPARISON: { left: Expression; right: Expression };
  CONJUNCTION: { children: Expression[] };
  CONSTANT: { value: Value };
  DEFAULT: { type: 'VALUE_DEFAULT' };
  FUNCTION: { function_name: string; schema: string; children: Expression[]; is_operator: boolean };
  OPERATOR: { children: Expression[] };
  PARAMETER: { identifier: string };
  STAR: {
    columns: boolean;
    exclude_list: unknown[];
    qualified_exclude_list: unknown[];
    replace_list: unknown[];
    rename_list: unknown[];
  };
  SUBQUERY: { subquery: { node: Query } };
  WINDOW: { function_name: string; children: Expression[] };
}

export type Of<Class extends keyof Classes> = Expression & Classes[Class];

export interface TableRef {
  type: string;
  alias: string;
  sample: object | null;
  column_name_alias?: string[];
}

export interface Cte {
  key: string;
  value: { aliases: string[]; query: { node: Query } };
}

export interface Query {
  type: string;
  modifiers: { type: string }[];
  cte_map: { map: Cte[] };
}

interface Types {
  BASE_TABLE: TableRef & { catalog_name: string; schema_name: string; table_name: string };
  EXPRESSION_LIST: TableRef & { values: Expression[][] };
  JOIN: TableRef & {
    left: TableRef;
    right: TableRef;
    condition: Expression | null;
    join_type: string;
    ref_type: string;
    using_columns: string[];
  };
  PIVOT: TableRef & { source: TableRef };
  SHOW_REF: TableRef & {
    query: Query | null;
    show_type: string;
    table_name: string;
    schema_name?: string;
    catalog_name?: string;
  };
  SUBQUERY: TableRef & { subquery: { node: Query } };
  TABLE_FUNCTION: TableRef & { function: Of<'FUNCTION'> };
  RECURSIVE_CTE_NODE: Query & { cte_name: string; left: Query; right: Query };
  SELECT_NODE: Query & {
    select_list: Expression[];
    from_table: TableRef;
    where_clause: Expression | null;
    group_expressions: Expression[];
    aggregate_handling: string;
    having: Expression | null;
    qualify: Expression | null;
    sample: object | null;
  };
}

export type Select = Types['SELECT_NODE'];
export type Join = Types['JOIN'];

export function isExpression(node: object): node is Expression {
  return 'class' in node;
}

/** Whether a node is an expression of this class. */
export function is<Class extends keyof Classes>(node: object, name: Class): node is Of<Class> {
  return isExpression(node) && node.class === name;
}

/** Whether a node is a query or a table of this type. */
export function isType<Type extends keyof Types>(node: object, type: Type): node is Types[Type] {
  return !isExpression(node) && 'type' in node && node.type === type;
}

/** The nodes and lists directly inside a node. */
export function partsOf(node: object): object[] {
  return Object.values(node).filter((part): part is object => typeof part === 'object' && !!part);
}

/** Visits a node and all below it, innermost first. `parent` is the nearest expression around. */
export function walk(
  node: object,
  visit: (node: object, parent: Expression | undefined) => void,
  parent?: Expression,
): void {
  const around = isExpression(node) ? node : isType(node, 'SELECT_NODE') ? undefined : parent;
  for (const part of partsOf(node)) walk(part, visit, around);
  visit(node, parent);
}

export function contains(node: object, test: (node: object) => boolean): boolean {
  return test(node) || partsOf(node).some((part) => contains(part, test));
}

/** Turns a node into another where it stands. It keeps its alias. */
export function become(node: { alias: string }, replacement: object): void {
  const next = { ...replacement, alias: node.alias };
  for (const key of Object.keys(node)) Reflect.deleteProperty(node, key);
  Object.assign(node, next);
}

/** The text of a string literal. */
export function stringOf(node: Expression | undefined): string | undefined {
  const isString = node && is(node, 'CONSTANT') && node.value.type.id === 'VARCHAR';
  return isString ? (node.value.value as string) : undefined;
}

/** DuckDB matches names without regard to the case of ASCII letters, and of those alone. */
export function foldAscii(name: string): string {
  return name.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}
