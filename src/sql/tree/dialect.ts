/** Where flightrec's SQL differs from DuckDB's. `docs/sql.md` lists these rules for users. */
import { call, cast, choose, equals, string } from './builders.js';
import { numeralOf } from './literals.js';
import {
  become,
  contains,
  type Expression,
  foldAscii,
  is,
  type Of,
  stringOf,
  walk,
} from './nodes.js';

export const SCHEMA_NAME = 'iox';
const ZONED = 'TIMESTAMP WITH TIME ZONE';

/** Defined in DuckDB at its start. A width of zero, which Grafana sends, leaves times as they are. */
export const MACROS = `
  CREATE MACRO date_bin(width, moment, origin) AS
    CASE WHEN width::INTERVAL = INTERVAL 0 SECOND THEN moment::TIMESTAMP_NS
    ELSE time_bucket(width::INTERVAL, moment::TIMESTAMP, origin::TIMESTAMPTZ::TIMESTAMP) END`;

const MAKES_ZONED = /^(now|ago|(get_current|transaction|to)_timestamp|make_timestamptz)$/;
const MAKES_AMOUNT = /^([*/]|to_\w+s)$/;
const KEEPS_ZONED = /^([+-]|date_?trunc|date_add|time_bucket)$/;
/** These have no form that takes a nanosecond timestamp beside a zoned one. */
const MIXES_TIMES = /^(-|date_?diff|date_?sub|age|time_bucket|range|generate_series)$/;

function nameOf(node: Expression): string {
  if (is(node, 'FUNCTION')) return foldAscii(node.function_name);
  return is(node, 'COLUMN_REF') ? foldAscii(node.column_names.join('.')) : '';
}

/** What an operand is, as far as its text alone tells. `other` may be a time with no zone. */
function kindOf(node: Expression): 'zoned' | 'amount' | 'other' {
  if (is(node, 'CONSTANT')) return 'amount';
  if (is(node, 'CAST')) {
    const { id } = node.cast_type;
    return id === ZONED ? 'zoned' : id === 'INTERVAL' ? 'amount' : 'other';
  }
  const name = nameOf(node);
  if (!is(node, 'FUNCTION')) return name === 'current_timestamp' ? 'zoned' : 'other';
  if (MAKES_ZONED.test(name)) return 'zoned';
  if (MAKES_AMOUNT.test(name)) return 'amount';
  if (!KEEPS_ZONED.test(name)) return 'other';
  const kinds = node.children.map(kindOf).filter((kind) => kind !== 'amount');
  if (kinds.length === 0) return 'amount';
  return kinds[0] === 'zoned' && (kinds.length === 1 || name === '+') ? 'zoned' : 'other';
}

function rewriteCall(node: Of<'FUNCTION'>): void {
  const name = nameOf(node);
  const { children } = node;
  if (name === 'date_bin' && children.length === 2) children.push(string('1970-01-01'));
  if (name === 'time_bucket' && children.length >= 2) {
    const [width, moment] = children;
    if (/^0+ *[a-z]+$/i.test(stringOf(is(width, 'CAST') ? width.child : width) ?? '')) {
      become(node, moment);
      return;
    }
    // With a zone's name, it takes a zoned time alone.
    if (/^[a-z]/i.test(stringOf(children.at(2)) ?? '')) {
      children[1] = cast(moment, ZONED);
      return;
    }
  }
  if (!MIXES_TIMES.test(name)) return;
  const kinds = children.map(kindOf);
  if (!kinds.includes('other')) return;
  // The session's zone is UTC, so this is the same instant.
  node.children = children.map((child, at) =>
    kinds[at] === 'zoned' ? cast(child, 'TIMESTAMP') : child,
  );
}

/** DuckDB drops the offset of text that it casts to TIMESTAMP, and all digits after the sixth. */
function rewriteCast(node: Of<'CAST'>): void {
  const { child, cast_type: type, try_cast: mayFail } = node;
  const text = stringOf(child);
  if (type.id !== 'TIMESTAMP' && type.id !== ZONED) return;
  const throughZone = (): Expression => cast(cast(child, ZONED, mayFail), type, mayFail);
  if (text !== undefined) {
    if (/:\d\d\.\d{6}\d*[1-9]\d*(Z|[+-][\d:]+)?$/i.test(text)) {
      node.cast_type = { id: 'TIMESTAMP_NS' };
    } else if (type.id !== ZONED && /:.*[^\d:.Z]/i.test(text)) become(node, throughZone());
    return;
  }
  // The child is written three times, so one that holds such a choice itself is left as it is.
  const isUnsafe = (part: object): boolean =>
    is(part, 'PARAMETER') ||
    is(part, 'STAR') ||
    (is(part, 'FUNCTION') && nameOf(part) === 'typeof');
  if (type.id === ZONED || contains(child, isUnsafe)) return;
  const isText = equals(call('typeof', child), string('VARCHAR'));
  become(node, choose(isText, throughZone(), cast(child, type, mayFail)));
}

/** The numerals that say which quantiles to take. Some functions want a FLOAT, and all an exact rank. */
function fractionsIn(tree: object): Set<object> {
  const fractions = new Set<object>();
  walk(tree, (node) => {
    if (!(is(node, 'FUNCTION') || is(node, 'WINDOW')) || !/quantile/i.test(node.function_name))
      return;
    for (const child of node.children) {
      const isList = is(child, 'FUNCTION') && nameOf(child) === 'list_value';
      for (const item of isList ? child.children : [child]) fractions.add(item);
    }
  });
  return fractions;
}

/**
 * `1.5` is a double. Where it is cast or compared it stays as DuckDB reads it, an exact decimal,
 * since a double would there lose digits of a wide decimal or miss a FLOAT that reads the same.
 */
function rewriteNumeral(
  node: Of<'CONSTANT'>,
  parent: Expression | undefined,
  isFraction: boolean,
): void {
  const { id } = node.value.type;
  const isExact = isFraction || /^(OPERATOR_CAST|COMPARE_\w+)$/.test(parent?.type ?? '');
  // DuckDB prints the double 1e0 as 1.0, which reads back as a decimal.
  if (id === 'DOUBLE' || (id === 'DECIMAL' && !isExact)) {
    become(node, cast(string(numeralOf(node) as string), 'DOUBLE'));
  }
}

export function applyDialect(tree: object, database: string): void {
  const session = (node: Expression): string | undefined => {
    const name = nameOf(node);
    if (name === 'current_schema') return SCHEMA_NAME;
    const isCall = is(node, 'FUNCTION') && /^(current_)?database$/.test(name);
    return isCall || name === 'current_catalog' ? database : undefined;
  };
  const fractions = fractionsIn(tree);
  walk(tree, (node, parent) => {
    if (is(node, 'CONSTANT')) rewriteNumeral(node, parent, fractions.has(node));
    else if (is(node, 'CAST')) rewriteCast(node);
    else if (is(node, 'FUNCTION') || is(node, 'COLUMN_REF')) {
      const value = session(node);
      if (value !== undefined) become(node, cast(string(value), 'VARCHAR'));
      else if (is(node, 'FUNCTION')) rewriteCall(node);
    }
  });
}
