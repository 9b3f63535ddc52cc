/** A map's keys are never null and never repeat. SQL relies on both without looking. */
import { isSet } from './bitmaps.js';
import { childrenOf, holdsBytes, holdsItems, offsetsOf, widthOf } from './layout.js';
import { amongItems, Misfit } from './misfit.js';
import { firstRow, isNull, nullCount } from './nulls.js';
import { numberAt } from './scalars.js';
import { allRows } from './take.js';
import { showValue } from './text.js';
import type { Column } from './types.js';

/** Up to here, comparing every pair is quicker than sorting. */
const FEW_KEYS = 12;

function compareBytes(values: Uint8Array, a: number, b: number, length: number): number {
  for (let index = 0; index < length; index++) {
    if (values[a + index] !== values[b + index]) return values[a + index] - values[b + index];
  }
  return 0;
}

/** Some total order in which rows tie if SQL finds them equal: so do 0 and -0, and any two NaNs. */
function compareRows(column: Column, a: number, b: number): number {
  const { type, values } = column;
  if (isNull(column, a) || isNull(column, b)) {
    return Number(isNull(column, a)) - Number(isNull(column, b));
  }
  if (holdsBytes(type) || holdsItems(type)) {
    const offsets = offsetsOf(column);
    const length = offsets[a + 1] - offsets[a];
    let order = length - (offsets[b + 1] - offsets[b]);
    if (holdsBytes(type)) return order || compareBytes(values, offsets[a], offsets[b], length);
    for (let item = 0; order === 0 && item < length; item++) {
      order = compareRows(childrenOf(column)[0], offsets[a] + item, offsets[b] + item);
    }
    return order;
  }
  if (type.kind === 'struct') {
    return childrenOf(column).reduce((order, child) => order || compareRows(child, a, b), 0);
  }
  if (type.kind === 'bool') return Number(isSet(values, a)) - Number(isSet(values, b));
  if (type.kind === 'float32' || type.kind === 'float64') {
    const [x, y] = [numberAt(column, a), numberAt(column, b)];
    return Number(x > y) - Number(x < y) || Number(Number.isNaN(x)) - Number(Number.isNaN(y));
  }
  const width = widthOf(type);
  return compareBytes(values, a * width, b * width, width);
}

/** A row from `start` to `end` that equals another, or -1. */
function findRepeat(keys: Column, start: number, end: number): number {
  if (end - start > FEW_KEYS) {
    const sorted = allRows(end - start).sort((a, b) => compareRows(keys, start + a, start + b));
    for (let index = 1; index < sorted.length; index++) {
      const key = start + sorted[index];
      if (compareRows(keys, start + sorted[index - 1], key) === 0) return key;
    }
    return -1;
  }
  for (let key = start + 1; key < end; key++) {
    for (let other = start; other < key; other++) {
      if (compareRows(keys, other, key) === 0) return key;
    }
  }
  return -1;
}

/** Takes a map whose null rows are empty, and throws a Misfit. */
export function checkMapKeys(map: Column): Column {
  const offsets = offsetsOf(map);
  const [keys] = childrenOf(childrenOf(map)[0]);
  amongItems(offsets, () => {
    if (nullCount(keys) === 0) return;
    throw new Misfit(firstRow(keys, 'null'), 'a null map key', 'Give every entry a key.');
  });
  for (let row = 0; row < map.length; row++) {
    const key = findRepeat(keys, offsets[row], offsets[row + 1]);
    if (key < 0) continue;
    throw new Misfit(row, `the map key ${showValue(keys, key)} twice`, 'Give each key once.');
  }
  return map;
}
