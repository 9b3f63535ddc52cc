/**
 * Turns a query's tree into the SQL that DuckDB runs:
 *
 * 1. The sandbox checks the tree.
 * 2. Parameters become literals, names are resolved, and the dialect is applied.
 * 3. Each table becomes a scan of the times that the query can need.
 * 4. DuckDB prints the tree, and the sandbox checks what that text parses to. So a fault in the
 *    printer cannot let anything through.
 */
import type { Column } from '../arrow/types.js';
import { FlightrecError } from '../store/error.js';
import { describeStream } from '../store/names.js';
import { END_OF_TIME, formatTime, MIN_TIME, parseTime, type TimeRange } from '../store/time.js';
import type { Session } from '../duckdb/session.js';
import type { Resolver } from './sources/resolver.js';
import type { Source } from './sources/source.js';
import { findBounds, NO_FILTER } from './tree/bounds.js';
import { admits, rangeOf, valuesOf } from './tree/ranges.js';
import { call, cast, select, string } from './tree/builders.js';
import { applyDialect } from './tree/dialect.js';
import {
  become,
  contains,
  type Expression,
  foldAscii,
  is,
  isType,
  type Query,
  stringOf,
  walk,
} from './tree/nodes.js';
import { bindParameters } from './tree/parameters.js';
import { bindReferences, CTE_NAME, isFramesCall } from './tree/references.js';
import type { Sandbox } from './tree/sandbox.js';
import { jsonOf, namesOf, print, readTree, serialize } from './tree/syntax.js';
import { readTimeLiterals } from './tree/time-literals.js';

export interface Plan {
  sql: string;
  /** For each table, a sentence on what is read of it. */
  scans: string[];
}

/** The values of the placeholders: one row of these columns. */
export interface Binding {
  values: Map<string, Column>;
  row: number;
}

export const UNBOUND: Binding = { values: new Map(), row: 0 };

function describeRange({ from, to }: TimeRange): string {
  if (from >= to) return 'no time';
  const start = from > MIN_TIME ? [`from ${formatTime(from)}`] : [];
  const end = to < END_OF_TIME ? [`before ${formatTime(to)}`] : [];
  return [...start, ...end].join(' ') || 'all time';
}

/** An RFC 3339 literal, which is what dashboards send, needs no question to DuckDB. */
function writtenTime(value: Expression): bigint | undefined {
  const isCast = is(value, 'CAST') && value.cast_type.id === 'TIMESTAMP_NS';
  const text = stringOf(isCast ? value.child : value);
  try {
    return text?.includes(':') ? parseTime(text, 'time') : undefined;
  } catch {
    return undefined;
  }
}

/** The items that DuckDB names after their text, each with its JSON before any rewriting. */
function unnamedItems(query: Query): Map<Expression, string> {
  const items = new Map<Expression, string>();
  walk(query, (node) => {
    if (!isType(node, 'SELECT_NODE')) return;
    for (const item of node.select_list) {
      const isQualified = is(item, 'COLUMN_REF') && item.column_names.length > 1;
      if (!item.alias && !isQualified && !spreads(item)) items.set(item, jsonOf(item));
    }
  });
  return items;
}

/** Whether an item has a star of its own, and so stands for many columns. */
function spreads(item: Expression): boolean {
  const inner = new Set<object>();
  walk(item, (node) => is(node, 'SUBQUERY') && walk(node, (part) => inner.add(part)));
  return contains(item, (node) => is(node, 'STAR') && !inner.has(node));
}

export class Planner {
  constructor(
    readonly session: Session,
    readonly resolver: Resolver,
    private readonly sandbox: Sandbox,
  ) {}

  /** Returns a function that gives a new, checked tree each time. */
  async parse(text: string): Promise<() => Query> {
    const json = await serialize(this.session, text);
    const unused = [readTree(json)];
    this.sandbox.check(unused[0], isFramesCall);
    return () => unused.pop() ?? readTree(json);
  }

  /**
   * It uses the tree up. Placeholders with no value stay in the SQL. `target` takes the place of the
   * table in the query's own FROM.
   */
  async plan(query: Query, { values, row }: Binding, target?: Source): Promise<Plan> {
    const unnamed = unnamedItems(query);
    bindParameters(query, values, row);
    const references = bindReferences(query, this.resolver);
    if (target && isType(query, 'SELECT_NODE')) references.sources.set(query.from_table, target);
    readTimeLiterals(query, references);
    const filters = findBounds(query, references);
    const tables = [...references.sources].map(([ref, source]) => {
      const filter = filters.get(ref) ?? NO_FILTER;
      const bound = source.timeColumn === null ? undefined : filter(foldAscii(source.timeColumn));
      return { ref, source, filter, bound };
    });
    applyDialect(query, this.resolver.current);
    const times = await this.#evaluate(valuesOf(tables.map(({ bound }) => bound)));
    const [own, scans] = [new Set<string>(), [] as string[]];
    for (const { ref, source, filter, bound } of tables) {
      const range = rangeOf(bound, times);
      const { sql, extent } = await source.open(this.session, {
        range,
        admits: (column) => admits(filter(foldAscii(column.name)), column),
      });
      const { sample, column_name_alias } = ref;
      const reader = {
        function: call('query', string(sql)),
        with_ordinality: 'WITHOUT_ORDINALITY',
      };
      become(ref, { type: 'TABLE_FUNCTION', ...reader, sample, column_name_alias });
      own.add(sql);
      scans.push(`${describeStream(source)}, ${describeRange(range)}: ${extent}`);
    }
    await this.#keepNames(unnamed);
    return { sql: await this.#print(query, own), scans };
  }

  async #keepNames(unnamed: Map<Expression, string>): Promise<void> {
    const changed = [...unnamed].filter(([item, json]) => jsonOf(item) !== json);
    if (changed.length === 0) return;
    const names = await namesOf(
      this.session,
      changed.map(([, json]) => json),
    );
    changed.forEach(([item], at) => (item.alias = names[at]));
  }

  /** `own` has the queries of the scans, which alone may be run from text. */
  async #print(query: Query, own: Set<string>): Promise<string> {
    const [sql, printed] = await print(this.session, query);
    this.sandbox.check(
      printed,
      ({ function_name: name, children }) =>
        name === 'query' && children.length === 1 && own.has(stringOf(children[0]) ?? ''),
    );
    if (
      contains(printed, (node) => isType(node, 'BASE_TABLE') && !CTE_NAME.test(node.table_name))
    ) {
      throw new FlightrecError('PERMISSION_DENIED', 'The query names a table in an unknown way.');
    }
    return sql;
  }

  /** The time of each bound that has one. Those with none bound nothing. */
  async #evaluate(values: Set<Expression>): Promise<Map<Expression, bigint>> {
    const times = new Map<Expression, bigint>();
    const asked = [...values].filter((value) => {
      const time = writtenTime(value);
      if (time !== undefined) times.set(value, time);
      return time === undefined;
    });
    if (asked.length === 0) return times;
    const items = asked.map((value) => call('epoch_ns', cast(value, 'TIMESTAMP_NS', true)));
    const sql = await this.#print(select(items), new Set());
    await this.session.stopClock();
    try {
      const [row] = await this.session.rows(sql);
      row.forEach((time, at) => typeof time === 'bigint' && times.set(asked[at], time));
    } catch {
      // The query meets the same error if it gets that far, and tells it in its own terms.
      await this.session.stopClock();
    }
    return times;
  }
}
