/** Brings dates, times and spans of time from the sender's unit into ours, or throws a Misfit. */
import { isValid } from '../bitmaps.js';
import { MAX_DAYS, MS_PER_DAY, NS_PER_DAY, US_PER_DAY } from '../calendar.js';
import { makeColumn, withType } from '../layout.js';
import { bytesOf, elementsOf } from '../memory.js';
import { mapToIntegers, Misfit } from '../misfit.js';
import { convertNumbers, doublesOf, findFinerThanThousands, multiplyInt64 } from '../numbers.js';
import { fitsInt64, integerAt, readBigInt } from '../scalars.js';
import type { Column } from '../types.js';
import type { WireType } from './wire-types.js';

const UNIT_NAMES = new Map([
  [1e9, 's'],
  [1e6, 'ms'],
  [1e3, 'µs'],
  [1, 'ns'],
]);
const WHOLE_MICROSECONDS = 'SQL keeps whole microseconds. Round it, or send an int64.';
const LONGEST_DURATION = 'A duration is at most 292 years long.';

function withUnit(column: Column, row: number, { factor = 1 }: WireType): string {
  return `${integerAt(column, row)} ${UNIT_NAMES.get(factor) ?? ''}`;
}

function inNanoseconds(column: Column, wire: WireType, advice: string): Column {
  const { logical, factor = 1 } = wire;
  if (factor === 1) return withType(column, logical);
  const values = multiplyInt64(column, factor, (row) => {
    return new Misfit(row, `the ${logical.kind} ${withUnit(column, row, wire)}`, advice);
  });
  return makeColumn(logical, column.length, column.validity, values);
}

export function refineTimestamps(column: Column, wire: WireType): Column {
  const advice = "64-bit nanoseconds hold the years 1677 to 2262. Check the column's unit.";
  return inNanoseconds(column, wire, advice);
}

export function refineDurations(column: Column, wire: WireType): Column {
  const row = wire.factor === 1 ? findFinerThanThousands(column) : -1;
  if (row < 0) return inNanoseconds(column, wire, LONGEST_DURATION);
  throw new Misfit(row, `the duration ${withUnit(column, row, wire)}`, WHOLE_MICROSECONDS);
}

/** A day is taken as 24 hours, as it is in UTC. A month has no one length. */
export function refineIntervals(column: Column, { width, logical }: WireType): Column {
  const words = elementsOf(Int32Array, column.values, (column.length * width) / 4);
  return mapToIntegers(column, logical, (row) => {
    const at = (row * width) / 4;
    if (width !== 8 && words[at] !== 0) {
      const advice = 'Months differ in length. Send days, or a duration.';
      throw new Misfit(row, `an interval of ${words[at]} months`, advice);
    }
    if (width === 4) return 0n;
    const days = words[width === 8 ? at : at + 1];
    const rest =
      width === 8 ? BigInt(words[at + 1]) * 1_000_000n : readBigInt(column.values, 4 * at + 8, 8);
    const total = BigInt(days) * NS_PER_DAY + rest;
    if (fitsInt64(total) && total % 1000n === 0n) return total;
    const advice = fitsInt64(total) ? WHOLE_MICROSECONDS : LONGEST_DURATION;
    throw new Misfit(row, `an interval of ${days} days and ${rest} ns`, advice);
  });
}

export function refineDates(column: Column, { width, logical }: WireType): Column {
  const tooFar = (row: number, days: number | bigint): Misfit =>
    new Misfit(row, `a date ${days} days from 1970`, `A date is at most ${MAX_DAYS} days from it.`);
  if (width === 8) {
    return mapToIntegers(column, logical, (row) => {
      const ms = integerAt(column, row);
      const days = ms / BigInt(MS_PER_DAY);
      if (days * BigInt(MS_PER_DAY) !== ms) {
        const advice = 'A date is a whole number of days. Send a timestamp.';
        throw new Misfit(row, `the date ${ms} ms`, advice);
      }
      if (days > MAX_DAYS || days < -MAX_DAYS) throw tooFar(row, days);
      return days;
    });
  }
  const days = elementsOf(Int32Array, column.values, column.length);
  for (let row = 0; row < days.length; row++) {
    if (Math.abs(days[row]) > MAX_DAYS && isValid(column.validity, row))
      throw tooFar(row, days[row]);
  }
  return withType(column, logical);
}

export function refineTimes(column: Column, wire: WireType): Column {
  const { length, validity } = column;
  const { factor = 1, logical } = wire;
  // These are a copy, so they are scaled in place.
  const microseconds = doublesOf(column);
  for (let row = 0; row < length; row++) {
    if (!isValid(validity, row)) continue;
    const value = (microseconds[row] * factor) / 1000;
    const isInDay = value >= 0 && value < US_PER_DAY;
    if (!isInDay || !Number.isInteger(value)) {
      const advice = isInDay ? WHOLE_MICROSECONDS : 'It must be from 00:00 up to 24:00.';
      throw new Misfit(row, `the time of day ${withUnit(column, row, wire)}`, advice);
    }
    microseconds[row] = value;
  }
  if (factor === 1000) return withType(column, logical);
  const doubles = makeColumn({ kind: 'float64' }, length, validity, bytesOf(microseconds));
  return withType(convertNumbers(doubles, { kind: 'int64' }), logical);
}
