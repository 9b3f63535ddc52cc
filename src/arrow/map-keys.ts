/** A map's keys are never null and never repeat. SQL relies on both without looking. */
import { randomInt } from 'node:crypto';
import { isSet } from './bitmaps.js';
import { childrenOf, holdsItems, offsetsOf, widthOf } from './layout.js';
import { allocate } from './memory.js';
import { amongItems, Misfit } from './misfit.js';
import { firstRow, isNull, nullCount } from './nulls.js';
import { numberAt } from './scalars.js';
import { showValue } from './text.js';
import type { Column } from './types.js';

/** Up to here, comparing every pair is quicker than hashing. */
const FEW_KEYS = 8;
/** A sender cannot pick keys that collide without knowing it. */
const SEED = randomInt(2 ** 31);

function isFloat({ type }: Column): boolean {
  return type.kind === 'float32' || type.kind === 'float64';
}

/** Where a row's bytes or items start, and so where those of the row before it end. */
function startOf(column: Column, row: number): number {
  return column.offsets ? column.offsets[row] : row * widthOf(column.type);
}

/** As SQL finds keys equal: so are 0 and -0, any two NaNs, and nulls inside a key. */
function isSame(column: Column, a: number, b: number): boolean {
  const { type, values } = column;
  if (isNull(column, a) || isNull(column, b)) return isNull(column, a) && isNull(column, b);
  if (type.kind === 'struct') return childrenOf(column).every((child) => isSame(child, a, b));
  if (type.kind === 'bool') return isSet(values, a) === isSet(values, b);
  if (isFloat(column)) return Object.is(numberAt(column, a) + 0, numberAt(column, b) + 0);
  const start = startOf(column, a);
  const end = startOf(column, a + 1);
  const shift = startOf(column, b) - start;
  if (startOf(column, b + 1) !== end + shift) return false;
  const items = holdsItems(type) ? childrenOf(column)[0] : undefined;
  for (let at = start; at < end; at++) {
    if (items ? !isSame(items, at, at + shift) : values[at] !== values[at + shift]) return false;
  }
  return true;
}

function mix(hash: number, value: number): number {
  const mixed = Math.imul(hash ^ value, 0x2c1b3c6d);
  return mixed ^ (mixed >>> 15);
}

/** Equal for rows that are the same. */
function hashOf(column: Column, row: number, seed: number): number {
  const { type, values } = column;
  if (isNull(column, row)) return mix(seed, -1);
  if (type.kind === 'struct') {
    return childrenOf(column).reduce((hash, child) => hashOf(child, row, hash), mix(seed, 0));
  }
  if (type.kind === 'bool') return mix(seed, Number(isSet(values, row)));
  // Zero and NaN each have several spellings.
  if (isFloat(column) && !numberAt(column, row))
    return mix(seed, numberAt(column, row) === 0 ? 0 : 1);
  const start = startOf(column, row);
  const end = startOf(column, row + 1);
  const items = holdsItems(type) ? childrenOf(column)[0] : undefined;
  let hash = mix(seed, end - start + 2);
  for (let at = start; at < end; at++)
    hash = items ? hashOf(items, at, hash) : mix(hash, values[at]);
  return hash;
}

function findAmongMany(keys: Column, start: number, end: number): number {
  // A slot is a row plus one, or 0 while it is free, and that row's hash. A third stay free.
  const count = Math.ceil(1.5 * (end - start));
  const slots = allocate(Int32Array, 2 * count);
  for (let key = start; key < end; key++) {
    const hash = hashOf(keys, key, SEED);
    let at = 2 * ((hash >>> 1) % count);
    for (; slots[at] !== 0; at = (at + 2) % slots.length) {
      if (slots[at + 1] === hash && isSame(keys, slots[at] - 1, key)) return key;
    }
    slots[at] = key + 1;
    slots[at + 1] = hash;
  }
  return -1;
}

/** The first row from `start` to `end` that equals an earlier one, or -1. */
function findRepeat(keys: Column, start: number, end: number): number {
  if (end - start > FEW_KEYS) return findAmongMany(keys, start, end);
  for (let key = start + 1; key < end; key++) {
    for (let other = start; other < key; other++) if (isSame(keys, other, key)) return key;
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
