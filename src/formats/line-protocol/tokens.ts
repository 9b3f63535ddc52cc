/** Where the tokens of line protocol end, and what their escapes mean. */
import { isLineEnd, SPACE } from './line-parser.js';

export const [COMMA, EQUALS, QUOTE, BACKSLASH] = Buffer.from(',="\\');

const DELETE = 0x7f;

export interface Syntax {
  /** 1 for each byte that needs no second look. */
  plain: Uint8Array;
  /** What each byte stands for after a backslash. With 0, the backslash stands for itself. */
  escapes: Uint8Array;
}

function escapesOf(written: string, meant = written): Uint8Array {
  const escapes = new Uint8Array(256);
  Buffer.from(written).forEach((byte, at) => (escapes[byte] = meant.charCodeAt(at)));
  return escapes;
}

function endingAt(separators: string): Syntax {
  const escapes = escapesOf(separators);
  const plain = escapes.map((meant, byte) =>
    Number(meant === 0 && byte >= SPACE && byte !== DELETE && byte !== BACKSLASH),
  );
  return { plain, escapes };
}

export const MEASUREMENT = endingAt(', ');
/** The names of tags and fields, and the values of tags. */
export const WORD = endingAt(',= ');
export const STRING_ESCAPES = escapesOf('"\\nrt', '"\\\n\r\t');

/** The end of the token, or the first backslash in it. */
export function plainEnd(bytes: Buffer, at: number, plain: Uint8Array): number {
  while (plain[bytes[at]] === 1) at++;
  return at;
}

export function tokenEnd(bytes: Buffer, start: number, { plain, escapes }: Syntax): number {
  let at = plainEnd(bytes, start, plain);
  while (bytes[at] === BACKSLASH)
    at = plainEnd(bytes, at + (escapes[bytes[at + 1]] ? 2 : 1), plain);
  return at;
}

/** The end of a value that is no string, or of a time. */
export function valueEnd(bytes: Buffer, at: number): number {
  while (bytes[at] > SPACE && bytes[at] !== COMMA) at++;
  return at;
}

/** The next quote that is not escaped, or -1. */
export function closingQuote(bytes: Buffer, start: number): number {
  for (let at = start; at < bytes.length; at++) {
    if (bytes[at] === QUOTE) return at;
    if (bytes[at] === BACKSLASH) at++;
  }
  return -1;
}

/** Whether a value can end before `at`. */
export function endsValue(bytes: Buffer, at: number): boolean {
  return bytes[at] === COMMA || bytes[at] === SPACE || isLineEnd(bytes, at);
}

export function includes(bytes: Buffer, start: number, end: number, byte: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] === byte) return true;
  return false;
}

export function unescape(bytes: Buffer, start: number, end: number, escapes: Uint8Array): Buffer {
  const text = Buffer.allocUnsafe(end - start);
  let length = 0;
  for (let at = start; at < end; at++) {
    const isEscape = bytes[at] === BACKSLASH && at + 1 < end && escapes[bytes[at + 1]] !== 0;
    text[length++] = isEscape ? escapes[bytes[++at]] : bytes[at];
  }
  return text.subarray(0, length);
}

export function textOf(bytes: Buffer, start: number, end: number, { escapes }: Syntax): string {
  return includes(bytes, start, end, BACKSLASH)
    ? unescape(bytes, start, end, escapes).toString()
    : bytes.toString('utf8', start, end);
}

/** A name as it is written. It is empty if the name needs an escape. */
export function spell(name: string, { plain }: Syntax): Uint8Array {
  const bytes = Buffer.from(name);
  return new Uint8Array(bytes.every((byte) => plain[byte]) ? bytes : []);
}

/** Where `spelling` ends if it stands at `start`, or else `start`. */
export function skipSpelling(bytes: Buffer, start: number, spelling: Uint8Array): number {
  for (let at = 0; at < spelling.length; at++) if (bytes[start + at] !== spelling[at]) return start;
  return start + spelling.length;
}
