/**
 * Reads JSON or MessagePack a value at a time. The usual decoders build the whole tree, at some
 * tens of bytes for each byte of a hostile body, and mend invalid UTF-8 without a word.
 */
import { type FlightrecError, invalid } from '../../store/error.js';
import { Cell } from '../points/cell.js';

/** A `value` is in the cell. One that is `unfit` is well formed, but no column can hold it. */
export type Token = 'null' | 'value' | 'unfit' | 'list' | 'map';

/** A list or map that is being read. What `state` means is up to the reader. */
export interface Container {
  isMap: boolean;
  state: number;
}

const MAX_DEPTH = 64;

export abstract class DocumentReader {
  at = 0;
  /** That of the last `list` or `map` token. */
  opened: Container = { isMap: false, state: 0 };
  /** What the last `unfit` token was, such as "invalid UTF-8". */
  unfit = '';
  readonly #key = new Cell();

  constructor(
    protected readonly bytes: Buffer,
    private readonly format: string,
  ) {}

  /** Whether another value follows at the top. */
  abstract hasMore(): boolean;

  /** Numbers are loosened. Without a cell, a value is only passed over. */
  abstract read(cell: Cell | undefined): Token;

  /** Moves to the next item or key, or else past the container's end. */
  abstract hasNext(container: Container): boolean;

  /** Undefined if the key is not valid text. The value is next. */
  readKey(depth = 0): string | undefined {
    const key = this.#key;
    const token = this.read(key);
    this.finish(token, depth);
    return token === 'value' && key.kind === 'utf8' ? textIn(key) : undefined;
  }

  /** Passes over the contents, if the token that was just read opened a list or map. */
  finish(token: Token, depth = 0): void {
    if (token !== 'list' && token !== 'map') return;
    if (depth === MAX_DEPTH) throw this.malformed(`it is nested more than ${MAX_DEPTH} deep`);
    for (const container = this.opened; this.hasNext(container);) {
      if (container.isMap) this.readKey(depth + 1);
      this.finish(this.read(undefined), depth + 1);
    }
  }

  malformed(why: string): FlightrecError {
    return invalid(`The body is not valid ${this.format} at byte ${this.at}: ${why}.`);
  }

  protected refuse(what: string): Token {
    this.unfit = what;
    return 'unfit';
  }
}

export function textIn({ bytes, start, end }: Cell): string {
  return (bytes as Buffer).toString('utf8', start, end);
}
