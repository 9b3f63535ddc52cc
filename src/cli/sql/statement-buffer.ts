/** Gathers lines of SQL into statements. */
import { splitStatements } from '../../sql/statement.js';

export class StatementBuffer {
  #text = '';

  get length(): number {
    return this.#text.length;
  }

  /** Takes a whole line, with its ending, and gives the statements that it finishes. */
  add(line: string): string[] {
    const wasEmpty = this.#text === '';
    this.#text += line;
    // Looking at a long statement again for each of its lines would take quadratic time.
    if (!wasEmpty && !line.includes(';')) return [];
    const { statements, rest } = splitStatements(this.#text);
    this.#text = rest;
    return statements;
  }

  /** Whether more than comments is waiting for its semicolon. */
  isUnfinished(): boolean {
    this.#text = splitStatements(this.#text).rest;
    return this.#text !== '';
  }

  /** Empties the buffer, and gives the unfinished statement if there is one. */
  take(): string | undefined {
    const text = this.isUnfinished() ? this.#text : undefined;
    this.#text = '';
    return text;
  }
}
