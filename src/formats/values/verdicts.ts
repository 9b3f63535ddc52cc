/** Turns the surveys of a file's columns into types and spellings, or says what is left open. */
import { isNumeric } from '../../arrow/numbers.js';
import { typeName } from '../../arrow/type-names.js';
import type { DataType } from '../../arrow/types.js';
import { show } from '../../store/error.js';
import { atValue, type DateOrder, type DecimalMark, type EpochUnit } from '../reading.js';
import type { Notes, ReadingOptions } from '../reading.js';
import type { CellSource } from './cells.js';
import { type NumberSurvey, plainNumber } from './numerals.js';
import { type ColumnSurvey, hasUnit } from './survey.js';
import type { DateSurvey, EpochSurvey } from './time-survey.js';

/** How a column's cells are read. */
export interface Reading {
  type: DataType;
  mark?: DecimalMark;
  order?: DateOrder;
  /** Set if its times are counts. */
  unit?: EpochUnit;
  /** Whether `""` is null in a column of text. */
  blankIsNull?: boolean;
}

export interface Surveyed {
  name: string;
  survey: ColumnSurvey;
}

const TEXT: DataType = { kind: 'utf8' };
const UNIT_NAMES = { s: 'seconds', ms: 'milliseconds', us: 'microseconds', ns: 'nanoseconds' };
const ORDER_NAMES = { dmy: 'day', mdy: 'month', ymd: 'year' };

function sole<T>(items: T[]): T | undefined {
  return new Set(items).size === 1 ? items[0] : undefined;
}

/** What one column proves of the file's spelling settles another that could go either way. */
export class Verdicts {
  readonly #mark: DecimalMark | undefined;
  readonly #order: DateOrder | undefined;
  readonly #quotesMeanText: boolean;

  constructor(
    columns: Surveyed[],
    private readonly source: Pick<CellSource, 'isJson' | 'prefersPoint'>,
    private readonly options: ReadingOptions,
    private readonly notes: Notes,
  ) {
    const surveys = columns.map(({ survey }) => survey);
    this.#quotesMeanText = source.isJson || surveys.some(({ bare }) => bare > 0);
    const counted = surveys.filter((survey) => !this.#isQuotedText(survey));
    this.#mark = sole(counted.flatMap(({ numbers }) => sole(numbers?.marks ?? []) ?? []));
    const dated = surveys.flatMap(({ dates }) => (dates?.doubt === 'order' ? [dates] : []));
    this.#order = sole(dated.flatMap(({ orders }) => sole([...orders]) ?? []));
  }

  /** Its type, as far as finding the time column needs it. This refuses nothing. */
  roughType({ dates, isClock, values, wanted, nested }: ColumnSurvey): DataType {
    if (wanted) return wanted;
    if (values === 0 || nested) return TEXT;
    if (dates) return { kind: dates.hasClock ? 'timestamp' : 'date' };
    return isClock ? { kind: 'time' } : TEXT;
  }

  /** For the time column, or the half of it that has the date. */
  timeReading({ name, survey }: Surveyed, type: DataType = { kind: 'timestamp' }): Reading {
    const { epochs, misfit, values } = survey;
    const dates = survey.dates ?? survey.compactDates;
    if (values === 0) return { type };
    if (epochs && this.options.precision) return { type, unit: this.options.precision };
    if (dates && epochs) this.notes.add(`Read the digits of ${show(name)} as year, month and day.`);
    if (dates) return { type, order: this.#orderOf(name, dates) };
    if (epochs) return { type, unit: this.#unitOf(name, epochs) };
    const advice =
      'is not a time, or not written like those before it. Correct it, or name another column ' +
      'with --time-column.';
    if (misfit) throw atValue(misfit, name, advice);
    // Such as times of day alone. Reading the first of them says so.
    return { type };
  }

  reading(column: Surveyed): Reading {
    const { name, survey } = column;
    const reading = survey.wanted ? this.#wanted(column, survey.wanted) : this.#inferred(column);
    const { firstMarker, markers } = survey;
    if (reading.type.kind === 'utf8') return { ...reading, blankIsNull: !this.#quotesMeanText };
    if (firstMarker) {
      const more = markers > 1 ? `, and ${markers - 1} more like it` : '';
      const { text, line } = firstMarker;
      this.notes.add(`Read ${show(text)} in ${show(name)} as NULL at line ${line}${more}.`);
    }
    return reading;
  }

  #wanted(column: Surveyed, type: DataType): Reading {
    const { name, survey } = column;
    if (type.kind === 'timestamp' || type.kind === 'date') return this.timeReading(column, type);
    if (!isNumeric(type)) return { type };
    if (survey.numbers) return { type, mark: this.#markOf(name, survey.numbers) };
    if (!survey.misfit) return { type };
    throw atValue(
      survey.misfit,
      name,
      `is not a ${typeName(type)}, or not written like those before it. Correct it, or if it ` +
        'stands for no value, name it with --null.',
    );
  }

  #inferred({ name, survey }: Surveyed): Reading {
    const { numbers, dates, values, nested, markers, blanks, misfit } = survey;
    if (nested) return { type: values + markers + blanks === 0 ? nested.type() : TEXT };
    if (values === 0) {
      const hasText = markers > 0 || (blanks > 0 && this.#quotesMeanText);
      return { type: hasText ? TEXT : { kind: 'null' } };
    }
    if (dates && (dates.hasClock || dates.doubt !== 'short year' || this.options.dateOrder)) {
      return { type: this.roughType(survey), order: this.#orderOf(name, dates) };
    }
    if (survey.isTimeOfDay) return { type: { kind: 'time' } };
    if (survey.isDuration) return { type: { kind: 'duration' } };
    if (!misfit && this.#isQuotedText(survey)) {
      if (numbers) this.#noteText(name, 'its numbers are in quotes. To convert them, use --type');
      return { type: TEXT };
    }
    if (survey.isBoolean) return { type: { kind: 'bool' } };
    if (numbers) {
      const mark = this.#markOf(name, numbers);
      const type = numbers.type(mark);
      if (!type) this.#noteText(name, 'no number holds all its digits. To round them, use --type');
      return { type: type ?? TEXT, mark };
    }
    if (misfit && 2 * survey.roughValues > values) {
      const { text, line } = misfit;
      const advice = hasUnit(text)
        ? 'For numbers, take the units off'
        : 'If that means no value, use --null';
      this.#noteText(name, `line ${line} has ${show(text)}. ${advice}`);
    }
    return { type: TEXT };
  }

  #noteText(name: string, reason: string): void {
    this.notes.add(`The column ${show(name)} is text, since ${reason}.`);
  }

  #isQuotedText({ bare, hasComma, wanted }: ColumnSurvey): boolean {
    if (wanted || bare > 0 || !this.#quotesMeanText) return false;
    return this.source.isJson || !(hasComma && this.source.prefersPoint);
  }

  #markOf(name: string, { marks, dispute, disputesComma }: NumberSurvey): DecimalMark {
    let mark: DecimalMark | undefined = marks[0];
    if (marks.length > 1 && dispute) {
      const leansToPoint = this.source.prefersPoint && !disputesComma;
      mark = !leansToPoint ? this.#mark : this.#mark === ',' ? undefined : '.';
      const advice =
        'has a fraction or thousands. Say which with --decimal point or --decimal comma.';
      if (!mark) throw atValue(dispute, name, advice);
      if (!leansToPoint) {
        const value = String(plainNumber(dispute.text, mark));
        this.notes.add(
          `Read ${show(dispute.text)} in ${show(name)} as ${value}, by the decimal mark of other columns.`,
        );
      }
    }
    if (mark === ',' && !this.options.decimal) this.notes.add('Read numbers with a decimal comma.');
    return mark;
  }

  #orderOf(name: string, { orders, dispute, doubt }: DateSurvey): DateOrder {
    let [order] = orders;
    if (orders.length > 1 && dispute) {
      // Nobody puts the month first in a date with dots.
      const known = doubt === 'dotted' ? 'dmy' : this.#order;
      if (!known || !orders.includes(known)) {
        const flags = orders.map((each) => `--date-order ${each}`).join(' or ');
        throw atValue(dispute, name, `could be more than one date. Say which with ${flags}.`);
      }
      order = known;
    }
    if (doubt && !this.options.dateOrder) {
      this.notes.add(`Read the dates of ${show(name)} with the ${ORDER_NAMES[order]} first.`);
    }
    return order;
  }

  #unitOf(name: string, { unit, dispute, rounded }: EpochSurvey): EpochUnit | undefined {
    const flag = 'give its unit with --precision s, ms, us, ns or excel.';
    if (rounded) {
      throw atValue(rounded, name, `looks rounded by a spreadsheet. To take it anyway, ${flag}`);
    }
    if (dispute) {
      const why = 'is too small to tell its unit, or of another size than those before it';
      throw atValue(dispute, name, `${why}. Name another column with --time-column, or ${flag}`);
    }
    if (unit && unit !== 'excel') {
      this.notes.add(`Read ${show(name)} as ${UNIT_NAMES[unit]} since 1970.`);
    }
    return unit;
  }
}
