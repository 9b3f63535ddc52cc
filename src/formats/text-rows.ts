/** What the writers of results have in common: rows go in, and text comes out in bounded pieces. */
import type { Batch, Column, Field } from '../arrow/types.js';

export interface Rows {
  fields: Field[];
  batches: AsyncIterable<Batch>;
}

/** Large enough that a write is cheap, and small enough that making one holds nothing else up. */
const PIECE_LENGTH = 64 * 1024;

/**
 * Joins each row's text into pieces. One ends with each batch, so that rows which are slow to come
 * do not hold back those before them. `head` waits for the first batch, so a query that fails at
 * once leaves no output.
 */
export async function* piecesOf(
  batches: AsyncIterable<Batch> | Iterable<Batch>,
  head: string,
  textOf: (batch: Batch, row: number) => string,
): AsyncGenerator<string, void> {
  let piece = head;
  for await (const batch of batches) {
    for (let row = 0; row < batch.length; row++) {
      piece += textOf(batch, row);
      if (piece.length < PIECE_LENGTH && row < batch.length - 1) continue;
      yield piece;
      piece = '';
    }
  }
  if (piece !== '') yield piece;
}

/** A whole float as `12.0`, which does not read back as an integer. */
export function withPoint({ type }: Column, text: string): string {
  return type.kind.startsWith('float') && /^-?\d+$/.test(text) ? `${text}.0` : text;
}
