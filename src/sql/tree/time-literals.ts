/**
 * Two things that people compare a table's timestamp with, and that DuckDB refuses: the integer
 * nanoseconds that the library gives times as, and a year such as 9999 that stands for "no end".
 */
import { formatTime, MAX_TIME, MIN_TIME } from '../../store/time.js';
import { cast, string } from './builders.js';
import { numeralOf } from './literals.js';
import {
  become,
  type Expression,
  foldAscii,
  is,
  isType,
  type Query,
  stringOf,
  walk,
} from './nodes.js';
import { leavesOf, type References } from './references.js';

const [FIRST_YEAR, LAST_YEAR] = [1677, 2262];

function timeText(value: Expression): string | undefined {
  const id = is(value, 'CAST') ? value.cast_type.id : '';
  const text = stringOf(is(value, 'CAST') ? value.child : value);
  const digits = (id === 'BIGINT' ? text : numeralOf(value)) ?? '';
  if (/^-?\d+$/.test(digits)) {
    const time = BigInt(digits);
    return time >= MAX_TIME ? 'infinity' : time <= MIN_TIME + 1n ? '-infinity' : formatTime(time);
  }
  const year = /^(|DATE|TIMESTAMP.*)$/.test(id) ? Number(/^(\d{4})-\d/.exec(text ?? '')?.[1]) : NaN;
  return year < FIRST_YEAR ? '-infinity' : year > LAST_YEAR ? 'infinity' : undefined;
}

/** The operands of each comparison that a condition is made of. */
function comparisonsOf(node: Expression): Expression[][] {
  if (is(node, 'COMPARISON')) return [[node.left, node.right]];
  if (is(node, 'BETWEEN')) return [[node.input, node.lower, node.upper]];
  if (!is(node, 'CONJUNCTION') && !is(node, 'OPERATOR')) return [];
  return /^COMPARE_(NOT_)?IN$/.test(node.type)
    ? [node.children]
    : node.children.flatMap(comparisonsOf);
}

/** It goes by the types of stored columns, so it holds in a WHERE directly over tables. */
export function readTimeLiterals(query: Query, { sources }: References): void {
  walk(query, (node) => {
    if (!isType(node, 'SELECT_NODE') || !node.where_clause) return;
    const tables = leavesOf(node.from_table);
    const isTimestamp = (operand: Expression): boolean => {
      if (!is(operand, 'COLUMN_REF') || operand.column_names.length > 2) return false;
      const [column, table] = operand.column_names.map(foldAscii).reverse() as [string, string?];
      const kinds = tables
        .filter(({ alias }) => table === undefined || foldAscii(alias) === table)
        .flatMap((ref) => {
          const fields = ref.column_name_alias?.length ? undefined : sources.get(ref)?.fields;
          const named = fields?.filter(({ name }) => foldAscii(name) === column);
          return named?.map(({ type }) => type.kind) ?? ['unknown'];
        });
      return kinds.length > 0 && kinds.every((kind) => kind === 'timestamp');
    };
    for (const operands of comparisonsOf(node.where_clause)) {
      for (const operand of operands.some(isTimestamp) ? operands : []) {
        const text = timeText(operand);
        if (text !== undefined) become(operand, cast(string(text), 'TIMESTAMP_NS'));
      }
    }
  });
}
