/**
 * Points are rows that name their own table and columns, as those of line protocol do. A parser
 * reads each into `Cell`s, a `Collector` gathers those into `Draft`s, and a `Fitter` holds a draft
 * against what its table already has. Only that last step needs the store.
 */
import type { Batch } from '../arrow/types.js';

export interface TableRows {
  table: string;
  /** Only NanoTDB's lines name one. */
  database?: string;
  /** Its first column is the time. */
  batch: Batch;
  tags: string[];
  /** The line of each row. */
  lines: Int32Array;
}

export interface BadLine {
  /** From 1. In JSON and MessagePack, the number of the row. */
  line: number;
  cause: string;
}

export interface Refusals {
  /** In order, and only the first `MAX_LISTED`. */
  bad: BadLine[];
  badCount: number;
}

export interface Parsed extends Refusals {
  /** One table may come several times, in order. */
  tables: TableRows[];
}

export const MAX_LISTED = 10_000;

/** Counts every bad line, and keeps the causes of the first ones. They may come in any order. */
export class BadLines {
  count = 0;
  #listed: BadLine[] = [];
  /** No line from here on can be among the first. */
  #horizon = Infinity;

  constructor(earlier?: Refusals) {
    if (earlier) [this.#listed, this.count] = [[...earlier.bad], earlier.badCount];
  }

  /** `cause` is called at once or never, so a body of nothing but bad lines stays cheap. */
  add(line: number, cause: () => string): void {
    this.count++;
    if (line >= this.#horizon) return;
    if (this.#listed.push({ line, cause: cause() }) >= 2 * MAX_LISTED) this.#trim();
  }

  /** Starts afresh. */
  take(): Refusals {
    this.#trim();
    const taken = { bad: this.#listed, badCount: this.count };
    [this.#listed, this.count, this.#horizon] = [[], 0, Infinity];
    return taken;
  }

  #trim(): void {
    this.#listed.sort((a, b) => a.line - b.line);
    if (this.#listed.length <= MAX_LISTED) return;
    this.#horizon = this.#listed[MAX_LISTED].line;
    this.#listed.length = MAX_LISTED;
  }
}
