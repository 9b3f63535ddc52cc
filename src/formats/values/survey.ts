/** Looks at every value of a column, in constant memory, to see what types it could have. */
import { isNumeric } from '../../arrow/numbers.js';
import type { DataType } from '../../arrow/types.js';
import type { ReadingOptions, Sample } from '../reading.js';
import { type Cell, meansNoValue, parseBoolean, Quoted } from './cells.js';
import { parseClock, parseIsoDuration } from './moments.js';
import { NestedSurvey } from './nested-survey.js';
import { NumberSurvey } from './numerals.js';
import { DateSurvey, EpochSurvey } from './time-survey.js';

const ROUGHLY_A_VALUE = /^-?(?:[1-9]|0(?!\d))[\d.,:/TZ +-]*$/;

const WITH_UNIT =
  /^-?(?:\p{Sc} ?-?\d[\d.,]*|\d[\d.,]*(?:\s?(?:\p{Sc}|%|°[CF]?)|\s[\p{L}/]{1,4}))$/u;

/** Such as `$5` or `21.5 °C`. It stays text, since the rows' units may differ. */
export function hasUnit(text: string): boolean {
  return WITH_UNIT.test(text);
}

function isTimeOfDay(text: string): boolean {
  const clock = parseClock(text);
  if (!clock || clock.offset !== undefined) return false;
  return clock.nanoseconds % 1000 === 0 && clock.nanoseconds < 86_400e9;
}

/** Each of its surveys is dropped at the first value that rules its type out. */
export class ColumnSurvey {
  numbers: NumberSurvey | undefined;
  dates: DateSurvey | undefined;
  /** Dates that may be digits alone, and counts since 1970: only where a time is expected. */
  compactDates: DateSurvey | undefined;
  epochs: EpochSurvey | undefined;
  isBoolean = true;
  isDuration = true;
  /** `isClock` also takes what only a timestamp can hold, such as a zone. */
  isClock = true;
  isTimeOfDay = true;
  nested: NestedSurvey | undefined;
  /** Counts of cells. `values` leaves out those that may stand for no value. */
  values = 0;
  bare = 0;
  blanks = 0;
  markers = 0;
  /** Of the values that look like numbers or dates at a glance. */
  roughValues = 0;
  firstMarker: Sample | undefined;
  /** Whether a value has a comma, for which it had to be quoted. */
  hasComma = false;
  /** The value that ruled out the last type but text. */
  misfit: Sample | undefined;

  constructor(
    options: ReadingOptions,
    /** What a flag or the table asks for. */
    readonly wanted: DataType | undefined,
    mayBeTime: boolean,
  ) {
    const kind = wanted?.kind;
    const isTime = mayBeTime || kind === 'timestamp' || kind === 'date';
    if (!wanted || isNumeric(wanted))
      this.numbers = new NumberSurvey(options.decimal, wanted !== undefined);
    if (!wanted || isTime) this.dates = new DateSurvey(options.dateOrder, false);
    if (isTime) this.compactDates = new DateSurvey(options.dateOrder, true);
    if (isTime) this.epochs = new EpochSurvey();
  }

  add(cell: Cell, line: number): void {
    if (cell === null) return;
    if (typeof cell !== 'string' && !(cell instanceof Quoted)) {
      (this.nested ??= new NestedSurvey()).add(cell);
      return;
    }
    const text = typeof cell === 'string' ? cell : cell.text.trim();
    if (meansNoValue(text)) {
      if (text === '') this.blanks++;
      else if (this.markers++ === 0) this.firstMarker = { text, line };
      return;
    }
    this.values++;
    if (typeof cell === 'string') this.bare++;
    if (!this.misfit) {
      this.hasComma ||= text.includes(',');
      if (!this.#narrow(text, line)) this.misfit = { text, line };
    }
    const isRough = this.misfit ? ROUGHLY_A_VALUE.test(text) || hasUnit(text) : !this.isBoolean;
    if (isRough) this.roughValues++;
  }

  #narrow(text: string, line: number): boolean {
    if (this.numbers?.add(text, line) === false) this.numbers = undefined;
    if (this.epochs?.add(text, line) === false) this.epochs = undefined;
    if (this.dates?.add(text, line) === false) this.dates = undefined;
    // While all are plain dates, the looser survey has nothing of its own to see.
    const isPlain = this.dates !== undefined && !this.dates.doubt;
    if (!isPlain && this.compactDates?.add(text, line) === false) this.compactDates = undefined;
    this.isBoolean &&= parseBoolean(text) !== undefined;
    this.isDuration &&= text.includes('T') && parseIsoDuration(text) !== undefined;
    this.isClock &&= parseClock(text) !== undefined;
    this.isTimeOfDay &&= isTimeOfDay(text);
    const survey = this.numbers ?? this.epochs ?? this.dates ?? this.compactDates;
    return survey !== undefined || this.isBoolean || this.isDuration || this.isClock;
  }
}
