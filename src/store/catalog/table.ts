import type { Database, Statement } from 'better-sqlite3';
import { FlightrecError } from '../error.js';
import { native } from '../native.js';

type Value = number | bigint | string | null;

function checksumOf(values: Value[]): number {
  return native.crc32c(Buffer.from(values.map(String).join('\t')));
}

/**
 * Whole rows in and out of one table. SQLite does not notice a flipped bit in a value, and here
 * one could misname a stream or shorten its retention, so each row carries a checksum.
 */
export class Table<Row extends { [Name in keyof Row]: Value }> {
  readonly #statements = new Map<string, Statement>();
  readonly #columns: string;

  /** `fields` are the columns in camel case. Those that end in `Time` are bigints. */
  constructor(
    private readonly database: Database,
    private readonly name: string,
    private readonly fields: (keyof Row & string)[],
  ) {
    this.#columns = [...fields, 'checksum'].join().replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`);
  }

  put(row: Row): void {
    const values: Value[] = this.fields.map((field) => row[field]);
    const slots = '?,'.repeat(values.length);
    const sql = `INSERT OR REPLACE INTO ${this.name} (${this.#columns}) VALUES (${slots}?)`;
    this.#prepare(sql).run(...values, checksumOf(values));
  }

  /** `where` is SQL of our own, and everything else is a parameter. */
  remove(where = 'true', ...parameters: Value[]): void {
    this.#prepare(`DELETE FROM ${this.name} WHERE ${where}`).run(...parameters);
  }

  select(where = 'true', ...parameters: Value[]): Row[] {
    return this.#query(where, parameters).map((values) => {
      const row = this.#decode(values);
      if (row) return row;
      throw new FlightrecError(
        'DATA_LOSS',
        `A row of the catalog's table ${this.name} is damaged. Run \`flightrec repair\`.`,
      );
    });
  }

  /** The rows that are still whole in a damaged catalog. */
  salvage(): Row[] {
    try {
      return this.#query('true', []).flatMap((values) => this.#decode(values) ?? []);
    } catch {
      return [];
    }
  }

  #query(where: string, parameters: Value[]): Value[][] {
    const statement = this.#prepare(`SELECT ${this.#columns} FROM ${this.name} WHERE ${where}`);
    return statement
      .raw()
      .safeIntegers()
      .all(...parameters) as Value[][];
  }

  #decode(values: Value[]): Row | undefined {
    if (Number(values.pop()) !== checksumOf(values)) return undefined;
    const row: Record<string, Value> = {};
    this.fields.forEach((field, column) => {
      const value = values[column];
      row[field] = typeof value === 'bigint' && !field.endsWith('Time') ? Number(value) : value;
    });
    return row as Row;
  }

  #prepare(sql: string): Statement {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, (statement = this.database.prepare(sql)));
    return statement;
  }
}
