import { EMPTY } from '../../arrow/memory.js';
import { WORD } from '../../arrow/scalars.js';
import type { ColumnBuilder } from './column-builder.js';

export type CellKind = 'float64' | 'int64' | 'uint64' | 'timestamp' | 'bool' | 'utf8' | 'binary';

/** A `column` comes from a format that does not tell tags from fields. */
export type Role = 'tag' | 'field' | 'column';

/** One value of the point that is being read. Cells are used again, so a point allocates nothing. */
export class Cell {
  name = '';
  role: Role = 'field';
  /** A guess at the value's column. If it is set, it has this cell's name. */
  column: ColumnBuilder | undefined = undefined;
  kind: CellKind = 'float64';
  float = 0.5;
  /** The halves of a 64-bit integer. A bool is `low`. */
  low = 0;
  high = 0;
  /** Text and binary are lent until the point is added. */
  bytes = EMPTY;
  start = 0;
  end = 0;

  setFloat(value: number): void {
    this.kind = 'float64';
    this.float = value;
  }

  setBool(value: boolean): void {
    this.kind = 'bool';
    this.low = value ? 1 : 0;
  }

  setBytes(kind: CellKind, bytes: Uint8Array, start: number, end: number): void {
    this.kind = kind;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
  }

  setText(text: string): void {
    const bytes = Buffer.from(text);
    this.setBytes('utf8', bytes, 0, bytes.length);
  }

  /**
   * Takes an integer as a double that is near it, and its exact low 32 bits. Within 64 bits a
   * double is off by a few thousand at most, so the two settle the high half. False if the integer
   * is out of the kind's range.
   */
  setInteger(kind: 'int64' | 'uint64' | 'timestamp', near: number, low: number): boolean {
    const high = Math.floor((near - (low >>> 0)) / WORD + 0.5);
    this.kind = kind;
    this.low = low | 0;
    this.high = high | 0;
    return (kind === 'uint64' ? high >>> 0 : high | 0) === high;
  }

  setBigInt(kind: 'int64' | 'uint64' | 'timestamp', value: bigint): boolean {
    return this.setInteger(kind, Number(value), Number(BigInt.asIntN(32, value)));
  }

  /** The integer as a double, which is exact up to 2^53. */
  get near(): number {
    return (this.kind === 'uint64' ? this.high >>> 0 : this.high) * WORD + (this.low >>> 0);
  }
}

export class Point {
  readonly cells: Cell[] = [];
  /** How many of `cells` are in use. */
  length = 0;
  readonly time = new Cell();

  nextCell(): Cell {
    if (this.length === this.cells.length) this.cells.push(new Cell());
    return this.cells[this.length++];
  }
}
