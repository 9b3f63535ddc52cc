/** Reads which statement a text is, and takes it apart down to its query, if it has one. */
import { quoteName } from '../../arrow/type-names.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { matches, type Token, TokenReader, tokensOf } from './tokens.js';

/** A table's name as written: `t`, `database.t` or `database.schema.t`. */
export type Path = string[];

export interface CreateTable {
  kind: 'create table';
  path: Path;
  ifPresent: 'fail' | 'keep' | 'replace';
  /** Each type as it was written. Empty when a query gives the columns. */
  columns: { name: string; type: string }[];
  key: string[] | null;
  required: string[];
  query?: string;
}

export interface Insert {
  kind: 'insert';
  path: Path;
  columns: string[] | 'all' | 'by name';
  query: string;
}

export interface Delete {
  kind: 'delete';
  path: Path;
  /** It counts the rows that are to go. */
  query: string;
  isDryRun: boolean;
}

export type Command =
  | { kind: 'query'; query: string }
  | { kind: 'explain'; query: string; analyzes: boolean; format: 'text' | 'json' }
  | CreateTable
  | Insert
  | Delete
  | { kind: 'drop table'; path: Path; mustExist: boolean }
  | { kind: 'create database'; database: string; mustBeNew: boolean }
  | { kind: 'drop database'; database: string; mustExist: boolean; cascades: boolean };

const QUERY_WORDS = ['SELECT', 'WITH', 'FROM', 'VALUES', 'TABLE', '('];
const LISTING_WORDS = ['SHOW', 'DESCRIBE', 'DESC', 'SUMMARIZE', 'PIVOT', 'UNPIVOT'];
const TRANSACTION_WORDS = ['BEGIN', 'START', 'COMMIT', 'END', 'ROLLBACK', 'ABORT'];
/** DuckDB's other statements. Any word beyond these is a slip, and the parser says so. */
const OTHER_WORDS = [
  ...['ALTER', 'ANALYZE', 'ATTACH', 'CALL', 'CHECKPOINT', 'COMMENT', 'COPY', 'CREATE', 'DELETE'],
  ...['DEALLOCATE', 'DETACH', 'DROP', 'EXECUTE', 'EXPORT', 'FORCE', 'IMPORT', 'INSTALL', 'LOAD'],
  ...['MERGE', 'PRAGMA', 'PREPARE', 'RESET', 'SET', 'TRUNCATE', 'UPDATE', 'USE', 'VACUUM'],
];
const COLUMN_OPTIONS = [
  ...['PRIMARY KEY', 'NOT NULL', 'NULL', 'DEFAULT', 'UNIQUE', 'CHECK', 'REFERENCES'],
  ...['GENERATED', 'AS', 'COLLATE', 'CONSTRAINT'],
];

export function notAllowed(what: string): FlightrecError {
  return new FlightrecError(
    'PERMISSION_DENIED',
    `${what} is not allowed. The statements are queries, EXPLAIN, SHOW, DESCRIBE, INSERT, ` +
      'DELETE, and CREATE and DROP of tables and databases.',
  );
}

function readPath(reader: TokenReader): Path {
  const path = [reader.name()];
  while (path.length < 3 && reader.take('.')) path.push(reader.name());
  return path;
}

function readQuery(reader: TokenReader): string {
  const refused = [...OTHER_WORDS, 'INSERT'].find((word) => reader.sees(word));
  if (refused) throw notAllowed(`${refused} in the place of a query`);
  return reader.upTo();
}

function readDelete(reader: TokenReader, isDryRun: boolean): Delete {
  reader.expect('FROM');
  const path = readPath(reader);
  const hasAlias =
    reader.take('AS') || !(reader.isAtEnd || reader.sees('WHERE') || reader.sees('USING'));
  const alias = hasAlias ? quoteName(reader.name()) : '';
  const filter = reader.take('WHERE') ? `WHERE ${reader.upTo('RETURNING')}` : '';
  const query = `SELECT count(*) AS rows FROM ${path.map(quoteName).join('.')} ${alias} ${filter}`;
  return { kind: 'delete', path, query, isDryRun };
}

function readExplain(reader: TokenReader): Command {
  if (reader.take('DELETE')) return readDelete(reader, true);
  let analyzes = reader.take('ANALYZE') || reader.take('ANALYSE');
  let format: 'text' | 'json' = 'text';
  if (reader.sees('( ANALYZE') || reader.sees('( FORMAT')) {
    reader.list(() => {
      if (reader.take('ANALYZE')) analyzes = true;
      else if (reader.take('FORMAT JSON')) format = 'json';
      else reader.expect('FORMAT TEXT');
    });
  }
  reader.take('VERBOSE');
  return { kind: 'explain', query: readQuery(reader), analyzes, format };
}

function readColumn(reader: TokenReader, table: CreateTable): void {
  const setKey = (key: string[]): void => {
    if (table.key) throw invalid('A table has one PRIMARY KEY. List its columns together.');
    table.key = key;
  };
  if (reader.take('CONSTRAINT')) reader.name();
  if (reader.take('PRIMARY KEY')) {
    setKey(reader.list(() => reader.name()));
    return;
  }
  if (!['UNIQUE (', 'CHECK (', 'FOREIGN KEY'].some((words) => reader.sees(words))) {
    const name = reader.name();
    table.columns.push({ name, type: reader.upTo(',', ')', ...COLUMN_OPTIONS) });
    for (;;) {
      if (reader.take('PRIMARY KEY')) setKey([name]);
      else if (reader.take('NOT NULL')) table.required.push(name);
      else if (!reader.take('NULL')) break;
    }
  }
  if (reader.sees(',') || reader.sees(')')) return;
  throw reader.unexpected('the next column. A column takes a type, NOT NULL and PRIMARY KEY');
}

function readCreateTable(reader: TokenReader, replaces: boolean): CreateTable {
  const ifPresent = replaces ? 'replace' : reader.take('IF NOT EXISTS') ? 'keep' : 'fail';
  const path = readPath(reader);
  const table: CreateTable = {
    kind: 'create table',
    ...{ path, ifPresent, columns: [], key: null, required: [] },
  };
  if (reader.take('AS')) return { ...table, query: readQuery(reader) };
  reader.list(() => readColumn(reader, table));
  return table;
}

function readInsert(reader: TokenReader): Insert {
  reader.expect('INTO');
  const path = readPath(reader);
  let columns: Insert['columns'] = 'all';
  if (reader.take('BY NAME')) columns = 'by name';
  else {
    reader.take('BY POSITION');
    const startsQuery = [...QUERY_WORDS, ...LISTING_WORDS].some((word) => reader.sees(`( ${word}`));
    if (reader.sees('(') && !startsQuery) columns = reader.list(() => reader.name());
  }
  const query = reader.upTo('ON CONFLICT', 'RETURNING');
  if (reader.isAtEnd) return { kind: 'insert', path, columns, query };
  throw invalid(
    'INSERT takes no ON CONFLICT or RETURNING. In a table with a PRIMARY KEY, a row with the ' +
      'same key and time overwrites the earlier one.',
  );
}

function readCommand(reader: TokenReader): Command {
  if (reader.take('EXPLAIN')) return readExplain(reader);
  if (reader.take('INSERT')) return readInsert(reader);
  if (reader.take('DELETE')) return readDelete(reader, false);
  if (reader.take('CREATE TABLE')) return readCreateTable(reader, false);
  if (reader.take('CREATE OR REPLACE TABLE')) return readCreateTable(reader, true);
  if (reader.take('CREATE DATABASE')) {
    const mustBeNew = !reader.take('IF NOT EXISTS');
    return { kind: 'create database', database: reader.name(), mustBeNew };
  }
  if (reader.take('DROP TABLE')) {
    const mustExist = !reader.take('IF EXISTS');
    const path = readPath(reader);
    if (!reader.take('CASCADE')) reader.take('RESTRICT');
    return { kind: 'drop table', path, mustExist };
  }
  if (reader.take('DROP DATABASE')) {
    const mustExist = !reader.take('IF EXISTS');
    const database = reader.name();
    return { kind: 'drop database', database, mustExist, cascades: reader.take('CASCADE') };
  }
  if (TRANSACTION_WORDS.some((word) => reader.sees(word))) {
    throw new FlightrecError(
      'UNIMPLEMENTED',
      'There are no transactions: each statement stands alone. Turn auto-commit on.',
    );
  }
  const refused = OTHER_WORDS.find((word) => reader.take(word));
  if (refused === undefined) return { kind: 'query', query: reader.upTo() };
  const isBroad = (refused === 'CREATE' || refused === 'DROP') && !reader.isAtEnd;
  throw notAllowed(isBroad ? `${refused} ${show(reader.name())}` : refused);
}

function statementTokens(text: string): Token[] {
  if (text.includes('\0') || !text.isWellFormed()) {
    throw invalid('SQL text holds no NUL and no half of a surrogate pair. Use a parameter.');
  }
  const tokens = [...tokensOf(text)];
  const first = tokens.findIndex((token) => !matches(token, ';'));
  if (first < 0) throw invalid('The statement is empty.');
  const own = tokens.slice(first, tokens.findLastIndex((token) => !matches(token, ';')) + 1);
  if (own.some((token) => matches(token, ';'))) {
    throw invalid('The text holds several statements. Send one at a time.');
  }
  const last = own[own.length - 1];
  if (last.kind !== 'open') return own;
  throw invalid(`Syntax error: the quote or comment ${show(last.text.slice(0, 40))} never ends.`);
}

/** `default` is a database's name here, and a reserved word to DuckDB. Where it can only be the name, it is quoted. */
function quoteDefault(text: string, tokens: Token[]): string {
  const isName = (token: Token, at: number): boolean =>
    matches(token, 'DEFAULT') && (matches(tokens[at + 1], '.') || matches(tokens[at - 1], 'FROM'));
  let [quoted, copied] = ['', 0];
  for (const { start, end } of tokens.filter(isName)) {
    quoted += `${text.slice(copied, start)}"default"`;
    copied = end;
  }
  return quoted + text.slice(copied);
}

export function parseCommand(written: string): Command {
  const tokens = statementTokens(written);
  const text = quoteDefault(written, tokens);
  const reader = new TokenReader(text, text === written ? tokens : statementTokens(text));
  const command = readCommand(reader);
  reader.expectEnd();
  return command;
}
