/** Writes a result as a JSON list of objects, one on each line. Numbers keep every digit. */
import { jsonAt } from '../arrow/text.js';
import { uniqueNames } from '../arrow/unique-names.js';
import { piecesOf, type Rows, withPoint } from './text-rows.js';

/** A result that fails part way is left without its closing bracket, so no parser takes it as whole. */
export async function* writeJson({ fields, batches }: Rows): AsyncGenerator<string, void> {
  const keys = uniqueNames(fields).map((name) => `${JSON.stringify(name)}:`);
  let rows = 0;
  yield* piecesOf(batches, '[', ({ columns }, row) => {
    const members = columns.map((column, index) => keys[index] + jsonAt(column, row));
    return `${rows++ === 0 ? '' : ','}\n{${members.join(',')}}`;
  });
  yield rows === 0 ? ']\n' : '\n]\n';
}

/** An object on each line. Here NaN and the infinities are strings too. */
export function writeJsonLines({ fields, batches }: Rows): AsyncGenerator<string, void> {
  const keys = uniqueNames(fields).map((name) => `${JSON.stringify(name)}:`);
  return piecesOf(batches, '', ({ columns }, row) => {
    const members = columns.map((column, at) => keys[at] + withPoint(column, jsonAt(column, row)));
    return `{${members.join(',')}}\n`;
  });
}
