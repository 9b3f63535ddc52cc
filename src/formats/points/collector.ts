/** Gathers points into drafts, and refuses those that no table could take. */
import { padded } from '../../arrow/memory.js';
import { show } from '../../store/error.js';
import { foldCase, isDatabaseName, isName, MAX_NAME_BYTES } from '../../store/names.js';
import { BadLines } from '../points.js';
import type { Cell, Point } from './cell.js';
import { Arena, ColumnBuilder, grown, type Namesakes } from './column-builder.js';
import type { Draft, Drafts } from './draft.js';

/** Each name costs some hundred bytes, however few it took in the input. */
export const MAX_TABLES = 10_000;
export const MAX_COLUMNS = 100_000;
/** More than any table has. It bounds the cells of a point. */
export const MAX_CELLS = 65_535;
/** Namesakes are searched one by one. */
const MAX_NAMESAKES = 64;
/** A draft is fitted in one go, on a thread that has other work. */
const DRAFT_ROWS = 65_536;

export class TableBuilder {
  /** As `ColumnBuilder.spelling`. */
  spelling: Uint8Array | undefined = undefined;
  /** The columns of the last point, in its order. The next one most likely has the same. */
  readonly recent: (ColumnBuilder | undefined)[] = [];
  /** By folded name. */
  readonly names = new Map<string, Namesakes>();
  isKeyed = true;
  length = 0;
  #filled: ColumnBuilder[] = [];
  #lines = new Int32Array(4);
  readonly #time = new ColumnBuilder('time', 'column', 'timestamp', { point: 0, columns: [] });

  constructor(
    readonly name: string,
    readonly database: string | undefined,
  ) {}

  /** Each cell has its column. */
  add({ cells, length, time }: Point, line: number): void {
    const row = this.length++;
    if (row === this.#lines.length) this.#lines = grown(this.#lines, 3 * row);
    this.#lines[row] = line;
    this.#time.add(row, time);
    for (let at = 0; at < length; at++) {
      const column = cells[at].column as ColumnBuilder;
      if (column.length === 0) this.#filled.push(column);
      column.add(row, cells[at]);
    }
  }

  take(hasLooseNumbers: boolean): Draft {
    const { name: table, database, isKeyed, length } = this;
    const fixed = padded(4 * length) + this.#time.arenaBytes;
    const arena = new Arena(this.#filled.reduce((sum, column) => sum + column.arenaBytes, fixed));
    const lines = arena.copy(this.#lines, length);
    const time = this.#time.take(arena).values;
    const columns = this.#filled.map((column) => column.take(arena));
    [this.length, this.#filled, this.#lines] = [0, [], new Int32Array(4)];
    const { memory } = arena;
    return { table, database, lines, time, columns, isKeyed, hasLooseNumbers, memory };
  }
}

export class Collector {
  readonly bad = new BadLines();
  readonly #tables = new Map<string, TableBuilder>();
  #drafts: Draft[] = [];
  #columns = 0;
  #points = 0;

  constructor(private readonly hasLooseNumbers: boolean) {}

  find(name: string, database?: string): TableBuilder | undefined {
    return this.#tables.get(keyOf(name, database));
  }

  /** Undefined if there can be no such table. The line is then refused. */
  table(line: number, name: string, database?: string): TableBuilder | undefined {
    let table = this.find(name, database);
    if (table) return table;
    const fault = this.#tableFault(name, database);
    if (fault === undefined) {
      this.#tables.set(keyOf(name, database), (table = new TableBuilder(name, database)));
    } else this.bad.add(line, fault);
    return table;
  }

  /** The line is kept whole, or refused. */
  add(line: number, table: TableBuilder, point: Point): void {
    const { cells, length } = point;
    const stamp = ++this.#points;
    for (let at = 0; at < length; at++) {
      const cell = cells[at];
      let { column } = cell;
      if (column === undefined || column.kind !== cell.kind || column.role !== cell.role) {
        column = cell.column = this.#column(line, table, cell);
        if (column === undefined) return;
        table.recent[at] = column;
      }
      if (column.namesakes.point === stamp) {
        this.#refuseRepeat(line, cells, cell);
        return;
      }
      column.namesakes.point = stamp;
    }
    table.add(point, line);
    if (table.length === DRAFT_ROWS) this.#drafts.push(table.take(this.hasLooseNumbers));
  }

  /** All since the last call. The drafts of one table are in order. */
  take(): Drafts {
    const drafts = this.#drafts;
    this.#drafts = [];
    for (const table of this.#tables.values()) {
      if (table.length > 0) drafts.push(table.take(this.hasLooseNumbers));
    }
    return { drafts, ...this.bad.take() };
  }

  #tableFault(name: string, database: string | undefined): (() => string) | undefined {
    if (database !== undefined && !isDatabaseName(database)) {
      return () => `A database name is 1 to 64 of A-Z a-z 0-9 _ -, not ${show(database)}.`;
    }
    if (!isName(name)) {
      return () =>
        `A table name is 1 to ${MAX_NAME_BYTES} bytes of printable text, not ${show(name)}.`;
    }
    if (this.#tables.size < MAX_TABLES) return undefined;
    return () => `One write names at most ${MAX_TABLES} tables. Send the others in another.`;
  }

  #column(line: number, table: TableBuilder, cell: Cell): ColumnBuilder | undefined {
    const { name, role, kind } = cell;
    const folded = foldCase(name);
    const namesakes = table.names.get(folded) ?? { point: 0, columns: [] };
    let column = namesakes.columns.find(
      (other) => other.name === name && other.role === role && other.kind === kind,
    );
    if (column) return column;
    const fault = this.#columnFault(cell, folded, namesakes);
    if (fault) {
      this.bad.add(line, fault);
      return undefined;
    }
    this.#columns++;
    table.names.set(folded, namesakes);
    namesakes.columns.push((column = new ColumnBuilder(name, role, kind, namesakes)));
    return column;
  }

  #columnFault({ name, role }: Cell, folded: string, all: Namesakes): (() => string) | undefined {
    if (folded === 'time') {
      return () => `A ${role} cannot be named ${show(name)}, as the time column is. Rename it.`;
    }
    if (name === '' || name.includes('\0')) {
      return () => `A ${role} is named ${show(name)}. A name is not empty, and has no NUL.`;
    }
    if (all.columns.length === MAX_NAMESAKES) {
      return () => `The name ${show(name)} comes in too many spellings and types. Use one.`;
    }
    if (this.#columns < MAX_COLUMNS) return undefined;
    return () => `One write names at most ${MAX_COLUMNS} columns. Send the others in another.`;
  }

  #refuseRepeat(line: number, cells: Cell[], second: Cell): void {
    this.bad.add(line, () => {
      const first = cells.find(({ column }) => column?.namesakes === second.column?.namesakes);
      const { name, role } = first ?? second;
      if (name !== second.name) return differInCase(name, second.name);
      if (role === second.role) return `The ${role} ${show(name)} is given twice.`;
      return `${show(name)} is both a tag and a field. Rename one.`;
    });
  }
}

export function differInCase(first: string, second: string, kind = 'columns'): string {
  return (
    `The ${kind} ${show(first)} and ${show(second)} differ only in letter case, which SQL cannot ` +
    'tell apart. Use one spelling, or rename one.'
  );
}

/** No database name has a slash. */
function keyOf(name: string, database: string | undefined): string {
  return database === undefined ? name : `${database}/${name}`;
}
