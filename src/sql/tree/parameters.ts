/**
 * A statement's placeholders. Values go into the tree as literals, so that they bound scans, settle
 * the result's types and pass through the dialect just as written ones do.
 */
import type { Batch, Column } from '../../arrow/types.js';
import { invalid, show } from '../../store/error.js';
import { cellOf, literalOf } from './literals.js';
import { become, foldAscii, is, walk } from './nodes.js';

/** As in Postgres. `$70000` alone would otherwise ask for that many values. */
const MAX_PARAMETERS = 65_535;

/** Folded, and in the order in which values are given: `1`, `2` …, or as first written. */
export function parameterNames(tree: object): string[] {
  const places = new Map<string, number>();
  walk(tree, (node) => {
    if (!is(node, 'PARAMETER')) return;
    const name = foldAscii(node.identifier);
    const place = Number((node as { query_location?: unknown }).query_location);
    places.set(name, Math.min(places.get(name) ?? Infinity, place));
  });
  const names = [...places].sort((a, b) => a[1] - b[1]).map(([name]) => name);
  if (!names.every((name) => /^\d+$/.test(name))) return names;
  const length = names.reduce((most, name) => Math.max(most, Number(name)), 0);
  if (length > MAX_PARAMETERS)
    throw invalid(`A statement has at most ${MAX_PARAMETERS} parameters.`);
  return Array.from({ length }, (_, at) => String(at + 1));
}

/** The column of values for each placeholder. */
export function matchParameters(names: string[], given: Batch | undefined): Map<string, Column> {
  const { fields = [], columns = [] } = given ?? {};
  const givenNames = fields.map(({ name }) => foldAscii(name).replace(/^\$/, ''));
  const isNamed = names.some((name) => !/^\d+$/.test(name));
  const missing = names.find((name) => !givenNames.includes(name));
  if (isNamed && missing === undefined) {
    return new Map(names.map((name) => [name, columns[givenNames.indexOf(name)]]));
  }
  // Names that a driver makes up end in their place. Any others are the user's, and one is amiss.
  if (isNamed && !(givenNames.length > 0 && givenNames.every((name) => /(^|\d)$/.test(name)))) {
    throw invalid(`The parameter ${show(`$${missing ?? ''}`)} has no value.`);
  }
  if (columns.length !== names.length) {
    throw invalid(`The statement has ${names.length} parameters, but ${columns.length} are given.`);
  }
  return new Map(names.map((name, at) => [name, columns[at]]));
}

/** How often a statement runs. One with no placeholders runs once, whatever it is given. */
export function countRuns(values: Map<string, Column>, given: Batch | undefined): number {
  return given && values.size > 0 ? given.length : 1;
}

/** Placeholders that `values` lacks stay. */
export function bindParameters(tree: object, values: Map<string, Column>, row: number): void {
  if (values.size === 0) return;
  walk(tree, (node, parent) => {
    if (!is(node, 'PARAMETER')) return;
    const column = values.get(foldAscii(node.identifier));
    const isArgument = parent && is(parent, 'FUNCTION') && !parent.is_operator;
    if (column) become(node, literalOf(cellOf(column, row), isArgument));
  });
}
