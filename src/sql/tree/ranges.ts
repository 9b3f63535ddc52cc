/** Gives bounds their values: the range of time that one allows, and whether a file can meet one. */
import type { DataType } from '../../arrow/types.js';
import { ALL_TIME, END_OF_TIME, MIN_TIME, type TimeRange } from '../../store/time.js';
import type { Bound } from './bounds.js';
import { numeralOf } from './literals.js';
import { type Expression, is, stringOf } from './nodes.js';

/** DuckDB and JavaScript may round a numeral to neighbouring doubles. */
const ROUNDING = 1e-12;

/** The expressions whose values `rangeOf` needs. */
export function valuesOf(bounds: Iterable<Bound>): Set<Expression> {
  const [seen, values] = [new Set(bounds), new Set<Expression>()];
  for (const bound of seen) {
    if (bound && 'value' in bound) values.add(bound.value);
    else for (const part of bound?.parts ?? []) seen.add(part);
  }
  return values;
}

/** A value that is missing from `times` bounds nothing. */
export function rangeOf(
  bound: Bound,
  times: Map<Expression, bigint>,
  known = new Map<Bound, TimeRange>(),
): TimeRange {
  if (!bound) return ALL_TIME;
  if ('value' in bound) {
    const [time, { operator }] = [times.get(bound.value), bound];
    if (time === undefined) return ALL_TIME;
    return {
      from: operator.startsWith('<') ? MIN_TIME : operator === '>' ? time + 1n : time,
      to: operator.startsWith('>') ? END_OF_TIME : operator === '<' ? time : time + 1n,
    };
  }
  // CTEs that use each other twice over share parts, and would otherwise double the work at each.
  let range = known.get(bound);
  if (range) return range;
  const narrows = bound.operator === 'and';
  for (const part of bound.parts) {
    const { from, to } = rangeOf(part, times, known);
    range = {
      from: !range || from > range.from === narrows ? from : range.from,
      to: !range || to < range.to === narrows ? to : range.to,
    };
  }
  known.set(bound, (range ??= ALL_TIME));
  return range;
}

/** A literal or a parameter that is compared as the number it spells. */
function numberOf(value: Expression): number {
  if (!is(value, 'CAST')) return Number(numeralOf(value));
  const text = stringOf(value.child) ?? '';
  const { id } = value.cast_type;
  return id === 'DOUBLE' || (id.includes('INT') && /^-?\d+$/.test(text)) ? parseFloat(text) : NaN;
}

/** Negative if `value` is surely the greater, positive if `edge` is, and otherwise 0 or NaN. */
function compare(edge: string, value: Expression, { kind }: DataType): number {
  if (kind === 'utf8') {
    const text = stringOf(value);
    return text === undefined ? 0 : Buffer.compare(Buffer.from(edge), Buffer.from(text));
  }
  const number = kind === 'float64' || kind.includes('int') ? numberOf(value) : NaN;
  const difference = Number(edge) - number;
  return Math.abs(difference) > Math.abs(number) * ROUNDING ? difference : 0;
}

/** False only if no value from `least` to `greatest` meets the bound. */
export function admits(
  bound: Bound,
  column: { type: DataType; least: string; greatest: string },
  known = new Map<Bound, boolean>(),
): boolean {
  if (!bound) return true;
  if ('value' in bound) {
    const { operator, value } = bound;
    const isAbove = !operator.startsWith('>') && compare(column.least, value, column.type) > 0;
    const isBelow = !operator.startsWith('<') && compare(column.greatest, value, column.type) < 0;
    return !isAbove && !isBelow;
  }
  const { operator, parts } = bound;
  const test = (part: Bound): boolean => admits(part, column, known);
  const needsAll = operator === 'and' || parts.length === 0;
  const outcome = known.get(bound) ?? (needsAll ? parts.every(test) : parts.some(test));
  known.set(bound, outcome);
  return outcome;
}
