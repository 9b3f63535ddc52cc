/** Plans every write of an import as the store will, so that a refusal comes before the first row is stored. */
import { sliceBatch } from '../arrow/batches.js';
import { FlightrecError } from '../store/error.js';
import { checkTableName } from '../store/names.js';
import type { TableDefinition } from '../table/types.js';
import { WritePlanner } from '../table/write-plan.js';
import { type KnownTable, type Piece, tableKey } from './pieces.js';

/** They are the server's settings, and it applies them to the first batch. */
const NO_LIMITS = { maxColumns: Infinity, maxNesting: Infinity };

export class Rehearsal {
  readonly #planner: WritePlanner;
  readonly #tables: Map<string, TableDefinition>;
  #rows = 0;

  constructor(known: ReadonlyMap<string, KnownTable>, blockSize: number) {
    this.#planner = new WritePlanner(NO_LIMITS, blockSize);
    this.#tables = new Map([...known].map(([key, table]) => [key, { ...table, id: '' }]));
  }

  /** Returns the table as it would then be. */
  add(piece: Piece): TableDefinition {
    const { table, batch } = piece;
    checkTableName(table.name, table.database);
    const outcome = this.#plan(piece, 0, batch.length);
    if (outcome instanceof FlightrecError) throw this.#blame(piece, outcome);
    this.#tables.set(tableKey(table), outcome);
    this.#rows += batch.length;
    return outcome;
  }

  #plan(
    { table, batch, key, growsKey, isLookUp }: Piece,
    start: number,
    end: number,
  ): TableDefinition | FlightrecError {
    const request = { batch: sliceBatch(batch, start, end), key, growsKey, needsTime: !isLookUp };
    try {
      return this.#planner.plan(table, this.#tables.get(tableKey(table)), request).table;
    } catch (error) {
      if (error instanceof FlightrecError) return error;
      throw error;
    }
  }

  /** A plan counts rows from its batch's start. Halving the batch finds the row's place in the file. */
  #blame(piece: Piece, error: FlightrecError): FlightrecError {
    if (this.#plan(piece, 0, 0) instanceof FlightrecError) return error;
    let [start, end] = [0, piece.batch.length];
    while (end - start > 1) {
      const middle = (start + end) >>> 1;
      if (this.#plan(piece, start, middle) instanceof FlightrecError) end = middle;
      else start = middle;
    }
    const alone = this.#plan(piece, start, end);
    if (!(alone instanceof FlightrecError)) return error;
    const place = piece.lines ? `Line ${piece.lines[start]}` : `Row ${this.#rows + start + 1}`;
    const cause = alone.message.replace(' in row 0', '').replace(/^Row 0/, 'The row');
    return new FlightrecError(alone.code, `${place}: ${cause}`);
  }
}
