/**
 * Holds drafts against their table, as if line by line: a line that is at odds with the table is
 * refused, and a good one adds its new columns, which then bind the lines after it. The work goes
 * by column, so a draft that fits costs nothing for each row.
 */
import { holdsBytes, offsetsOf } from '../../arrow/layout.js';
import { showValue } from '../../arrow/text.js';
import { typeName } from '../../arrow/type-names.js';
import type { DataType, Field } from '../../arrow/types.js';
import { show } from '../../store/error.js';
import { foldCase } from '../../store/names.js';
import type { BadLines } from '../points.js';
import { differInCase } from './collector.js';
import { type Draft, type DraftColumn, rowOf } from './draft.js';
import { converts, exactnessTest } from './inexact.js';

/** What a table has. */
export interface Target {
  columns: readonly Field[];
  time: string;
  key: readonly string[] | null;
  required: readonly string[];
}

/** What a table has room for. */
export interface Room {
  columns: number;
  /** For its columns and its key, as JSON. */
  definitionBytes: number;
  /** For the text and binary of one row. */
  rowBytes: number;
}

export const UNLIMITED: Room = { columns: Infinity, definitionBytes: Infinity, rowBytes: Infinity };

export function newTarget({ isKeyed }: Draft): Target {
  const columns: Field[] = [{ name: 'time', type: { kind: 'timestamp' } }];
  return { columns, time: 'time', key: isKeyed ? [] : null, required: [] };
}

/** A draft, and which of its rows are refused. */
export class Verdict {
  /** 1 for each bad row. Absent while there is none. */
  isBad: Uint8Array | undefined;

  constructor(
    readonly draft: Draft,
    private readonly bad: BadLines,
  ) {}

  /** A row is refused once, for the first cause. */
  refuse(row: number, cause: () => string): void {
    this.isBad ??= new Uint8Array(this.draft.lines.length);
    if (this.isBad[row]) return;
    this.isBad[row] = 1;
    this.bad.add(this.draft.lines[row], cause);
  }
}

function jsonBytes(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value)) + 1;
}

export class Fitter {
  readonly time: string;
  /** The table's, and then those that good lines have added. */
  readonly columns: Field[];
  readonly key: Set<string> | null;
  readonly #required: readonly string[];
  readonly #byFoldedName: Map<string, Field>;
  #definitionBytes: number | undefined;

  constructor(
    target: Target,
    private readonly room: Room,
  ) {
    this.time = target.time;
    this.columns = [...target.columns];
    this.key = target.key && new Set(target.key);
    this.#required = target.required;
    this.#byFoldedName = new Map(target.columns.map((field) => [foldCase(field.name), field]));
  }

  fieldOf(name: string): Field | undefined {
    return this.#byFoldedName.get(foldCase(name));
  }

  /** Takes the drafts of one table in order. */
  fit(draft: Draft, bad: BadLines): Verdict {
    const verdict = new Verdict(draft, bad);
    const unknown: DraftColumn[] = [];
    for (const column of draft.columns) {
      const field = this.fieldOf(column.name);
      if (field) this.#check(verdict, column, field);
      else unknown.push(column);
    }
    for (const name of this.#required) checkFilled(verdict, name);
    if (draft.memory.byteLength > this.room.rowBytes) checkSizes(verdict, this.room.rowBytes);
    if (unknown.length > 0) this.#admit(verdict, unknown);
    return verdict;
  }

  #check(verdict: Verdict, column: DraftColumn, field: Field): void {
    const { values, name } = column;
    const clash = this.#clash(column, field);
    if (clash === undefined && converts(values, field.type)) return;
    const isExact = clash === undefined ? exactnessTest(values, field.type) : () => false;
    for (let index = 0; index < values.length; index++) {
      if (isExact(index)) continue;
      verdict.refuse(
        rowOf(column, index),
        () =>
          clash ??
          `The column ${show(name)} of ${show(verdict.draft.table)} is ${typeName(field.type)}, ` +
            `and the ${typeName(values.type)} value ${showValue(values, index)} does not convert ` +
            'to that exactly. Send values that fit, or use another column.',
      );
    }
  }

  /** Why no value of the column can go into the field, whatever its type. */
  #clash({ name, role }: DraftColumn, field: Field): string | undefined {
    if (name !== field.name) return differInCase(field.name, name);
    if (name === this.time) return `${show(name)} is the table's time column. Rename the ${role}.`;
    if (!this.key) return undefined;
    const isKey = this.key.has(name);
    if (role === 'tag' && !isKey) {
      return `${show(name)} is a field of the table, and no tag. Send it as a field, or rename it.`;
    }
    // A tag is text, so a key column of another type can only be filled by a field.
    if (role === 'field' && isKey && field.type.kind === 'utf8') {
      return `${show(name)} is a tag of the table, and no field. Send it as a tag, or rename it.`;
    }
    return undefined;
  }

  /** Each new column waits at its next row, until that is a good one. */
  #admit(verdict: Verdict, unknown: DraftColumn[]): void {
    const waiting = new Map<number, [DraftColumn, number][]>();
    const wait = (column: DraftColumn, index: number): void => {
      if (index < column.values.length) append(waiting, rowOf(column, index), [column, index]);
    };
    const namesakes = new Map<string, DraftColumn[]>();
    for (const column of unknown) {
      wait(column, 0);
      append(namesakes, foldCase(column.name), column);
    }
    const namesakesOf = ({ name }: DraftColumn): DraftColumn[] =>
      namesakes.get(foldCase(name)) ?? [];
    for (let row = 0; waiting.size > 0; row++) {
      const here = waiting.get(row)?.filter(([{ name }]) => !this.fieldOf(name));
      waiting.delete(row);
      if (!here?.length) continue;
      const columns = here.map(([column]) => column);
      if (!verdict.isBad?.[row]) this.#checkRoom(verdict, row, columns);
      if (verdict.isBad?.[row]) {
        for (const [column, index] of here) wait(column, index + 1);
        continue;
      }
      for (const column of columns) {
        const all = namesakesOf(column);
        const type = verdict.draft.hasLooseNumbers ? looseType(column, all) : column.values.type;
        const field = this.#add(column, type);
        for (const other of all) this.#check(verdict, other, field);
      }
    }
  }

  #checkRoom(verdict: Verdict, row: number, columns: DraftColumn[]): void {
    const { room } = this;
    const count = this.columns.length + columns.length;
    if (count > room.columns) {
      verdict.refuse(
        row,
        () =>
          `The table would have ${count} columns, and the limit is ${room.columns}. Use several ` +
          'tables, or raise maxColumns (--max-columns).',
      );
      return;
    }
    this.#definitionBytes ??= jsonBytes([this.columns, [...(this.key ?? [])], this.#required]);
    let bytes = this.#definitionBytes;
    for (const { name, role, values } of columns) {
      bytes += jsonBytes({ name, type: values.type }) + (role === 'tag' ? jsonBytes(name) : 0);
    }
    if (bytes <= room.definitionBytes) this.#definitionBytes = bytes;
    else {
      verdict.refuse(
        row,
        () =>
          `The names and types of the table's columns would take ${bytes} bytes, and the limit is ` +
          `${room.definitionBytes}. Use fewer columns or shorter names, or make a store with a ` +
          'larger blockSize (--block-size).',
      );
    }
  }

  #add({ name, role }: DraftColumn, type: DataType): Field {
    const field = { name, type };
    this.columns.push(field);
    this.#byFoldedName.set(foldCase(name), field);
    if (role === 'tag') this.key?.add(name);
    return field;
  }
}

function append<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key);
  if (list) list.push(value);
  else lists.set(key, [value]);
}

/**
 * Loose numbers are doubles, but for the integers that a double would round. Where there are such,
 * the column is of integers, if its other numbers allow that.
 */
function looseType({ name, values }: DraftColumn, namesakes: DraftColumn[]): DataType {
  const numbers = namesakes
    .filter((other) => other.name === name && /^(float|u?int)64$/.test(other.values.type.kind))
    .map((other) => other.values);
  if (numbers.length < 2 || !numbers.includes(values)) return values.type;
  const choices: DataType[] = [{ kind: 'int64' }, { kind: 'uint64' }];
  return choices.find((type) => numbers.every((some) => converts(some, type))) ?? values.type;
}

function checkFilled(verdict: Verdict, name: string): void {
  const isFilled = new Uint8Array(verdict.draft.lines.length);
  for (const column of verdict.draft.columns) {
    if (column.name !== name) continue;
    for (let index = 0; index < column.values.length; index++) isFilled[rowOf(column, index)] = 1;
  }
  const cause = (): string => `The column ${show(name)} is NOT NULL, and has no value here.`;
  for (let row = 0; row < isFilled.length; row++) if (!isFilled[row]) verdict.refuse(row, cause);
}

function checkSizes(verdict: Verdict, limit: number): void {
  const sizes = new Int32Array(verdict.draft.lines.length);
  for (const column of verdict.draft.columns) {
    if (!holdsBytes(column.values.type)) continue;
    const offsets = offsetsOf(column.values);
    for (let index = 0; index < column.values.length; index++) {
      sizes[rowOf(column, index)] += offsets[index + 1] - offsets[index];
    }
  }
  for (let row = 0; row < sizes.length; row++) {
    if (sizes[row] <= limit) continue;
    verdict.refuse(
      row,
      () =>
        `The values take ${sizes[row]} bytes, and the limit for a row is ${limit}. Make the row ` +
        'smaller, or make a store with a larger blockSize (--block-size).',
    );
  }
}
