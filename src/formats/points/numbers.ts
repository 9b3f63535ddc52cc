/** Reads decimal numbers from bytes. Only a float of many digits, or with an exponent, makes a string. */
import type { Cell } from './cell.js';

const [MINUS, POINT, ZERO] = Buffer.from('-.0');
const BILLION = 1e9;
/** Every one of these is exact as a double. */
const POWERS_OF_TEN = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`));
const FLOAT = /^-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?$/;

export type Outcome = 'ok' | 'malformed' | 'out of range';

/** Digits, perhaps after a minus. */
export function readInteger(
  bytes: Buffer,
  start: number,
  end: number,
  kind: 'int64' | 'uint64',
  cell: Cell,
): Outcome {
  const isNegative = bytes[start] === MINUS;
  let at = isNegative ? start + 1 : start;
  if (at >= end || (isNegative && kind === 'uint64')) return 'malformed';
  let billions = 0;
  let rest = 0;
  for (; at < end - 9; at++) {
    const digit = bytes[at] - ZERO;
    if (digit >>> 0 > 9) return 'malformed';
    billions = billions * 10 + digit;
  }
  for (; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit >>> 0 > 9) return 'malformed';
    rest = rest * 10 + digit;
  }
  const near = billions * BILLION + rest;
  const low = (Math.imul(billions, BILLION) + rest) | 0;
  const fits = isNegative ? cell.setInteger(kind, -near, -low) : cell.setInteger(kind, near, low);
  return fits ? 'ok' : 'out of range';
}

/** No NaN, infinity or leading plus. The result is the nearest double. */
export function readFloat(bytes: Buffer, start: number, end: number, cell: Cell): Outcome {
  const first = bytes[start] === MINUS ? start + 1 : start;
  let digits = 0;
  let point = -1;
  let at = first;
  for (; at < end; at++) {
    const digit = bytes[at] - ZERO;
    if (digit >>> 0 <= 9) digits = digits * 10 + digit;
    else if (bytes[at] === POINT && point < 0) point = at;
    else break;
  }
  const scale = point < 0 ? 0 : end - point - 1;
  const isPlain = at === end && end - first > (point < 0 ? 0 : 1);
  if (isPlain && digits <= Number.MAX_SAFE_INTEGER && scale < POWERS_OF_TEN.length) {
    // Both are exact, so their quotient is rounded once.
    cell.setFloat((first === start ? digits : -digits) / POWERS_OF_TEN[scale]);
    return 'ok';
  }
  const text = bytes.toString('latin1', start, end);
  if (!isPlain && !FLOAT.test(text)) return 'malformed';
  cell.setFloat(Number(text));
  return Number.isFinite(cell.float) ? 'ok' : 'out of range';
}

/**
 * For formats that write the float 21.0 as 21. An integer becomes a double, unless it is beyond
 * those that a double tells apart.
 */
export function loosen(cell: Cell): void {
  const { near } = cell;
  if (Number.isSafeInteger(near)) cell.setFloat(near);
  else if (cell.high >= 0) cell.kind = 'int64';
}

/** An integer or a float, loosened. No digit of an integer is lost. */
export function readLoose(bytes: Buffer, start: number, end: number, cell: Cell): Outcome {
  let outcome = readInteger(bytes, start, end, 'int64', cell);
  if (outcome === 'malformed') return readFloat(bytes, start, end, cell);
  if (outcome !== 'ok') outcome = readInteger(bytes, start, end, 'uint64', cell);
  if (outcome === 'ok') {
    loosen(cell);
    return 'ok';
  }
  // JavaScript writes floats below 1e21 without an exponent.
  const isFloat =
    readFloat(bytes, start, end, cell) === 'ok' &&
    String(cell.float) === bytes.toString('latin1', start, end);
  return isFloat ? 'ok' : 'out of range';
}
