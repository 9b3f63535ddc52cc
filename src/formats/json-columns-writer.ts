/** Writes a result as `{"columns": […], "types": […], "data": [[…]]}`. Numbers keep every digit. */
import { jsonAt } from '../arrow/text.js';
import { typeName } from '../arrow/type-names.js';
import { piecesOf, type Rows } from './text-rows.js';

/** A result that fails part way is left without its closing brackets, so no parser takes it as whole. */
export async function* writeJsonColumns({ fields, batches }: Rows): AsyncGenerator<string, void> {
  const names = JSON.stringify(fields.map(({ name }) => name));
  const types = JSON.stringify(fields.map(({ type }) => typeName(type)));
  let rows = 0;
  yield* piecesOf(batches, `{"columns":${names},"types":${types},"data":[`, ({ columns }, row) => {
    const values = columns.map((column) => jsonAt(column, row));
    return `${rows++ === 0 ? '' : ','}\n[${values.join(',')}]`;
  });
  yield rows === 0 ? ']}\n' : '\n]}\n';
}
