/**
 * Gives a file of cells its types. A first pass surveys every value, so that no column's type or
 * spelling rests on its first rows. Each later pass makes batches.
 */
import type { Column, Field } from '../arrow/types.js';
import { show } from '../store/error.js';
import { atLine, atValue, type FileTable, findNamed, type Guide, nameKey } from './reading.js';
import { type Notes, type PlacedBatch, type ReadingOptions } from './reading.js';
import { requireNamed, wantedType } from './reading.js';
import { findTimeColumns, isTimeName, nameFields } from './time-column.js';
import { type Cell, type CellRow, type CellSource, meansNoValue, textOf } from './values/cells.js';
import { columnOf } from './values/columns.js';
import { ColumnSurvey } from './values/survey.js';
import { Unreadable } from './values/unreadable.js';
import { type Reading, type Surveyed, Verdicts } from './values/verdicts.js';
import { Zone } from './values/zone.js';

/** A spreadsheet may write it after each date, though the time of day has a column of its own. */
const MIDNIGHT = /[T ](?:0?0:00(?::00)?|12:00(?::00)? AM)$/;

export interface Context {
  options: ReadingOptions;
  guide: Guide | undefined;
  notes: Notes;
}

/** A column of the table, and the cells that it is made from. */
interface Plan {
  name: string;
  /** Two for a date and a time of day. */
  places: number[];
  reading: Reading;
  isTime: boolean;
}

function cellAt({ cells }: CellRow, place: number, nulls: string[] | undefined): Cell {
  const cell = cells[place] ?? null;
  return nulls?.includes(textOf(cell)) ? null : cell;
}

function startSurvey(name: string, { options, guide }: Context): ColumnSurvey {
  const told = [options.timeColumn ?? [], options.timeColumn?.split(',') ?? [], guide?.time ?? []];
  const isTold = told.flat().some((other) => nameKey(other.trim()) === nameKey(name));
  const isTablesTime = nameKey(name) === nameKey(guide?.time ?? '');
  // The table's time may be made of this column and another, so its type says nothing here.
  const wanted = isTablesTime ? undefined : wantedType(name, options, guide);
  return new ColumnSurvey(options, wanted, isTold || isTimeName(name));
}

async function surveyAll(
  source: CellSource,
  context: Context,
): Promise<{ columns: Surveyed[]; rows: number }> {
  const columns: Surveyed[] = [];
  let count = 0;
  for await (const rows of source.rows()) {
    for (const name of source.names.slice(columns.length)) {
      columns.push({ name, survey: startSurvey(name, context) });
    }
    columns.forEach(({ survey }, place) => {
      for (const row of rows) survey.add(cellAt(row, place, context.options.null), row.line);
    });
    count += rows.length;
  }
  return { columns, rows: count };
}

function planColumns(columns: Surveyed[], source: CellSource, context: Context): Plan[] {
  const { options, guide, notes } = context;
  for (const { name } of options.type ?? []) requireNamed(columns, name, '--type');
  const verdicts = new Verdicts(columns, source, options, notes);
  const rough = columns.map(({ name, survey }, place) => ({
    name,
    place,
    type: verdicts.roughType(survey),
  }));
  const times = findTimeColumns(rough, options, guide);
  if (times.length === 2) {
    notes.add(`Joined ${show(times[0].name)} and ${show(times[1].name)} into the time column.`);
  }
  const places = times.map(({ place }) => place);
  return columns.flatMap((column, place): Plan[] => {
    if (place === places[0]) {
      const name = times.length === 2 ? 'time' : column.name;
      return [{ name, places, reading: verdicts.timeReading(column), isTime: true }];
    }
    if (place === places[1]) return [];
    const reading = verdicts.reading(column);
    if (reading.type.kind !== 'null')
      return [{ name: column.name, places: [place], reading, isTime: false }];
    if (column.name !== '' && !findNamed(guide?.columns, column.name)) {
      notes.add(`Left out the column ${show(column.name)}, which has no values.`);
    }
    return [];
  });
}

function timeCell(row: CellRow, { name, places }: Plan, nulls: string[] | undefined): Cell {
  const texts = places.map((place) => textOf(cellAt(row, place, nulls)).trim());
  if (!texts.some(meansNoValue))
    return texts.length === 1 ? texts[0] : `${texts[0].replace(MIDNIGHT, '')} ${texts[1]}`;
  throw atLine(
    row.line,
    `the time column ${show(name)} has no value. Fill it in, or remove the row.`,
  );
}

function columnFor(rows: CellRow[], plan: Plan, zone: Zone, nulls: string[] | undefined): Column {
  const cells = rows.map((row) =>
    plan.isTime ? timeCell(row, plan, nulls) : cellAt(row, plan.places[0], nulls),
  );
  try {
    return columnOf(cells, plan.reading, zone);
  } catch (error) {
    if (!(error instanceof Unreadable)) throw error;
    const sample = { line: rows[error.row].line, text: textOf(cells[error.row]) };
    throw atValue(sample, plan.name, error.message);
  }
}

export async function readCells(source: CellSource, context: Context): Promise<FileTable> {
  const { options, guide, notes } = context;
  const zone = new Zone(options, notes);
  const { columns, rows } = await surveyAll(source, context);
  const plans = rows === 0 ? [] : planColumns(columns, source, context);
  const timeAt = plans.findIndex(({ isTime }) => isTime);
  const typed = plans.map(({ name, reading }): Field => ({ name, type: reading.type }));
  const fields = nameFields(typed, timeAt, guide, notes);

  async function* batches(): AsyncGenerator<PlacedBatch, void> {
    for await (const rows of source.rows()) {
      if (rows.length === 0) continue;
      const columns = plans.map((plan) => columnFor(rows, plan, zone, options.null));
      yield {
        batch: { fields, length: rows.length, columns },
        lines: rows.map(({ line }) => line),
      };
    }
  }

  return { fields, time: timeAt < 0 ? null : fields[timeAt].name, batches };
}
