/**
 * Finds what each name in a FROM stands for.
 *
 * Every CTE gets a name of ours. So if this file and DuckDB ever disagree on what is in scope, the
 * outcome is an unknown table, and never a user's name looked up in DuckDB's catalog or as a file.
 */
import { invalid, show } from '../../store/error.js';
import type { Resolver } from '../sources/resolver.js';
import type { Source } from '../sources/source.js';
import { become, type Cte, foldAscii, is, isType, partsOf, stringOf } from './nodes.js';
import type { Of, Query, Select, TableRef } from './nodes.js';

export const CTE_NAME = /^#cte\d+$/;

export interface References {
  sources: Map<TableRef, Source>;
  ctes: Map<TableRef, Cte>;
}

interface Scope {
  /** By folded name. */
  ctes: Map<string, Cte>;
  /** The tables that a column can name with their database, innermost first. */
  qualified: { ref: TableRef; source: Source }[];
}

export function isFramesCall(call: Of<'FUNCTION'>): boolean {
  return foldAscii(call.function_name) === 'frames';
}

export function leavesOf(table: TableRef): TableRef[] {
  return isType(table, 'JOIN') ? [...leavesOf(table.left), ...leavesOf(table.right)] : [table];
}

class Binder implements References {
  readonly sources = new Map<TableRef, Source>();
  readonly ctes = new Map<TableRef, Cte>();
  readonly #written = new Map<object, Cte>();
  #cteCount = 0;

  constructor(private readonly resolver: Resolver) {}

  visit(node: object, outer: Scope): void {
    let scope = outer;
    let parts = partsOf(node);
    if ('cte_map' in node) {
      const query = node as Query;
      scope = this.#enterCtes(query, outer);
      parts = parts.filter((part) => part !== query.cte_map);
    }
    if (isType(node, 'RECURSIVE_CTE_NODE')) {
      const cte = this.#written.get(node) as Cte;
      this.visit(node.left, scope);
      scope = { ...scope, ctes: new Map(scope.ctes).set(foldAscii(node.cte_name), cte) };
      node.cte_name = cte.key;
      parts = parts.filter((part) => part !== node.left);
    } else if (isType(node, 'SELECT_NODE')) scope = this.#enterTables(node, scope);
    else if (isType(node, 'PIVOT')) for (const ref of leavesOf(node.source)) this.#bind(ref, scope);
    else if (is(node, 'COLUMN_REF')) this.#shorten(node, scope);
    for (const part of parts) this.visit(part, scope);
  }

  #enterCtes({ cte_map }: Query, outer: Scope): Scope {
    if (cte_map.map.length === 0) return outer;
    const scope = { ...outer, ctes: new Map(outer.ctes) };
    for (const cte of cte_map.map) {
      const name = foldAscii(cte.key);
      cte.key = `#cte${++this.#cteCount}`;
      this.#written.set(cte.value.query.node, cte);
      this.visit(cte.value, scope);
      scope.ctes.set(name, cte);
    }
    return scope;
  }

  #enterTables(select: Select, scope: Scope): Scope {
    const unaliased = leavesOf(select.from_table).flatMap((ref) => {
      const isNamed = ref.alias === '' && isType(ref, 'BASE_TABLE');
      this.#bind(ref, scope);
      const source = this.sources.get(ref);
      return isNamed && source ? [{ ref, source }] : [];
    });
    // `FROM a.cpu JOIN b.cpu` has two tables of one name.
    const names = unaliased.map(({ ref }) => foldAscii(ref.alias));
    unaliased.forEach(({ ref, source }, at) => {
      const isShared = names.indexOf(names[at]) !== names.lastIndexOf(names[at]);
      if (isShared) ref.alias = `${source.database}.${source.name}`;
    });
    return { ...scope, qualified: [...unaliased, ...scope.qualified] };
  }

  #bind(ref: TableRef, scope: Scope): void {
    if (isType(ref, 'BASE_TABLE')) {
      const path = [ref.catalog_name, ref.schema_name, ref.table_name].filter((name) => name);
      const isLocal = path.length === 1 || (path.length === 2 && path[0] === 'recurring');
      const cte = isLocal ? scope.ctes.get(foldAscii(ref.table_name)) : undefined;
      ref.alias ||= ref.table_name;
      if (cte) {
        ref.table_name = cte.key;
        this.ctes.set(ref, cte);
      } else this.sources.set(ref, this.resolver.table(path));
    } else if (isType(ref, 'TABLE_FUNCTION') && isFramesCall(ref.function)) {
      const path = ref.function.children.map(stringOf).filter((name) => name !== undefined);
      if (path.length !== ref.function.children.length || ![1, 2].includes(path.length)) {
        throw invalid(
          "frames takes a stream's name, as in frames('door') or frames('db', 'door').",
        );
      }
      ref.alias ||= 'frames';
      this.sources.set(ref, this.resolver.frames(path));
    } else if (isType(ref, 'SHOW_REF') && !ref.query) {
      const from = ref.catalog_name || ref.schema_name;
      const source = this.resolver.listing(from ? '"tables"' : ref.table_name, from);
      if (!source)
        throw invalid(
          `SHOW lists TABLES or DATABASES, not ${show(ref.table_name.replaceAll('"', ''))}.`,
        );
      become(ref, { type: 'BASE_TABLE', sample: null });
      this.sources.set(ref, source);
    }
  }

  /** Turns `database.table.column` into `table.column`, since the table becomes a subquery. */
  #shorten(column: Of<'COLUMN_REF'>, { qualified }: Scope): void {
    const names = column.column_names;
    for (let length = Math.min(3, names.length - 1); length >= 2; length--) {
      const path = names.slice(0, length);
      const table = qualified.find(({ source }) => this.resolver.names(path, source));
      if (!table) continue;
      column.column_names = [table.ref.alias, ...names.slice(length)];
      return;
    }
  }
}

/** Also gives each table an alias. The nodes in `sources` are then to be replaced by scans. */
export function bindReferences(query: Query, resolver: Resolver): References {
  const binder = new Binder(resolver);
  binder.visit(query, { ctes: new Map(), qualified: [] });
  return binder;
}
