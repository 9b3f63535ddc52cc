/** Rows as line protocol. What would not read back as it is, is refused or said. */
import { isNull } from '../../arrow/columns.js';
import { integerAt, numberAt } from '../../arrow/scalars.js';
import { textAt } from '../../arrow/text.js';
import { typeName } from '../../arrow/type-names.js';
import type { Batch, Column, DataType, Field } from '../../arrow/types.js';
import { type FlightrecError, invalid, show } from '../../store/error.js';
import { formatTime } from '../../store/time.js';

export interface LineLayout {
  /** The name of the time column. */
  time: string | null;
  tags: readonly string[];
}

/** A control character has no escape, and a last backslash would escape what follows it. */
const UNWRITABLE = /^$|[^ -~\u0080-\uffff]|\\$/;

function cannotCarry(what: string): FlightrecError {
  return invalid(`Line protocol cannot carry ${what}. Use another format, such as Parquet.`);
}

function word(text: string, what: string, separators = /[,= ]/g): string {
  if (UNWRITABLE.test(text)) throw cannotCarry(`${what} ${show(text)}`);
  return text.replace(separators, '\\$&');
}

/** The type that a field of this type reads back as. */
function carriedKind({ kind }: DataType): 'int64' | 'uint64' | 'float64' | 'bool' | 'utf8' {
  if (/^int\d/.test(kind)) return 'int64';
  if (/^uint\d/.test(kind)) return 'uint64';
  if (kind === 'float32' || kind === 'float64') return 'float64';
  return kind === 'bool' ? 'bool' : 'utf8';
}

/** A sentence for each column that reads back as another type. */
export function whatLinesLose(fields: readonly Field[], { time, tags }: LineLayout): string[] {
  return fields.flatMap(({ name, type }) => {
    const kind = tags.includes(name) ? 'utf8' : carriedKind(type);
    if (name === time || kind === type.kind) return [];
    return `The column ${show(name)} is ${typeName(type)}, and is written as ${typeName({ kind })}.`;
  });
}

function valueWriter(column: Column, name: string): (row: number) => string {
  const text = (row: number): string => textAt(column, row) ?? '';
  switch (carriedKind(column.type)) {
    case 'int64':
      return (row) => `${text(row)}i`;
    case 'uint64':
      return (row) => `${text(row)}u`;
    case 'bool':
      return text;
    case 'utf8':
      // A newline stays as it is: InfluxDB reads its escape as two characters.
      return (row) => `"${text(row).replace(/["\\]/g, '\\$&')}"`;
    case 'float64':
      return (row) => {
        const value = numberAt(column, row);
        if (Number.isFinite(value)) return Object.is(value, -0) ? '-0' : String(value);
        throw cannotCarry(`the ${value} in the column ${show(name)}`);
      };
  }
}

/** Times are nanoseconds. */
export function lineProtocolOf(table: string, batch: Batch, { time, tags }: LineLayout): string {
  const times = batch.columns.find((_, at) => batch.fields[at].name === time);
  if (!times) throw cannotCarry(`the table ${show(table)}, which has no time column`);
  if (/^[#\uFEFF]/.test(table)) throw cannotCarry(`the table name ${show(table)}`);
  const measurement = word(table, 'the table name', /[, ]/g);
  const parts = batch.fields.flatMap(({ name }, at) => {
    if (name === time) return [];
    const column = batch.columns[at];
    const isTag = tags.includes(name);
    const what = `a value of the tag ${show(name)}:`;
    const write = isTag
      ? (row: number): string => word(textAt(column, row) ?? '', what)
      : valueWriter(column, name);
    return { column, isTag, write, prefix: `,${word(name, 'the column name')}=` };
  });
  let text = '';
  for (let row = 0; row < batch.length; row++) {
    let [series, fields] = [measurement, ''];
    for (const { column, isTag, write, prefix } of parts) {
      if (isNull(column, row)) continue;
      if (isTag) series += prefix + write(row);
      else fields += prefix + write(row);
    }
    const at = integerAt(times, row);
    if (fields === '') throw cannotCarry(`the row at ${formatTime(at)}, whose fields are all NULL`);
    text += `${series} ${fields.slice(1)} ${at}\n`;
  }
  return text;
}
