/** What every format comes down to: batches, each with the table that it is for. */
import type { PlacedBatch } from '../formats/reading.js';
import { foldCase, type StreamName } from '../store/names.js';
import type { TableShape } from '../table/types.js';

export interface Piece extends PlacedBatch {
  table: StreamName;
  key?: readonly string[];
  /** Set for line protocol, whose tags are a key that grows. */
  growsKey?: boolean;
  /** Set for a table without a time column. */
  isLookUp?: boolean;
}

export type KnownTable = StreamName & TableShape;

/** A store has no two tables that differ only in letter case. */
export function tableKey({ database, name }: StreamName): string {
  return `${database}/${foldCase(name)}`;
}
