/** Runs the statements on standard input, each as soon as it has arrived. The first failure ends it. */
import { decodeText } from '../../formats/text/decoding.js';
import { FlightrecError } from '../../store/error.js';
import { formatSize, MiB } from '../../store/units.js';
import { withAdvice } from '../failure.js';
import { plural } from '../listing.js';
import type { Session } from './session.js';
import { StatementBuffer } from './statement-buffer.js';

/** Far above the limit on a statement's text. It stops input that is not SQL from filling memory. */
const MAX_UNFINISHED_LENGTH = 64 * MiB;

async function* statementsOf(input: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const buffer = new StatementBuffer();
  // A line is held back until it is whole, since half a comment would read as SQL.
  let line = '';
  for await (const text of decodeText(input, undefined, 'Save the statements as UTF-8.')) {
    const end = text.lastIndexOf('\n') + 1;
    if (end > 0) {
      yield* buffer.add(line + text.slice(0, end));
      line = '';
    }
    line += text.slice(end);
    if (buffer.length + line.length > MAX_UNFINISHED_LENGTH) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `A statement or a line goes on for more than ${formatSize(MAX_UNFINISHED_LENGTH)}. ` +
          'End each statement with a semicolon and a new line.',
      );
    }
  }
  yield* buffer.add(line);
  const last = buffer.take();
  if (last !== undefined) yield last;
}

export async function runScript(
  session: Session,
  input: AsyncIterable<Uint8Array>,
  signal: AbortSignal,
): Promise<void> {
  let done = 0;
  try {
    for await (const statement of statementsOf(input)) {
      await session.run(statement, signal);
      done++;
    }
  } catch (error) {
    throw done === 0 ? error : withAdvice(error, `${plural(done, 'statement')} ran before this.`);
  }
}
