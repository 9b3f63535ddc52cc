/** Turns the good rows of a draft into batches, in their table's types. */
import { concatColumns, takeColumn } from '../../arrow/columns.js';
import { convertColumn } from '../../arrow/convert.js';
import type { Column, Field } from '../../arrow/types.js';
import type { TableRows } from '../points.js';
import { type DraftColumn, rowOf } from './draft.js';
import type { Fitter, Verdict } from './fitter.js';

/** A null takes as much room as a value. A batch is halved while it has this many for each value. */
const CELLS_PER_VALUE = 16;
/** A batch has a cost of its own, so one of this few cells is left as it is. */
const FEW_CELLS = 4096;
/** A sparse batch of more cells than this is halved in any case. */
const MANY_CELLS = 2 ** 21;

/** The values of a column from `start` up to `end`. */
interface Run {
  column: DraftColumn;
  start: number;
  end: number;
}

/** Each batch is made when it is asked for, so sparse rows are never all spread out at once. */
export function* batchesOf(verdict: Verdict, fitter: Fitter): Generator<TableRows, void> {
  const { columns, lines } = verdict.draft;
  const runs = columns.map((column) => ({ column, start: 0, end: column.values.length }));
  yield* halve(verdict, fitter, runs, 0, lines.length);
}

function* halve(
  verdict: Verdict,
  fitter: Fitter,
  runs: Run[],
  from: number,
  to: number,
): Generator<TableRows, void> {
  const cells = (to - from) * runs.length;
  const values = runs.reduce((sum, { start, end }) => sum + end - start, 0);
  if (cells <= Math.max(FEW_CELLS, values, Math.min(CELLS_PER_VALUE * values, MANY_CELLS))) {
    const rows = assemble(verdict, fitter, runs, from, to);
    if (rows) yield rows;
    return;
  }
  const middle = (from + to) >>> 1;
  const [before, after]: Run[][] = [[], []];
  for (const run of runs) {
    const cut = firstFrom(run, middle);
    if (cut > run.start) before.push({ ...run, end: cut });
    if (cut < run.end) after.push({ ...run, start: cut });
  }
  yield* halve(verdict, fitter, before, from, middle);
  yield* halve(verdict, fitter, after, middle, to);
}

/** The first value of the run that is in `row` or later. */
function firstFrom({ column, start, end }: Run, row: number): number {
  while (start < end) {
    const middle = (start + end) >>> 1;
    if (rowOf(column, middle) < row) start = middle + 1;
    else end = middle;
  }
  return start;
}

function assemble(
  { draft, isBad }: Verdict,
  fitter: Fitter,
  runs: Run[],
  from: number,
  to: number,
): TableRows | undefined {
  const isWhole = !isBad && to - from === draft.lines.length;
  let { time, lines } = draft;
  let placeOf = (row: number): number => row;
  if (!isWhole) {
    const kept: number[] = [];
    const places = new Int32Array(to - from);
    for (let row = from; row < to; row++)
      places[row - from] = isBad?.[row] ? -1 : kept.push(row) - 1;
    if (kept.length === 0) return undefined;
    placeOf = (row) => places[row - from];
    time = takeColumn(time, kept);
    lines = Int32Array.from(kept, (row) => draft.lines[row]);
  }
  const { length } = lines;
  const fields: Field[] = [{ name: fitter.time, type: time.type }];
  const columns = [time];
  for (const [field, parts] of byField(runs, fitter)) {
    const { values } = parts[0].column;
    const column =
      isWhole && values.length === length
        ? convertColumn(values, field.type, field.name)
        : spread(field, parts, length, placeOf);
    if (!column) continue;
    fields.push(field);
    columns.push(column);
  }
  const tags = fields.map(({ name }) => name).filter((name) => fitter.key?.has(name));
  const { table, database } = draft;
  const batch = { fields, length, columns };
  return { table, ...(database === undefined ? {} : { database }), batch, tags, lines };
}

/** A column that has no field came only in bad rows. */
function byField(runs: Run[], fitter: Fitter): Map<Field, Run[]> {
  const groups = new Map<Field, Run[]>();
  for (const run of runs) {
    const field = fitter.fieldOf(run.column.name);
    if (field) groups.set(field, [...(groups.get(field) ?? []), run]);
  }
  return groups;
}

/** Puts each value of a good row in its place, among nulls. Undefined if there is no such value. */
function spread(
  { name, type }: Field,
  runs: Run[],
  length: number,
  placeOf: (row: number) => number,
): Column | undefined {
  const picks = new Int32Array(length).fill(-1);
  const parts: Column[] = [];
  let count = 0;
  for (const { column, start, end } of runs) {
    const good: number[] = [];
    for (let index = start; index < end; index++) {
      const place = placeOf(rowOf(column, index));
      if (place < 0) continue;
      picks[place] = count++;
      good.push(index);
    }
    if (good.length === 0) continue;
    const { values } = column;
    const part = good.length === values.length ? values : takeColumn(values, good);
    parts.push(convertColumn(part, type, name));
  }
  return count === 0 ? undefined : takeColumn(concatColumns(parts), picks);
}
