/** GetSqlInfo: what the server and its SQL can do, by the protocol's numbers. */
import { readFileSync } from 'node:fs';
import type { Coordinator } from '../../coordinator/coordinator.js';
import { MAX_DATABASE_BYTES, MAX_NAME_BYTES } from '../../store/names.js';
import { DB_SCHEMA } from './db-schema.js';

/** Each has its own member of the result's union. A number is an int32, and a bigint an int64. */
export type InfoValue = string | boolean | bigint | number | string[] | Map<number, number[]>;

export interface InfoSource {
  coordinator: Coordinator;
  preparedLifetimeMs: number;
}

const { version } = JSON.parse(
  readFileSync(new URL('../../../package.json', import.meta.url), 'utf8'),
) as { version: string };

/** The words that SQL has, which only the query engine knows. */
const WORD_LISTS = [
  [508, 'keywords'],
  [509, 'numeric'],
  [510, 'string'],
  [511, 'system'],
  [512, 'datetime'],
] as const;
/** Grafana's Flight SQL plugin takes the word lists by their rows, and not by their numbers. */
const FIRST_WORD_LIST_ROW = 17;

const NO_LIMIT = 0n;
const CASE_INSENSITIVE = 1;
const NULLS_LAST = 3;

/** JDBC casts each value to the type that it expects, and fails on one that is missing. */
function facts({ coordinator, preparedLifetimeMs }: InfoSource): [number, InfoValue][] {
  const { maxColumns, maxSqlSize } = coordinator.limits;
  return [
    [0, 'flightrec'], // The server's name,
    [1, version], // its version,
    [2, '1.5'], // and that of the Arrow format.
    [3, false], // Read-only.
    [4, true], // Takes SQL.
    [5, false], // Takes Substrait.
    [8, 0], // Transaction actions: none.
    [9, true], // Cancels queries.
    [10, true], // Takes bulk ingest,
    [11, false], // though not in a transaction.
    [100, preparedLifetimeMs],
    [101, 0], // A transaction's lifetime.
    [500, true], // Creates and drops catalogs,
    [501, false], // schemas,
    [502, true], // and tables.
    [503, CASE_INSENSITIVE], // Plain names.
    [504, '"'], // Quotes a name.
    [505, CASE_INSENSITIVE], // Quoted names.
    [506, true], // Every table can be read.
    [507, NULLS_LAST],
    [513, '\\'], // Escapes in a pattern.
    [514, ''], // More characters of a plain name.
    [515, true], // Column aliases.
    [516, true], // Null joined to text is null.
    [517, new Map()], // What the CONVERT function converts. There is only CAST.
    [518, true], // Table aliases,
    [519, false], // which must differ from table names.
    [520, true], // ORDER BY takes expressions,
    [521, true], // and columns that are not selected.
    [522, 0b11], // So does GROUP BY, alone or beside the selected ones.
    [523, true], // LIKE … ESCAPE.
    [524, true], // NOT NULL.
    [525, 0], // ODBC's grammars, of which even the least has UPDATE,
    [526, 0], // and SQL-92's levels.
    [527, false], // Integrity enhancement.
    [528, 0b110], // Outer joins: limited and full.
    [529, 'schema'], // The words for a schema,
    [530, 'procedure'], // a procedure,
    [531, 'database'], // and a catalog,
    [532, true], // which comes first in a full name.
    [533, 0], // Schemas in procedure calls, indexes and privileges,
    [534, 0], // and catalogs in them.
    [535, 0], // Positioned deletes and updates.
    [536, false], // SELECT FOR UPDATE.
    [537, false], // Stored procedures.
    [538, 0b1111], // Subqueries in comparisons, EXISTS, IN and ANY,
    [539, true], // also correlated.
    [540, 0b11], // UNION and UNION ALL.
    [541, NO_LIMIT], // A binary literal.
    [542, NO_LIMIT], // A text literal.
    [543, NO_LIMIT], // A column's name.
    [544, NO_LIMIT], // Columns in GROUP BY,
    [545, NO_LIMIT], // an index,
    [546, NO_LIMIT], // ORDER BY,
    [547, NO_LIMIT], // SELECT,
    [548, BigInt(maxColumns)], // and a table.
    [549, NO_LIMIT], // Connections, which SQL does not count.
    [550, NO_LIMIT], // A cursor's name.
    [551, NO_LIMIT], // An index.
    [552, BigInt(DB_SCHEMA.length)], // A schema's name.
    [553, NO_LIMIT], // A procedure's name.
    [554, BigInt(MAX_DATABASE_BYTES)],
    [555, NO_LIMIT], // A row,
    [556, true], // with its blobs.
    [557, BigInt(maxSqlSize)],
    [558, NO_LIMIT], // Open statements.
    [559, BigInt(MAX_NAME_BYTES)],
    [560, NO_LIMIT], // Tables in a query.
    [561, NO_LIMIT], // A user's name.
    [562, 0n], // The default isolation: none.
    [563, false], // Transactions,
    [564, 0b1], // their isolation levels: none,
    [565, false], // whether CREATE commits one,
    [566, false], // and whether it is ignored in one.
    [567, 0b10], // Results are forward-only,
    [568, 0], // so of the four kinds,
    [569, 0b10], // that one alone exists, and is read-only.
    [570, 0],
    [571, 0],
    [572, true], // Batches of updates.
    [573, false], // Savepoints.
    [574, false], // Named parameters of procedures.
    [575, false], // Updates to a copy of a large object.
    [576, false], // Functions by the call syntax.
  ];
}

/** With no `ids`, all. Those that are not known are left out. */
export async function sqlInfoRows(
  source: InfoSource,
  ids: number[] = [],
): Promise<{ info_name: number; value: InfoValue }[]> {
  const wanted = new Set(ids);
  const rows = facts(source);
  // Clients ask for other numbers as they connect, which must not have to start the query engine.
  if (wanted.size === 0 || WORD_LISTS.some(([id]) => wanted.has(id))) {
    const words = await source.coordinator.statements.keywords();
    const lists = WORD_LISTS.map(([id, list]): [number, InfoValue] => [id, words[list]]);
    rows.splice(FIRST_WORD_LIST_ROW, 0, ...lists);
  }
  const known = new Map(rows);
  return [...(wanted.size > 0 ? wanted : known.keys())].flatMap((id) => {
    const value = known.get(id);
    return value === undefined ? [] : [{ info_name: id, value }];
  });
}
