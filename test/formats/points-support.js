import { typeName } from '#dist/arrow/type-names.js';
import { rowsOf } from '#dist/arrow/values.js';

/** What became of each line, whatever batches it came in. Nulls are left out. */
export function outcomeOf(...takes) {
  const rows = takes
    .flatMap(({ tables }) => tables)
    .flatMap(({ table, database, batch, lines }) =>
      rowsOf(batch).map((row, at) => ({
        line: lines[at],
        table: database ? `${database}/${table}` : table,
        values: Object.fromEntries(Object.entries(row).filter(([, value]) => value !== null)),
      })),
    )
    .sort((a, b) => a.line - b.line);
  return { rows, bad: takes.flatMap(({ bad }) => bad) };
}

export const valuesOf = ({ rows }) => rows.map(({ values }) => values);

export const typesOf = ({ fields }) => fields.map(({ name, type }) => `${name} ${typeName(type)}`);

/** A few bytes changed, added, removed or repeated. New ones are mostly from `alphabet`. */
export function mutate(random, original, alphabet = original) {
  const bytes = [...original];
  for (let edits = 1 + random.below(4); edits > 0; edits--) {
    const at = random.below(bytes.length + 1);
    const byte = random.chance(0.8) ? random.pick(alphabet) : random.below(256);
    const added = random.pick([[], [byte], [byte], bytes.slice(at, at + random.below(20))]);
    bytes.splice(at, random.below(3), ...added);
  }
  return Buffer.from(bytes);
}
