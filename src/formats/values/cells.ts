/** Values as CSV and JSON have them, before their column has a type. */

/** Text that was in quotes, which can tell `"12"` from 12 and empty text from null. */
export class Quoted {
  constructor(readonly text: string) {}
}

/** A string is what stood without quotes: in JSON a number, `true` or `false`. */
export type Cell = null | string | Quoted | Cell[] | Map<string, Cell>;

export interface CellRow {
  line: number;
  /** By the number of their column. Those that are missing are null. */
  cells: (Cell | undefined)[];
}

/** A file of cells, as one format or another lays them out. */
export interface CellSource {
  /** It may grow during the first pass. An empty name is that of a column without a header. */
  names: string[];
  /** Whether a bare `1.234` can only have a decimal point. */
  prefersPoint: boolean;
  /** JSON's quotes always mean text. Those of CSV do only in a file that leaves other values bare. */
  isJson: boolean;
  rows(): AsyncIterable<CellRow[]>;
}

/** What programs and spreadsheets write for no value. In a column of text these are text. */
const NO_VALUE =
  /^(?:|n\/?a|null|nil|none|nat|\\N|-{1,3}|[–—?]|#(?:N\/A|NV|DIV\/0!|VALUE!|REF!|NUM!|NULL!|NAME\?))$/i;

export function meansNoValue(text: string): boolean {
  return text.length <= 7 && NO_VALUE.test(text);
}

export function parseBoolean(text: string): boolean | undefined {
  const word = text.toLowerCase();
  return word === 'true' ? true : word === 'false' ? false : undefined;
}

export function jsonOf(cell: Cell): string {
  if (cell === null || typeof cell === 'string') return String(cell);
  if (cell instanceof Quoted) return JSON.stringify(cell.text);
  if (Array.isArray(cell)) return `[${cell.map(jsonOf).join(',')}]`;
  return `{${[...cell].map(([key, value]) => `${JSON.stringify(key)}:${jsonOf(value)}`).join(',')}}`;
}

export function textOf(cell: Cell | undefined): string {
  if (cell === null || cell === undefined) return '';
  return typeof cell === 'string' ? cell : cell instanceof Quoted ? cell.text : jsonOf(cell);
}
