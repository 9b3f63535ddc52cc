/** Between values in columns and the literals that stand for them in a tree. */
import { isNull, sliceColumn } from '../../arrow/columns.js';
import { textAt } from '../../arrow/text.js';
import type { Column } from '../../arrow/types.js';
import { valueAt } from '../../arrow/values.js';
import { bytes, call, cast, integer, logicalType, nullValue, string } from './builders.js';
import { type Expression, is, type Numeral } from './nodes.js';

const INTEGER_IDS = /^U?(TINYINT|SMALLINT|INTEGER|BIGINT|HUGEINT)$/;

/** The digits of a numeric literal, such as `-12.50` or `1e+300`. */
export function numeralOf(node: Expression): string | undefined {
  if (!is(node, 'CONSTANT') || node.value.is_null) return undefined;
  const { type, value } = node.value;
  if (type.id === 'DOUBLE') return (value as Numeral).toString();
  if (type.id !== 'DECIMAL' && !INTEGER_IDS.test(type.id)) return undefined;
  const whole =
    typeof value === 'object' && 'upper' in value
      ? (BigInt(value.upper.toString()) << 64n) + BigInt(value.lower.toString())
      : BigInt((value as Numeral).toString());
  const scale = type.type_info?.scale ?? 0;
  if (scale === 0) return String(whole);
  const digits = String(whole < 0n ? -whole : whole).padStart(scale + 1, '0');
  return `${whole < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** One row of a column. Of a union, it is the value inside, with that value's type. */
export function cellOf(column: Column, row: number): Column {
  const { type, values, offsets, children } = column;
  if (type.kind !== 'union' || !offsets || !children) return sliceColumn(column, row, row + 1);
  return cellOf(children[values[row]], offsets[row]);
}

function itemsOf(list: Column, items: Column): Expression {
  const length = list.offsets?.[1] ?? 0;
  return call('list_value', ...Array.from({ length }, (_, row) => literalOf(cellOf(items, row))));
}

function untypedLiteral(cell: Column): Expression {
  const { type, children = [] } = cell;
  if (isNull(cell, 0)) return nullValue();
  switch (type.kind) {
    case 'binary':
      return bytes(valueAt(cell, 0) as Uint8Array);
    case 'duration':
      return call(
        'to_microseconds',
        cast(string(`${(valueAt(cell, 0) as bigint) / 1000n}`), 'BIGINT'),
      );
    case 'list':
      return itemsOf(cell, children[0]);
    case 'map':
      return call('map', ...(children[0].children ?? []).map((items) => itemsOf(cell, items)));
    case 'struct':
      return call('row', ...children.map((child) => literalOf(cellOf(child, 0))));
    default:
      return string(textAt(cell, 0) as string);
  }
}

/**
 * Text becomes a string literal, which takes the type that its place asks for. So does a small
 * integer if `isArgument`: `round(x, ?)` has no form for the 64 bits that clients send.
 */
export function literalOf(cell: Column, isArgument = false): Expression {
  const { type } = cell;
  if (type.kind === 'null') return nullValue();
  if (isArgument && type.kind.includes('int') && !isNull(cell, 0)) {
    const number = Number(valueAt(cell, 0));
    if (Math.abs(number) < 2 ** 31) return integer(number);
  }
  const literal = untypedLiteral(cell);
  return type.kind === 'utf8' && !isNull(cell, 0) ? literal : cast(literal, logicalType(type));
}
