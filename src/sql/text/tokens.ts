/**
 * Cuts SQL into tokens. DuckDB can hand over the tree of a query but of no other statement, so the
 * words around a query (`EXPLAIN`, `INSERT INTO t`) are read here. Nothing that is safe depends on
 * this agreeing with DuckDB: no user's text is ever run, only a checked tree.
 */
import { type FlightrecError, invalid, show } from '../../store/error.js';

export interface Token {
  /** `open` is a string, a quoted name or a comment that the text ends inside. */
  kind: 'word' | 'name' | 'string' | 'symbol' | 'open';
  /** A quoted name is without its quotes. */
  text: string;
  start: number;
  end: number;
}

const BLANK = /\s+|--[^\n\r]*/y;
const WORD = /[\w\u0080-\uffff][\w$\u0080-\uffff]*/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;

function matchEnd(pattern: RegExp, text: string, start: number): number | undefined {
  pattern.lastIndex = start;
  return pattern.test(text) ? pattern.lastIndex : undefined;
}

function commentEnd(text: string, start: number): number | undefined {
  for (let at = start, depth = 0; at < text.length;) {
    const change = text.startsWith('/*', at) ? 1 : text.startsWith('*/', at) ? -1 : 0;
    at += change === 0 ? 1 : 2;
    if ((depth += change) === 0) return at;
  }
  return undefined;
}

function quoteEnd(text: string, start: number, hasEscapes = false): number | undefined {
  for (let at = start + 1; at < text.length; at++) {
    if (hasEscapes && text[at] === '\\') at++;
    else if (text[at] === text[start] && text[++at] !== text[start]) return at;
  }
  return undefined;
}

/** The end is undefined if the text stops first. */
function scan(text: string, start: number): [Token['kind'] | 'blank', end: number | undefined] {
  const blank = matchEnd(BLANK, text, start);
  if (blank) return ['blank', blank];
  if (text.startsWith('/*', start)) return ['blank', commentEnd(text, start)];
  if (text[start] === '"') return ['name', quoteEnd(text, start)];
  if (text[start] === "'") return ['string', quoteEnd(text, start)];
  if (/^e'/i.test(text.slice(start, start + 2))) return ['string', quoteEnd(text, start + 1, true)];
  const opened = matchEnd(DOLLAR_QUOTE, text, start);
  if (opened) {
    const closing = text.indexOf(text.slice(start, opened), opened);
    return ['string', closing < 0 ? undefined : closing + opened - start];
  }
  const word = matchEnd(WORD, text, start);
  return word ? ['word', word] : ['symbol', start + 1];
}

export function* tokensOf(text: string): Generator<Token, void> {
  for (let start = 0; start < text.length;) {
    const [kind, end = Infinity] = scan(text, start);
    const written = text.slice(start, end);
    if (end === Infinity) yield { kind: 'open', text: written, start, end: text.length };
    else if (kind === 'name') {
      yield { kind, text: written.slice(1, -1).replaceAll('""', '"'), start, end };
    } else if (kind !== 'blank') yield { kind, text: written, start, end };
    start = end;
  }
}

/** Whether a token is this keyword, in any letter case, or this symbol. */
export function matches(token: Token | undefined, word: string): boolean {
  return (token?.kind === 'word' || token?.kind === 'symbol') && token.text.toUpperCase() === word;
}

/** A place in a statement's tokens. Keywords are given in upper case, with spaces between. */
export class TokenReader {
  #at = 0;

  constructor(
    private readonly text: string,
    private readonly tokens: Token[],
  ) {}

  get isAtEnd(): boolean {
    return this.#at === this.tokens.length;
  }

  sees(words: string): boolean {
    return words.split(' ').every((word, ahead) => matches(this.tokens[this.#at + ahead], word));
  }

  /** Moves past the words if they come next. */
  take(words: string): boolean {
    if (!this.sees(words)) return false;
    this.#at += words.split(' ').length;
    return true;
  }

  expect(words: string): void {
    if (!this.take(words)) throw this.unexpected(words);
  }

  expectEnd(): void {
    if (!this.isAtEnd) throw this.unexpected('the end of the statement');
  }

  name(): string {
    const token = this.tokens.at(this.#at);
    if (token?.kind !== 'word' && token?.kind !== 'name') throw this.unexpected('a name');
    this.#at++;
    return token.text;
  }

  /** Reads `(a, b, …)`. */
  list<T>(item: () => T): T[] {
    this.expect('(');
    const items = [item()];
    while (this.take(',') && !this.sees(')')) items.push(item());
    this.expect(')');
    return items;
  }

  /** The text from here up to the first of `stops` that is outside all brackets, or to the end. */
  upTo(...stops: string[]): string {
    const first = this.#at;
    for (let depth = 0; !this.isAtEnd; this.#at++) {
      if (depth === 0 && stops.some((stop) => this.sees(stop))) break;
      if (this.sees('(') || this.sees('[')) depth++;
      else if (this.sees(')') || this.sees(']')) depth--;
    }
    if (this.#at === first) throw this.unexpected('more');
    return this.text.slice(this.tokens[first].start, this.tokens[this.#at - 1].end);
  }

  unexpected(wanted: string): FlightrecError {
    const token = this.tokens.at(this.#at);
    const place = token ? `at ${show(token.text)}` : 'at the end of the statement';
    return invalid(`Syntax error ${place}: expected ${wanted}.`);
  }
}
