import { decompress } from '../../formats/decompress.js';
import { parseDocument } from '../../formats/documents/parser.js';
import { LineProtocolParser } from '../../formats/line-protocol/index.js';
import type { Drafts } from '../../formats/points/draft.js';
import type { Body } from './types.js';

export interface ParseTask extends Body {
  /** The time of rows that have none. */
  now: bigint;
}

export async function parseBody(task: ParseTask): Promise<Drafts> {
  const { format, precision, now } = task;
  const bytes = await decompress(task.body, task.encoding, task.limit);
  if (format !== 'line protocol') return parseDocument(format, bytes, { precision, now });
  const parser = new LineProtocolParser({ precision, now });
  parser.push(bytes);
  return parser.endAsDrafts();
}
