/** Finds the column that holds a file's times, and gives every column its name in the table. */
import type { Field } from '../arrow/types.js';
import { invalid, show } from '../store/error.js';
import { findNamed, type Guide, nameKey, type Notes } from './reading.js';
import { type ReadingOptions, requireNamed } from './reading.js';

/** With or without a unit or a zone behind, as in `time_ms` and `Time (UTC)`. */
const TIME_NAME =
  /^[_@#]? ?(?:time|time[ _]?stamp|ts|t|date[ _/]?time|date|epoch|unix[ _]?(?:time|timestamp)|zeit|zeitstempel|datum|fecha|时间|日時)(?:[ _]?\(.*\)|[ _]?\[.*\]|_(?:[mun]?s|utc))?$/;
const DATE_NAME = /^(?:date|day|datum|tag|fecha|data|jour|日期|日付)$/;

const CLOCK_NAME =
  /^(?:time(?:[ _]of[ _]day)?|clock|hour|(?:uhr)?zeit|heure|h?ora|tijd|时间|時刻)(?:[ _]?[([].*|_utc)?$/;

export function isTimeName(name: string): boolean {
  return TIME_NAME.test(nameKey(name));
}

function only<T extends Field>(columns: T[], what: string): T | undefined {
  if (columns.length < 2) return columns.at(0);
  const named = columns.filter(({ name }) => isTimeName(name));
  if (named.length === 1) return named[0];
  const names = columns.slice(0, 10).map(({ name }) => show(name));
  throw invalid(`The columns ${names.join(', ')} each hold ${what}. Choose with --time-column.`);
}

function toldColumns<T extends Field>(columns: T[], told: string): T[] {
  const names = findNamed(columns, told) ? [told] : told.split(',');
  if (names.length > 2) throw invalid('--time-column takes one name, or a date and a time of day.');
  return names.map((name) => requireNamed(columns, name.trim() || name, '--time-column'));
}

/** One column, or a date and a time of day, or none for a look-up table. */
export function findTimeColumns<T extends Field>(
  columns: T[],
  options: ReadingOptions,
  guide: Guide | undefined,
): T[] {
  if (options.time === false || guide?.time === null) return [];
  if (options.timeColumn !== undefined) return toldColumns(columns, options.timeColumn);
  const ofKind = (kind: string): T[] => columns.filter(({ type }) => type.kind === kind);
  const named = (guide && findNamed(columns, guide.time)) ?? findNamed(columns, 'time');
  if (named && named.type.kind !== 'time' && named.type.kind !== 'date') return [named];
  const stamp = named ? undefined : only(ofKind('timestamp'), 'times');
  if (stamp && isTimeName(stamp.name)) return [stamp];
  const byName = columns.filter(({ name, type }) => isTimeName(name) && type.kind !== 'time');
  if (stamp) {
    // A column that is called `timestamp` and is not one has a fault, or is a count since 1970.
    const rival = byName.find(({ name, type }) => name.length > 1 && type.kind !== 'date');
    if (!rival) return [stamp];
    throw invalid(
      `The time could be ${show(rival.name)} or ${show(stamp.name)}. Choose with --time-column.`,
    );
  }
  // A time of day such as `sunrise` is no part of the row's own time.
  const clocks = ofKind('time').filter(({ name }) => CLOCK_NAME.test(nameKey(name)));
  const date =
    (named?.type.kind === 'date' ? named : only(ofKind('date'), 'dates')) ??
    (clocks.length > 0 ? columns.find(({ name }) => DATE_NAME.test(nameKey(name))) : undefined);
  const clock = date && (named?.type.kind === 'time' ? named : only(clocks, 'times of day'));
  if (date && clock) return [date, clock];
  const counts = byName.filter((column) => column !== date && column.name.length > 1);
  const found = only([...(date ? [date] : []), ...counts], 'what may be times') ?? byName.at(0);
  if (found) return [found];
  const names = columns.slice(0, 20).map(({ name }) => show(name));
  throw invalid(
    `None of the columns ${names.join(', ')} holds a date and time. Name one with --time-column, ` +
      'or make a look-up table with --no-time.',
  );
}

/** The fields that a new table must be made from, for `time` to be its time column. */
export function foundingFields(fields: Field[], time: string | null): Field[] {
  const rival = fields.findIndex(({ name, type }) => type.kind === 'timestamp' && name !== time);
  return time === 'time' || time === null || rival < 0 ? fields : fields.slice(0, rival);
}

/**
 * Names take the spelling of the table's columns, and are made distinct. A table's time column is
 * `time` or else its first timestamp, so where the file's own name cannot work, it becomes `time`.
 */
export function nameFields(
  fields: Field[],
  timeAt: number,
  guide: Guide | undefined,
  notes: Notes,
): Field[] {
  let time = fields.at(timeAt < 0 ? fields.length : timeAt)?.name;
  if (time !== undefined) {
    const isFirst = foundingFields(fields, time).length > timeAt;
    const isTaken = fields.some(({ name }, at) => at !== timeAt && name === 'time');
    time = guide?.time ?? (isFirst && !isTaken && time !== '' ? time : 'time');
  }
  const taken = new Set(time === undefined ? [] : [nameKey(time)]);
  const given = new Set(fields.map(({ name }) => nameKey(name)));
  return fields.map((field, at) => {
    const base = field.name === '' ? `column${at + 1}` : field.name;
    let name = at === timeAt && time !== undefined ? time : base;
    for (let count = 2; at !== timeAt; name = `${base}_${count++}`) {
      if (!taken.has(nameKey(name)) && (name === field.name || !given.has(nameKey(name)))) break;
    }
    taken.add(nameKey(name));
    if (nameKey(name) !== nameKey(field.name)) {
      const old =
        field.name === ''
          ? `Column ${at + 1}, which has no name,`
          : `The column ${show(field.name)}`;
      notes.add(`${old} is stored as ${show(name)}.`);
    }
    return { name: findNamed(guide?.columns, name)?.name ?? name, type: field.type };
  });
}
