/** Local times as instants, by the time zone rules that come with Node. */
import { invalid, show } from '../../store/error.js';
import type { Notes, ReadingOptions } from '../reading.js';
import { Unreadable } from './unreadable.js';
import { parseOffset } from './moments.js';

const DAY = 86_400;
/** Every change of the clocks since 1970 fell on a quarter of an hour, but for a few at 00:01. */
const STEP = 900;
const MAX_CACHED = 65_536;

function formatOf(timeZone: string): Intl.DateTimeFormat {
  try {
    return new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
  } catch {
    throw invalid(`--timezone must be like Europe/Berlin, UTC or +01:00, not ${show(timeZone)}.`);
  }
}

export class Zone {
  readonly #name: string;
  /** An offset that never changes, or the rules. */
  readonly #rules: number | Intl.DateTimeFormat;
  readonly #offsets = new Map<number, number>();
  readonly #note: string;

  constructor(
    private readonly options: Pick<ReadingOptions, 'timezone' | 'dst'>,
    private readonly notes: Notes,
  ) {
    const name = (this.#name = options.timezone ?? 'UTC');
    const offset = /^(?:UTC$|(?:UTC)?[+-])/i.test(name) ? parseOffset(name) : NaN;
    this.#rules = Number.isNaN(offset) ? formatOf(name) : offset;
    const advice = options.timezone === undefined ? ' If they are local, use --timezone.' : '';
    this.#note = `Times with no zone were read as ${name}.${advice}`;
  }

  /** Seconds east of UTC when the clocks show `local`, which is in seconds since 1970. */
  offsetOfLocal(local: number): number {
    this.notes.add(this.#note);
    if (typeof this.#rules === 'number') return this.#rules;
    const [before, after] = [local - DAY, local + DAY].map((time) =>
      this.#cachedOffset(Math.floor(time / DAY) * DAY + (time > local ? DAY : 0)),
    );
    if (before === after) return before;
    const fitting = [before, after].filter((offset) => this.#offsetAt(local - offset) === offset);
    if (fitting.length === 1) return fitting[0];
    const { dst } = this.options;
    if (dst !== undefined) return (dst === 'earlier' ? Math.max : Math.min)(before, after);
    throw new Unreadable(
      `${fitting.length > 0 ? 'occurs twice' : 'never occurs'} in ${this.#name}, where the clocks ` +
        'change. Choose with --dst earlier or --dst later, or give --timezone a fixed offset.',
    );
  }

  #offsetAt(time: number): number {
    const start = Math.floor(time / STEP) * STEP;
    const offset = this.#cachedOffset(start);
    return offset === this.#cachedOffset(start + STEP) ? offset : this.#cachedOffset(time);
  }

  #cachedOffset(time: number): number {
    let offset = this.#offsets.get(time);
    if (offset !== undefined) return offset;
    const text = (this.#rules as Intl.DateTimeFormat).format(time * 1000);
    const [, sign = '+', hours = '0', minutes = '0', seconds = '0'] =
      /GMT([+−-])(\d\d):(\d\d)(?::(\d\d))?/.exec(text) ?? [];
    offset =
      (sign === '+' ? 1 : -1) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
    if (this.#offsets.size === MAX_CACHED) this.#offsets.clear();
    this.#offsets.set(time, offset);
    return offset;
  }
}
