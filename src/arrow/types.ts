/**
 * Columns as tables and queries hold them: Arrow's layouts, with one type for each kind of value.
 * A decoder brings every other spelling (units, zones, large, view, dictionary) into these.
 */

/** Bytes for each value. */
export const WIDTHS = {
  int8: 1,
  int16: 2,
  int32: 4,
  int64: 8,
  uint8: 1,
  uint16: 2,
  uint32: 4,
  uint64: 8,
  float32: 4,
  float64: 8,
  /** Days since 1970. */
  date: 4,
  /** Microseconds since midnight. */
  time: 8,
  /** Nanoseconds since 1970, in UTC. */
  timestamp: 8,
  /** Nanoseconds, in whole microseconds: SQL has no finer interval. */
  duration: 8,
  decimal: 16,
} as const;

export type DataType =
  | { kind: Exclude<keyof typeof WIDTHS, 'decimal'> | 'bool' | 'utf8' | 'binary' }
  /** `0 <= scale <= precision <= 38`. */
  | { kind: 'decimal'; precision: number; scale: number }
  | { kind: 'list'; item: DataType }
  | { kind: 'struct'; fields: Field[] }
  | { kind: 'map'; key: DataType; value: DataType }
  /** Values of no type yet, all null. No table has it. */
  | { kind: 'null' }
  /** Only a statement's parameters have it. */
  | { kind: 'union'; fields: Field[] };

/** Every field may hold nulls. */
export interface Field {
  name: string;
  type: DataType;
}

/** Its buffers may be shared with other columns, so none is ever changed. */
export interface Column {
  type: DataType;
  length: number;
  /** A set bit for each value that is not null, from bit 0. It may be absent if none is null. */
  validity?: Uint8Array;
  /**
   * Fixed-width values, a bit for each bool, the bytes of utf8 and binary, or for a union the
   * number of each row's child. Fixed-width values start at a multiple of 8, and are never shared
   * memory. Under a null they may be anything.
   */
  values: Uint8Array;
  /**
   * For utf8, binary, list and map: `length + 1` of them, from 0 up to the length of `values` or of
   * the child. For a union: each row's place in its child.
   */
  offsets?: Int32Array;
  /** A list's items; a struct's or a union's fields; a map's one struct of `key` and `value`. */
  children?: Column[];
}

export interface Batch {
  fields: Field[];
  length: number;
  columns: Column[];
}

/** One IPC record batch message: the bare flatbuffer, and its body. */
export interface EncodedBatch {
  length: number;
  header: Uint8Array;
  body: Uint8Array;
}
