/** Finds every value that a conversion would change, where `convertColumn` stops at the first. */
import { sliceColumn } from '../../arrow/columns.js';
import { convertColumn } from '../../arrow/convert.js';
import { widthOf } from '../../arrow/layout.js';
import { doublesOf, isNumeric } from '../../arrow/numbers.js';
import { integerAt } from '../../arrow/scalars.js';
import type { Column, DataType } from '../../arrow/types.js';
import { FlightrecError } from '../../store/error.js';

export function converts(column: Column, type: DataType): boolean {
  if (column.type.kind === type.kind) return true;
  try {
    convertColumn(column, type, '');
    return true;
  } catch (error) {
    if (error instanceof FlightrecError) return false;
    throw error;
  }
}

function numberTest(column: Column, type: DataType): (index: number) => boolean {
  const doubles = doublesOf(column);
  const isFloat = column.type.kind === 'float64';
  const exactAt = (index: number): number | bigint =>
    isFloat || Number.isSafeInteger(doubles[index]) ? doubles[index] : integerAt(column, index);
  if (type.kind === 'float32' || type.kind === 'float64') {
    return (index) => {
      const kept = type.kind === 'float32' ? Math.fround(doubles[index]) : doubles[index];
      const exact = exactAt(index);
      return !(kept < exact || kept > exact);
    };
  }
  const span = 2 ** (8 * widthOf(type));
  const least = type.kind.startsWith('u') ? 0 : -span / 2;
  return (index) => {
    const exact = exactAt(index);
    return Number.isInteger(doubles[index]) && exact >= least && exact < least + span;
  };
}

/** Tells of each value whether it converts. `column` is a draft's. */
export function exactnessTest(column: Column, type: DataType): (index: number) => boolean {
  const from = column.type;
  if (isNumeric(from) && isNumeric(type) && type.kind !== 'decimal')
    return numberTest(column, type);
  // A refusal costs an exception, so only the types that some value could reach are tried.
  const isParsed = ['decimal', 'timestamp', 'date', 'time', 'duration'].includes(type.kind);
  if (!isParsed) return () => false;
  return (index) => converts(sliceColumn(column, index, index + 1), type);
}
