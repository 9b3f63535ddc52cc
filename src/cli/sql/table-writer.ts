/**
 * Writes a result as aligned columns, for people. The first rows set the widths, so that a result
 * of any size streams. A later cell that is wider pushes its line to the right: none is ever cut.
 */
import widthOf from 'string-width';
import { sliceBatch } from '../../arrow/batches.js';
import { textAt } from '../../arrow/text.js';
import type { Batch, Field } from '../../arrow/types.js';
import { piecesOf, type Rows } from '../../formats/text-rows.js';
import { plural } from '../listing.js';
import { printable } from '../output.js';

const SAMPLE_ROWS = 1000;
const SAMPLE_LENGTH = 1024 * 1024;
/** One long cell would otherwise pad every other line of its column. */
const MAX_WIDTH = 60;

function cellsOf({ columns }: Batch, row: number): string[] {
  return columns.map((column) => printable(textAt(column, row) ?? 'NULL'));
}

/** Measuring is slow, so only as much is measured as can matter. */
function boundedWidth(cell: string): number {
  return Math.min(widthOf(cell.slice(0, 8 * MAX_WIDTH)), MAX_WIDTH);
}

/** Returns the function that lays out a line. Numbers line up on the right. */
function layOut(fields: Field[], widths: number[]): (cells: string[]) => string {
  const isRight = fields.map(({ type }) => /int|float|decimal/.test(type.kind));
  const last = fields.length - 1;
  return (cells) => {
    const padded = cells.map((cell, index) => {
      if (index === last && !isRight[index]) return cell;
      const padding = ' '.repeat(Math.max(widths[index] - boundedWidth(cell), 0));
      return isRight[index] ? padding + cell : cell + padding;
    });
    return `${padded.join('  ')}\n`;
  };
}

/** Takes rows from the front of `batches`, and gives them with what is left of the last batch. */
async function takeSample(
  batches: AsyncIterator<Batch>,
): Promise<{ sample: string[][]; rest: Batch[] }> {
  const sample: string[][] = [];
  let length = 0;
  for (let next = await batches.next(); !next.done; next = await batches.next()) {
    const batch = next.value;
    for (let row = 0; row < batch.length; row++) {
      const cells = cellsOf(batch, row);
      length += cells.reduce((total, cell) => total + cell.length, 0);
      if (sample.push(cells) < SAMPLE_ROWS && length < SAMPLE_LENGTH) continue;
      return { sample, rest: [sliceBatch(batch, row + 1, batch.length)] };
    }
  }
  return { sample, rest: [] };
}

/** A plan is drawn in lines of text, which are the one thing that is shown unescaped. */
function writePlan(batches: Rows['batches']): AsyncGenerator<string, void> {
  return piecesOf(batches, '', ({ columns: [, plan] }, row) => {
    return `${printable((textAt(plan, row) ?? '').trimEnd(), '\n')}\n`;
  });
}

export async function* writeTable({ fields, batches }: Rows): AsyncGenerator<string, void> {
  if (fields.map(({ name }) => name).join() === 'explain_key,explain_value') {
    return yield* writePlan(batches);
  }
  const source = batches[Symbol.asyncIterator]();
  const { sample, rest } = await takeSample(source);
  const titles = fields.map(({ name }) => printable(name));
  const widths = titles.map((title, index) =>
    sample.reduce((most, cells) => Math.max(most, boundedWidth(cells[index])), boundedWidth(title)),
  );
  const lineOf = layOut(fields, widths);
  yield [titles, widths.map((width) => '-'.repeat(width)), ...sample].map(lineOf).join('');

  let rows = sample.length;
  for (const remaining of [rest, { [Symbol.asyncIterator]: () => source }]) {
    yield* piecesOf(remaining, '', (batch, row) => {
      rows++;
      return lineOf(cellsOf(batch, row));
    });
  }
  yield `(${plural(rows, 'row')})\n`;
}
