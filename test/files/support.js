/** Reads and writes files in this process, as the commands do, with no store. */
import { Readable } from 'node:stream';
import { concatBatches } from '#dist/arrow/batches.js';
import { textAt } from '#dist/arrow/text.js';
import { typeName } from '#dist/arrow/type-names.js';
import { Input } from '#dist/files/input.js';
import { tableKey } from '#dist/files/pieces.js';
import { readFile } from '#dist/files/read-file.js';
import { Rehearsal } from '#dist/files/rehearsal.js';
import { Scratch } from '#dist/files/scratch.js';
import { encodeRows } from '#dist/files/write-file.js';
import { parseTypeName } from '#dist/formats/type-parser.js';

const { signal } = new AbortController();

export function fieldsOf(types) {
  return Object.entries(types).map(([name, type]) => ({ name, type: parseTypeName(type) }));
}

export function tableOf(types, { time = 'time', key = null, name = 't' } = {}) {
  return { database: 'default', name, columns: fieldsOf(types), time, key, required: [] };
}

/** Values come as their text, which shows every digit. `into` is a table that exists. */
export async function read(contents, { into, ...options } = {}) {
  const [scratch, notes] = [new Scratch(), new Set()];
  const known = new Map(into && [[tableKey(into), into]]);
  const input = await Input.open(Readable.from([Buffer.from(contents)]), scratch, signal);
  try {
    const pieces = await readFile({ input, path: 't', database: 'default', options, known, notes });
    const rehearsal = new Rehearsal(known, 1 << 20);
    const [rows, batches] = [[], []];
    let table;
    for await (const piece of pieces()) {
      table = rehearsal.add(piece);
      const { length, columns } = piece.batch;
      if (length > 0) batches.push(piece.batch);
      for (let row = 0; row < length; row++) rows.push(columns.map((each) => textAt(each, row)));
    }
    const types = Object.fromEntries(
      table?.columns.map(({ name, type }) => [name, typeName(type)]) ?? [],
    );
    return {
      table,
      types,
      rows,
      batch: () => concatBatches(batches),
      notes: [...notes].join('\n'),
    };
  } finally {
    input.close();
    scratch.remove();
  }
}

export async function write(table, batch, format) {
  const scratch = new Scratch();
  const rows = { fields: batch.fields, batches: Readable.from([batch]) };
  try {
    const output = encodeRows(rows, { table, format, scratch, signal, notes: new Set() });
    return Buffer.concat((await Readable.from(output).toArray()).map((each) => Buffer.from(each)));
  } finally {
    scratch.remove();
  }
}
