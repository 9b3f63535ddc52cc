/** Turns a query's text into its tree and back, with DuckDB's own parser and printer. */
import { LosslessNumber, parse, stringify } from 'lossless-json';
import { type FlightrecError, invalid } from '../../store/error.js';
import type { Session } from '../../duckdb/session.js';
import { notAllowed } from '../text/commands.js';
import { select } from './builders.js';
import type { Expression, Query } from './nodes.js';

interface Serialized {
  error: boolean;
  error_type?: string;
  error_message?: string;
  statements?: { node: Query }[];
}

/** Literals keep every digit, and a double its decimal point. */
function parseNumber(text: string): number | LosslessNumber {
  return /^-?\d{1,15}$/.test(text) ? Number(text) : new LosslessNumber(text);
}

function parseFailure({
  error_type: type,
  error_message: message = '',
}: Serialized): FlightrecError {
  if (message.startsWith('Only SELECT')) {
    return notAllowed('A statement inside a query, or a PIVOT that does not list its values,');
  }
  if (type !== 'parser') return invalid(message);
  return invalid(`${message[0].toUpperCase()}${message.slice(1).replace(/\.?$/, '.')}`);
}

export function readTree(json: string): Query {
  let tree: Serialized;
  try {
    tree = parse(json, null, parseNumber) as Serialized;
  } catch {
    throw invalid('The query is nested too deeply, or has a number that no double can hold.');
  }
  if (tree.error) throw parseFailure(tree);
  if (tree.statements?.length !== 1) throw invalid('The text must hold exactly one query.');
  return tree.statements[0].node;
}

/** The tree as JSON, for `readTree`. */
export async function serialize(session: Session, text: string): Promise<string> {
  const [[json]] = await session.rows('SELECT json_serialize_sql($1::VARCHAR)::VARCHAR', [text]);
  return json as string;
}

export function jsonOf(tree: object): string {
  return stringify(tree) as string;
}

export function copyOf<T extends object>(tree: T): T {
  return parse(jsonOf(tree), null, parseNumber) as T;
}

function statementJson(query: Query): string {
  return jsonOf({ statements: [{ node: query }] });
}

/** The text, and the tree that DuckDB will read from that text. */
export async function print(session: Session, query: Query): Promise<[string, Query]> {
  const [[text, json]] = await session.rows(
    'SELECT text, json_serialize_sql(text)::VARCHAR FROM (SELECT json_deserialize_sql($1::JSON) AS text)',
    [statementJson(query)],
  );
  return [text as string, readTree(json as string)];
}

/** The name that DuckDB gives to the column of each expression, which comes as its JSON. */
export async function namesOf(session: Session, expressions: string[]): Promise<string[]> {
  const queries = expressions.map((json) =>
    statementJson(select([parse(json, null, parseNumber) as Expression])),
  );
  const rows = await session.rows(
    "SELECT json_deserialize_sql(unnest(json_extract($1::JSON, '$[*]')))",
    [`[${queries.join()}]`],
  );
  return rows.map(([text]) => (text as string).slice('SELECT '.length));
}
