/**
 * Turns a column of storage into one of its logical type, and checks what the values mean. This
 * comes after dictionaries and runs are written out, so a Misfit has a row that the sender knows,
 * and a value that no row shows is never refused.
 */
import { isUtf8 } from 'node:buffer';
import { isValid } from '../bitmaps.js';
import { fitsPrecision, formatDecimal, powerOfTen } from '../decimals.js';
import { childFields, childrenOf, makeColumn, offsetsOf, withType } from '../layout.js';
import { checkMapKeys } from '../map-keys.js';
import { allocate, bytesOf, elementsOf } from '../memory.js';
import {
  amongChoices,
  amongItems,
  blameColumn,
  mapToIntegers,
  Misfit,
  withoutHidden,
} from '../misfit.js';
import { bytesAt, integerAt, readBigInt, WORD } from '../scalars.js';
import type { Spend } from '../take.js';
import type { Column, DataType } from '../types.js';
import {
  refineDates,
  refineDurations,
  refineIntervals,
  refineTimes,
  refineTimestamps,
} from './temporal.js';
import type { WireField, WireType } from './wire-types.js';

/** If the whole is UTF-8, and no value starts inside a character, then so is each value. */
function isAllUtf8(column: Column): boolean {
  const { length, values } = column;
  const offsets = offsetsOf(column);
  for (let row = 1; row < length && offsets[row] < values.length; row++) {
    if ((values[offsets[row]] & 0xc0) === 0x80) return false;
  }
  return isUtf8(values);
}

function refineText(given: Column, type: DataType): Column {
  if (isAllUtf8(given)) return withType(given, type);
  const column = withoutHidden(given);
  if (isAllUtf8(column)) return withType(column, type);
  let row = 0;
  while (row < column.length && isUtf8(bytesAt(column, row))) row++;
  throw new Misfit(row, 'text that is not UTF-8', 'Send bytes in a binary column.');
}

function widenHalves({ length, validity, values }: Column, type: DataType): Column {
  const halves = elementsOf(Uint16Array, values, length);
  const floats = allocate(Float32Array, length);
  for (let row = 0; row < length; row++) {
    const exponent = (halves[row] >> 10) & 0x1f;
    const fraction = halves[row] & 0x3ff;
    let size = (exponent === 0 ? 2 * fraction : (fraction + 0x400) * (1 << exponent)) / 2 ** 25;
    if (exponent === 0x1f) size = fraction === 0 ? Infinity : NaN;
    floats[row] = halves[row] & 0x8000 ? -size : size;
  }
  return makeColumn(type, length, validity, bytesOf(floats));
}

function refineDecimals(column: Column, { width, factor = 1, logical }: WireType): Column {
  const { precision, scale } = logical as DataType & { kind: 'decimal' };
  const multiplier = powerOfTen(Math.round(Math.log10(factor)));
  const checkedAt = (row: number): bigint => {
    const stored =
      width > 16
        ? readBigInt(column.values, offsetsOf(column)[row], width)
        : integerAt(column, row);
    const digits = stored * multiplier;
    if (fitsPrecision(digits, precision)) return digits;
    const advice = `It holds ${precision} digits, ${scale} of them after the point.`;
    throw new Misfit(row, `the decimal ${formatDecimal(digits, scale)}`, advice);
  };
  if (width !== 16 || factor !== 1) return mapToIntegers(column, logical, checkedAt);
  // A double tells for all but the values that are very near the bound.
  const surelyFits = 10 ** precision * (1 - 1e-12);
  const words = elementsOf(Uint32Array, column.values, 4 * column.length);
  for (let row = 0, at = 0; row < column.length; row++, at += 4) {
    const high = (words[at + 3] | 0) * WORD + words[at + 2];
    const near = (high * WORD + words[at + 1]) * WORD + words[at];
    if (Math.abs(near) >= surelyFits && isValid(column.validity, row)) checkedAt(row);
  }
  return withType(column, logical);
}

function refineItems(given: Column, wire: WireType, spend: Spend): Column {
  const column = withoutHidden(given);
  const { logical } = wire;
  const items = amongItems(offsetsOf(column), () =>
    refine(childrenOf(column)[0], wire.children[0].type, spend),
  );
  if (logical.kind !== 'map') return withType(column, logical, [items]);
  // A null entry has a null key by now. Senders name the two fields as they like.
  const entries = withType(items, childFields(logical)[0].type);
  return checkMapKeys(withType(column, logical, [entries]));
}

function refineNested(given: Column, wire: WireType, spend: Spend): Column {
  const { logical, children } = wire;
  if (logical.kind === 'list' || logical.kind === 'map') return refineItems(given, wire, spend);
  const column = logical.kind === 'struct' ? withoutHidden(given) : given;
  const refined = childrenOf(column).map((child, index) => {
    const work = (): Column => refine(child, children[index].type, spend);
    return logical.kind === 'union' ? amongChoices(column, index, work) : work();
  });
  return withType(column, logical, refined);
}

function refine(column: Column, wire: WireType, spend: Spend): Column {
  const { logical, width } = wire;
  if (wire.layout === 'runs') return refine(column, wire.children[1].type, spend);
  if (logical === wire.storage) return column;
  const growTo = (bytes: number): void => spend(column.length * Math.max(0, bytes - width));
  switch (logical.kind) {
    case 'utf8':
      return refineText(column, logical);
    case 'timestamp':
      return refineTimestamps(column, wire);
    case 'date':
      return refineDates(column, wire);
    case 'time':
      growTo(8);
      return refineTimes(column, wire);
    case 'duration':
      growTo(8);
      return wire.name === 'Interval'
        ? refineIntervals(column, wire)
        : refineDurations(column, wire);
    case 'float32':
      growTo(4);
      return widenHalves(column, logical);
    case 'decimal':
      growTo(16);
      return refineDecimals(column, wire);
    default:
      return refineNested(column, wire, spend);
  }
}

/** `spend` hears of values that grow wider. */
export function refineColumn(column: Column, { name, type }: WireField, spend: Spend): Column {
  try {
    return refine(column, type, spend);
  } catch (error) {
    throw blameColumn(error, name);
  }
}
