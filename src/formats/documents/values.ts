/** What a value of a document means as a time, or as a tag. */
import { show } from '../../store/error.js';
import type { Cell } from '../points/cell.js';
import { readDateTime, scaleTime, TIME_RANGE, unitByMagnitude } from '../points/precision.js';
import { textIn } from './reader.js';

const DECIMAL = /^(-?\d{1,30})(?:\.(\d{1,30}))?(?:[eE]([+-]?\d{1,2}))?$/;
/** A number of this many characters has no digit that its double lacks. */
const EXACT_CHARACTERS = 16;

/** As it was written, if it was written as text. */
function numberText(cell: Cell): string {
  if (cell.end > cell.start) return textIn(cell);
  if (cell.kind === 'float64') return String(cell.float);
  const value = (BigInt(cell.high) << 32n) + BigInt(cell.low >>> 0);
  return String(cell.kind === 'uint64' ? BigInt.asUintN(64, value) : value);
}

/** Turns the cell into nanoseconds. Returns the fault, if there is one. */
export function toTime(cell: Cell, unit: number): string | undefined {
  const { kind, float } = cell;
  if (kind === 'timestamp') return undefined;
  if (kind === 'bool' || kind === 'binary') return 'A time must be a number, or RFC 3339 text.';
  if (kind === 'utf8') return textToTime(cell, textIn(cell), unit);
  if (kind === 'float64') {
    const isWhole = Number.isSafeInteger(float) && cell.end - cell.start <= EXACT_CHARACTERS;
    if (!isWhole) return textToTime(cell, numberText(cell), unit);
    cell.setInteger('int64', float, float | 0);
  }
  const { near } = cell;
  return scaleTime(cell, unit) ? undefined : `The time ${near} is ${TIME_RANGE}.`;
}

function textToTime(cell: Cell, text: string, unit: number): string | undefined {
  const match = DECIMAL.exec(text);
  if (!match) return readDateTime(text, cell);
  const [, whole, fraction = '', exponent = '0'] = match;
  const power = Number(exponent) - fraction.length;
  const factor = BigInt(unit || unitByMagnitude(Number(text)));
  const scaled = BigInt(whole + fraction) * factor * 10n ** BigInt(Math.max(power, 0));
  const divisor = 10n ** BigInt(Math.max(-power, 0));
  if (scaled % divisor !== 0n) return `The time ${show(text)} is finer than a nanosecond.`;
  if (cell.setBigInt('timestamp', scaled / divisor)) return undefined;
  return `The time ${show(text)} is ${TIME_RANGE}.`;
}

/** A tag is text, so a number or a bool becomes its text. False for any other value. */
export function toTag(cell: Cell): boolean {
  const { kind } = cell;
  if (kind === 'binary' || kind === 'timestamp') return false;
  if (kind !== 'utf8') cell.setText(kind === 'bool' ? String(cell.low === 1) : numberText(cell));
  return true;
}
