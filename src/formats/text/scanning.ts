/** Feeds text to a scanner that takes whole records, wherever the pieces happen to end. */
import { atLine, MAX_RECORD_LENGTH } from '../reading.js';

export interface Scanner<T> {
  /** The line at which the first record that has not been taken starts. */
  readonly line: number;
  /** Adds the whole records to `records`, and returns how much of `text` they took. */
  scan(text: string, isLast: boolean, records: T[]): number;
}

export async function* scanText<T>(
  pieces: AsyncIterable<string>,
  scanner: Scanner<T>,
): AsyncGenerator<T[], void> {
  let [rest, due] = ['', 0];
  for await (const piece of pieces) {
    rest += piece;
    // An unfinished record is scanned again only once it has doubled, which keeps the work linear.
    if (rest.length < due) continue;
    const records: T[] = [];
    rest = rest.slice(scanner.scan(rest, false, records));
    due = Math.min(2 * rest.length, MAX_RECORD_LENGTH + 1);
    yield records;
    if (rest.length > MAX_RECORD_LENGTH) {
      throw atLine(scanner.line, 'a record goes on for more than 64MiB. Is a quote left open?');
    }
  }
  const records: T[] = [];
  scanner.scan(rest, true, records);
  yield records;
}

/** At least `length` characters from the start, unless `isWhole`. */
export async function headOf(
  pieces: AsyncIterable<string>,
  length: number,
): Promise<{ text: string; isWhole: boolean }> {
  let text = '';
  for await (const piece of pieces) {
    if (text.length >= length) return { text, isWhole: false };
    text += piece;
  }
  return { text, isWhole: true };
}
