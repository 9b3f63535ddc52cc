/** What a rollup's query must be, and what it gives and reads. */
import type { Batch, Field } from '../../arrow/types.js';
import { batchOfParameters } from '../../arrow/values.js';
import { matches, type Token, tokensOf } from '../../sql/text/tokens.js';
import { invalid, show } from '../../store/error.js';
import type { StreamName } from '../../store/names.js';
import type { Statements } from '../statements.js';

const QUERY_WORDS = ['SELECT', 'WITH', 'FROM', 'VALUES', 'TABLE', 'PIVOT', 'UNPIVOT', '('];
const PARAMETERS = ['$from', '$to'];

export interface QueryShape {
  fields: Field[];
  /** The name of the field that places a row in its window. */
  time: string;
  /** Tables and frame streams. */
  reads: StreamName[];
}

function anyWindow(): Batch {
  return batchOfParameters({ from: new Date(0), to: new Date(1000) });
}

/** As for any table, except that a plain integer does not pass for a time. */
function timeOf(fields: Field[]): string {
  const named = fields.filter(({ name }) => name === 'time');
  const times = (named.length > 0 ? named : fields).filter(({ type }) => type.kind === 'timestamp');
  if (times.length === 1) return times[0].name;
  throw invalid(
    'A rollup\'s result needs a time column: a timestamp named "time", or else exactly one ' +
      'timestamp. Select "$from AS time".',
  );
}

/** Each as it is written, in lower case. */
function placeholdersOf(tokens: Token[]): Set<string> {
  const found = tokens.flatMap((token, at) => {
    if (matches(token, '?')) return ['?'];
    const next = tokens.at(at + 1);
    return matches(token, '$') && next?.start === token.end ? [`$${next.text.toLowerCase()}`] : [];
  });
  return new Set(found);
}

/** The checks that depend on the text alone, so a saved query need not pass them again. */
export function checkQuery(query: string): void {
  const tokens = [...tokensOf(query)];
  if (tokens.length === 0 || !QUERY_WORDS.some((word) => matches(tokens[0], word))) {
    throw invalid('A rollup takes a query, such as a SELECT, and no other statement.');
  }
  const placeholders = placeholdersOf(tokens);
  const other = [...placeholders].find((name) => !PARAMETERS.includes(name));
  if (other !== undefined) {
    throw invalid(`A rollup has the parameters $from and $to, and no ${show(other)}.`);
  }
  if (placeholders.size < PARAMETERS.length) {
    throw invalid(
      "A rollup's query must use both $from and $to, as in WHERE time >= $from AND time < $to. " +
        'In a shell, put it in single quotes.',
    );
  }
}

/** As the tables are now. */
export async function describeQuery(
  statements: Statements,
  { database, query }: { database: string; query: string },
  signal: AbortSignal,
): Promise<QueryShape> {
  const statement = { text: query, database, parameters: anyWindow() };
  const { fields, reads } = await statements.describe(statement, signal);
  return { fields, time: timeOf(fields), reads };
}
