/**
 * Works out which rows of each table a query can need, as bounds on its columns.
 *
 * The query keeps all its filters, so a bound only has to be wide enough. Each is made of
 * comparisons, which no null passes. That is what makes it safe below an outer join: leaving a row
 * out can only turn a row that the filter refuses into one with nulls, which it refuses too.
 */
import { contains, foldAscii, is, isExpression, isType, partsOf, walk } from './nodes.js';
import type { Cte, Expression, Join, Query, Select, TableRef } from './nodes.js';
import type { References } from './references.js';
import { isVolatile } from './sandbox.js';

type Operator = '<' | '<=' | '=' | '>=' | '>';

/** Undefined is no bound. */
export type Bound =
  | { operator: Operator; value: Expression }
  | { operator: 'and' | 'or'; parts: Bound[] }
  | undefined;

/** What is known of each column of a query's result, by its folded name. */
export type Filter = (column: string) => Bound;
/** Whether an expression is the column in question. */
type Test = (node: Expression) => boolean;

const OPERATORS: Partial<Record<string, Operator>> = {
  COMPARE_LESSTHAN: '<',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_EQUAL: '=',
  COMPARE_GREATERTHANOREQUALTO: '>=',
  COMPARE_GREATERTHAN: '>',
};
const MIRRORED = { '<': '>', '<=': '>=', '=': '=', '>=': '<=', '>': '<' } as const;
const NEGATED = { '<': '>=', '<=': '>', '=': undefined, '>=': '<', '>': '<=' } as const;
/** They parse as columns, and are the clock unless something has taken the name. */
const CLOCK_WORDS = ['current_timestamp', 'current_date', 'localtimestamp'];
export const NO_FILTER: Filter = () => undefined;

/** Whether an unqualified name that the leftmost table has is surely that table's column. */
function favoursLeftmost(table: TableRef, isLeftmost = true): boolean {
  if (!isType(table, 'JOIN')) return true;
  const isSafe = !mergesColumns(table) || (isLeftmost && /^(INNER|LEFT)$/.test(table.join_type));
  return isSafe && favoursLeftmost(table.left, isLeftmost) && favoursLeftmost(table.right, false);
}

function mergesColumns(node: object): boolean {
  return isType(node, 'JOIN') && (node.using_columns.length > 0 || node.ref_type === 'NATURAL');
}

/** Whether leaving out rows of the query's one table leaves out those rows of its result alone. */
function keepsRowsApart(select: Select): boolean {
  return (
    !isType(select.from_table, 'JOIN') &&
    select.modifiers.every(({ type }) => type === 'ORDER_MODIFIER') &&
    select.group_expressions.length === 0 &&
    select.aggregate_handling === 'STANDARD_HANDLING' &&
    !(select.having ?? select.qualify ?? select.sample) &&
    !contains([select.select_list, select.modifiers], (node) => is(node, 'WINDOW'))
  );
}

/** The names under which a column comes out unchanged. */
function outputNames({ select_list: items }: Select, column: string, test: Test): string[] {
  const nameOf = (item: Expression): string =>
    foldAscii(item.alias || (is(item, 'COLUMN_REF') ? (item.column_names.at(-1) ?? '') : ''));
  const [first] = items;
  if (is(first, 'STAR')) {
    const edits = [first.exclude_list, first.qualified_exclude_list, first.replace_list];
    const isWhole = [...edits, first.rename_list].flat().length === 0 && !first.alias;
    return isWhole && !first.columns && !('expr' in first && first.expr) ? [column] : [];
  }
  // A star or an unnest makes columns whose names are not written, and the first of a name counts.
  const spreads = (node: object): boolean =>
    is(node, 'STAR') || (is(node, 'FUNCTION') && /^un(nest|list)$/i.test(node.function_name));
  if (contains(items, spreads)) return [];
  const names = items.map(nameOf);
  return names.filter((name, at) => test(items[at]) && names.indexOf(name) === at);
}

class Finder {
  /** Of every table and use of a CTE that anything is known of. */
  readonly tableFilters = new Map<TableRef, Filter>();
  /** What reaches each subquery from the query around it. */
  readonly #filters = new Map<Query, Filter>();
  readonly #clockWords = new Set(CLOCK_WORDS);

  constructor(
    root: Query,
    private readonly references: References,
  ) {
    const forget = (name: string): boolean => this.#clockWords.delete(foldAscii(name));
    for (const { fields } of references.sources.values()) for (const f of fields) forget(f.name);
    walk(root, (node) => {
      const { alias, aliases, column_name_alias } = node as Record<string, string[] | undefined>;
      for (const name of [alias, aliases, column_name_alias].flat()) if (name) forget(name);
    });
  }

  visit(node: object): void {
    if (isType(node, 'SELECT_NODE')) this.#visitSelect(node);
    const { cte_map: ctes } = node as Partial<Query>;
    for (const part of partsOf(node)) if (part !== ctes) this.visit(part);
    // Last first, so that every use of a CTE has been seen before its body is.
    for (const cte of ctes?.map.toReversed() ?? []) {
      if (cte.value.aliases.length === 0) this.#filters.set(cte.value.query.node, this.#uses(cte));
      this.visit(cte);
    }
  }

  #uses(cte: Cte): Filter {
    const filters = [...this.references.ctes]
      .filter(([, used]) => used === cte)
      .map(([ref]) => this.tableFilters.get(ref) ?? NO_FILTER);
    return (column) => ({ operator: 'or', parts: filters.map((filter) => filter(column)) });
  }

  #visitSelect(select: Select): void {
    if (select.sample) return;
    const { from_table: from } = select;
    const outer = keepsRowsApart(select) ? this.#filters.get(select) : undefined;
    const isPlain = !contains(from, mergesColumns);
    const descend = (table: TableRef, filters: Expression[], isLeftmost: boolean): void => {
      if (table.sample || table.column_name_alias?.length) return;
      if (isType(table, 'JOIN')) {
        for (const side of ['left', 'right'] as const) {
          const reaching = filtersBelow(table, side, filters);
          descend(table[side], reaching, isLeftmost && side === 'left');
        }
        return;
      }
      const ownsBareNames = isPlain || (isLeftmost && favoursLeftmost(from));
      const known = new Map<string, Bound>();
      this.#reach(table, (column) => {
        const test: Test = (node) => {
          if (!is(node, 'COLUMN_REF')) return false;
          const names = node.column_names.map(foldAscii);
          if (names.length === 1) return ownsBareNames && names[0] === column;
          return names.length === 2 && names[0] === foldAscii(table.alias) && names[1] === column;
        };
        if (known.has(column)) return known.get(column);
        const parts = filters.map((filter) => this.#boundOf(filter, test, false));
        if (outer) parts.push(...outputNames(select, column, test).map(outer));
        return known.set(column, { operator: 'and', parts }).get(column);
      });
    };
    descend(from, select.where_clause ? [select.where_clause] : [], true);
  }

  #reach(table: TableRef, filter: Filter): void {
    if (isType(table, 'SUBQUERY')) this.#filters.set(table.subquery.node, filter);
    else this.tableFilters.set(table, filter);
  }

  #boundOf(node: Expression, isColumn: Test, isNegated: boolean): Bound {
    const join = (all: boolean, parts: Bound[]): Bound => ({
      operator: all === isNegated ? 'or' : 'and',
      parts,
    });
    const compare = (left: Expression, written: Operator, right: Expression): Bound => {
      const [value, asked] = isColumn(left) ? [right, written] : [left, MIRRORED[written]];
      const operator = isNegated ? NEGATED[asked] : asked;
      const isBound = (isColumn(left) || isColumn(right)) && this.#isConstant(value);
      return isBound && operator ? { operator, value } : undefined;
    };
    if (is(node, 'CONJUNCTION')) {
      const parts = node.children.map((child) => this.#boundOf(child, isColumn, isNegated));
      return join(node.type === 'CONJUNCTION_AND', parts);
    }
    if (is(node, 'BETWEEN')) {
      const { input, lower, upper } = node;
      // The three are compared in one type, which only the column's own place makes sure of.
      if (!isColumn(input)) return undefined;
      return join(true, [compare(input, '>=', lower), compare(input, '<=', upper)]);
    }
    if (is(node, 'COMPARISON')) {
      const operator = OPERATORS[node.type];
      return operator && compare(node.left, operator, node.right);
    }
    if (!is(node, 'OPERATOR')) return undefined;
    const [first, ...others] = node.children;
    if (node.type === 'OPERATOR_NOT') return this.#boundOf(first, isColumn, !isNegated);
    if (node.type !== 'COMPARE_IN' || !isColumn(first)) return undefined;
    return join(
      false,
      others.map((value) => compare(first, '=', value)),
    );
  }

  #isConstant(value: Expression): boolean {
    return !contains(value, (node) => {
      if (is(node, 'COLUMN_REF')) return !this.#clockWords.has(foldAscii(node.column_names.join()));
      const varies = /^(SUBQUERY|PARAMETER|POSITIONAL_REFERENCE|STAR|WINDOW|LAMBDA)$/;
      return isVolatile(node) || (isExpression(node) && varies.test(node.class));
    });
  }
}

/** The filters that every row of one side of a join must pass to have any effect on the result. */
function filtersBelow(join: Join, side: 'left' | 'right', above: Expression[]): Expression[] {
  // There a row's partner depends on which other rows there are.
  if (join.ref_type === 'POSITIONAL') return [];
  if (join.ref_type === 'ASOF') {
    return side === 'left' && /^(INNER|LEFT)$/.test(join.join_type) ? above : [];
  }
  const own = join.condition ? [join.condition] : [];
  // The filters above cannot name this side, so a name that fits it there is another table's.
  if (side === 'right' && /^(SEMI|ANTI)$/.test(join.join_type)) return own;
  const needsPartner = ['INNER', side === 'left' ? 'RIGHT' : 'LEFT'].includes(join.join_type);
  return needsPartner ? [...above, ...own] : above;
}

export function findBounds(query: Query, references: References): Map<TableRef, Filter> {
  const finder = new Finder(query, references);
  finder.visit(query);
  return finder.tableFilters;
}
