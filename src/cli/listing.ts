/** Results as tables for people, and as JSON for programs. */
import { formatTime } from '../store/time.js';
import type { Gap } from '../store/types.js';
import { print, printable } from './output.js';

export interface Column<Row> {
  title: string;
  cell: (row: Row) => string | number;
  /** Numbers and sizes line up on the right. */
  right?: boolean;
}

export async function printTable<Row>(rows: Row[], columns: Column<Row>[]): Promise<void> {
  const { default: widthOf } = await import('string-width');
  const padded = columns.map(({ title, cell, right }) => {
    const cells = [title, ...rows.map((row) => printable(String(cell(row))))];
    const width = cells.reduce((most, text) => Math.max(most, widthOf(text)), 0);
    return cells.map((text) => {
      const padding = ' '.repeat(width - widthOf(text));
      return right ? padding + text : text + padding;
    });
  });
  const lines = padded[0].map((_, line) => padded.map((cells) => cells[line]).join('  '));
  for (const line of lines) await print(line.trimEnd());
}

/** The same JSON as Flight's actions give. */
export async function printJson(value: object): Promise<void> {
  const { encodeJson } = await import('../operations/json.js');
  await print(encodeJson(value).toString());
}

export function timeCell(time: bigint | null, absent = '-'): string {
  return time === null ? absent : formatTime(time);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

export function describeGap({ fromSeq, toSeq, reason }: Gap): string {
  const seqs = toSeq - fromSeq === 1 ? fromSeq : `${fromSeq} to ${toSeq - 1}`;
  return `seq ${seqs} ${reason}`;
}
