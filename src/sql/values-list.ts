/**
 * The rows of an `INSERT … VALUES`, as a batch.
 *
 * DuckDB would first bring each column of the list to one type, and then cast it with rounding.
 * Here each value goes straight to its column's type, and only if that changes nothing. Literals
 * and placeholders need no query, so a statement with many rows of parameters is one batch.
 */
import { concatColumns, nullColumn, nullCount, takeColumn } from '../arrow/columns.js';
import { convertColumn } from '../arrow/convert.js';
import { sameType } from '../arrow/type-names.js';
import type { Batch, Column, DataType } from '../arrow/types.js';
import { batchOfRows } from '../arrow/values.js';
import { invalid } from '../store/error.js';
import type { Planner } from './planner.js';
import { collect } from './queries.js';
import { cast, logicalType, select } from './tree/builders.js';
import { cellOf, numeralOf } from './tree/literals.js';
import { contains, type Expression, foldAscii, is, stringOf } from './tree/nodes.js';
import { isVolatile } from './tree/sandbox.js';
import { copyOf } from './tree/syntax.js';

/** A column that is written to. One that the table lacks has no type yet. */
export interface Target {
  name: string;
  type: DataType | undefined;
}

/** DuckDB's binder slows down on longer select lists. */
const EXPRESSIONS_PER_QUERY = 500;
const NUMERAL = /^[+-]?\d+(\.\d+)?$/;

function single(value: unknown): Column {
  return batchOfRows([{ value }], {}).columns[0];
}

function isFloat(type: DataType | undefined): boolean {
  return type?.kind === 'float32' || type?.kind === 'float64';
}

function isNumber(type: DataType): boolean {
  return isFloat(type) || type.kind.includes('int') || type.kind === 'decimal';
}

/** No float holds 0.1, so a fraction becomes the nearest one. An integer must fit as it is. */
function numberColumn(numeral: string, { name, type }: Target): Column {
  const [whole, fraction = ''] = numeral.replace(/^[+-]?0*/, '').split('.');
  const isInteger = /^[+-]?\d+$/.test(numeral);
  if (!isInteger && (!type || isFloat(type) || /e/i.test(numeral))) {
    const nearest = type?.kind === 'float32' ? Math.fround(Number(numeral)) : Number(numeral);
    return single(Number.isFinite(nearest) ? nearest : Number(numeral));
  }
  if (isInteger && whole.length <= 19 && BigInt(numeral) >= -(2n ** 63n))
    return single(BigInt(numeral));
  const exact = { kind: 'decimal', precision: 38, scale: Math.min(fraction.length, 38) } as const;
  return convertColumn(single(numeral), exact, name);
}

/** The value of a literal, or else the expression that DuckDB is to work out. */
function literalCell(cell: Expression, target: Target): Column | Expression {
  const { type } = target;
  if (is(cell, 'DEFAULT') || (is(cell, 'CONSTANT') && cell.value.is_null)) {
    return nullColumn({ kind: 'null' }, 1);
  }
  const text = stringOf(cell);
  const isNumeral = type && isNumber(type) && NUMERAL.test(text ?? '');
  const numeral = isNumeral ? text : numeralOf(cell);
  if (numeral !== undefined) return numberColumn(numeral, target);
  if (text === undefined) return cell;
  // A quoted literal takes its column's type, as in any SQL, short of being rounded to it.
  if (!type || type.kind === 'utf8' || (isNumber(type) && !isFloat(type))) return single(text);
  return cast(cell, logicalType(type));
}

/** Whether a placeholder's text has to be read by DuckDB, which knows more spellings of a time. */
function needsReading(value: Column, { name, type }: Target): boolean {
  const isTemporal = ['timestamp', 'date', 'time', 'duration'].includes(type?.kind ?? '');
  if (!type || !isTemporal || value.type.kind !== 'utf8') return false;
  try {
    convertColumn(value, type, name);
    return false;
  } catch {
    return true;
  }
}

/** The type of a new column: that of its values, widened if they are numbers of several types. */
function commonType(columns: Column[]): DataType {
  const filled = columns.filter((column) => nullCount(column) < column.length);
  const types = filled.map(({ type }) => type);
  if (types.length === 0) return columns[0].type;
  if (types.every((type) => sameType(type, types[0])) || !types.every(isNumber)) return types[0];
  return { kind: types.every(({ kind }) => kind.includes('int')) ? 'int64' : 'float64' };
}

export class ValuesList {
  /** The expressions that DuckDB works out, each with the list that takes its values. */
  readonly #asked: { cell: Expression; into: Column[]; varies: boolean }[] = [];

  constructor(
    private readonly planner: Planner,
    private readonly values: Map<string, Column>,
    /** The rows of parameters. */
    private readonly runs: number,
  ) {}

  async batch(rows: Expression[][], targets: Target[]): Promise<Batch> {
    if (rows.some((row) => row.length !== targets.length)) {
      throw invalid('The rows of a VALUES list must all have the same length.');
    }
    const cells = targets.map((target, at) => rows.map((row) => this.#cell(row[at], target)));
    for (let run = 0; run < this.runs; run++) await this.#evaluate(run);
    const length = rows.length * this.runs;
    // The cells hold each row's runs together, and the statement goes run by run.
    const order = Int32Array.from(
      { length },
      (_, at) => (at % rows.length) * this.runs + Math.floor(at / rows.length),
    );
    const columns = targets.map(({ name, type: wanted }, at) => {
      const parts = cells[at].flatMap((pieces) => this.#forAllRuns(pieces));
      const type = wanted ?? (parts.length > 0 ? commonType(parts) : { kind: 'null' });
      const converted = parts.map((part) => convertColumn(part, type, name));
      return takeColumn(concatColumns([nullColumn(type, 0), ...converted]), order);
    });
    const fields = targets.map(({ name }, at) => ({ name, type: columns[at].type }));
    return { fields, length, columns };
  }

  #forAllRuns(pieces: Column[]): Column[] {
    const isShared = pieces.length === 1 && pieces[0].length !== this.runs;
    return isShared ? [takeColumn(pieces[0], new Int32Array(this.runs))] : pieces;
  }

  /** One value for all runs, or a value for each, in any number of pieces. */
  #cell(written: Expression, target: Target): Column[] {
    let cell = literalCell(written, target);
    const value = is(written, 'PARAMETER') && this.values.get(foldAscii(written.identifier));
    if (value) {
      const pieces =
        value.type.kind === 'union'
          ? Array.from({ length: this.runs }, (_, run) => cellOf(value, run))
          : [value];
      if (!target.type || !pieces.some((piece) => needsReading(piece, target))) return pieces;
      cell = cast(written, logicalType(target.type));
    }
    if (!('class' in cell)) return [cell];
    const into: Column[] = [];
    const varies = contains(cell, (node) => is(node, 'PARAMETER') || isVolatile(node));
    this.#asked.push({ cell, into, varies });
    return into;
  }

  async #evaluate(row: number): Promise<void> {
    const { planner, values } = this;
    const due = this.#asked.filter(({ varies }) => varies || row === 0);
    for (let first = 0; first < due.length; first += EXPRESSIONS_PER_QUERY) {
      const some = due.slice(first, first + EXPRESSIONS_PER_QUERY);
      const items = some.map(({ cell }) => ({ ...copyOf(cell), alias: 'value' }));
      const { sql } = await planner.plan(select(items), { values, row });
      const columns = await collect(await planner.session.prepare(sql));
      if (columns.length !== some.length || columns[0].length !== 1) {
        throw invalid('Each item of a VALUES list must be one value.');
      }
      some.forEach(({ into }, at) => into.push(columns[at]));
      await planner.session.clear();
    }
  }
}
